"""Random tables, written in random dialects, are read back as they were."""

import csv
import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxscore._base.data.tables import as_table
from tests.tables.examples import GENERA, assert_same

PARTS = [*GENERA, "Bactéroïdes sp.", "O'Brien's, strain", 'the "odd" one', "a; b", "=1+1", "other"]
IDS = ["S{}", "{:04}", "plot {}", "10317.{}0", "Müller-{}"]


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def random_table(random):
    """The values, and the limits of those that are below detection."""
    n, p = random.integers(3, 30), random.integers(3, 9)
    if random.random() < 0.5:
        values = random.negative_binomial(0.7, 0.001, (n, p)).astype(float)
    else:
        values = random.lognormal(1, 2, (n, p)).round(pick(random, 1, 2, 4)) + 0.25
    below = random.random((n, p)) < pick(random, 0, 0, 0.1)
    limits = np.where(below, random.choice([0.05, 0.5, 2], (n, p)), np.nan)
    ids = list(map(pick(random, *IDS).format, range(1, n + 1)))
    parts = list(random.choice(PARTS, p, replace=False))
    return pd.DataFrame(np.where(below, 0, values.round(4)), ids, parts), limits


def random_rows(random, table, limits, decimal):
    exponents = random.random() < 0.2

    def spell(value, limit):
        text = f"<{limit:g}" if limit > 0 else f"{value:.10E}" if exponents else f"{value:.10g}"
        return text.replace(".", decimal)

    cells = np.array(list(map(spell, table.to_numpy().flat, limits.flat))).reshape(table.shape)
    if random.random() < 0.3:
        return [["#OTU ID", *table.index], *([n, *c] for n, c in zip(table, cells.T, strict=True))]
    heading = pick(random, "sample", "SampleID", "#SampleID", "")
    rows = [[heading, *table], *([i, *row] for i, row in zip(table.index, cells, strict=True))]
    if random.random() < 0.2:
        rows.insert(1, ["", *["mg/kg"] * table.shape[1]])
    return rows


def with_margins(random, rows):
    above = pick(random, [], [], [["Survey of 2024"], []], [["# made by a program, version 2"]])
    below = pick(random, [], [], [[]], [[], ["References:"], ["[1] A survey 1999 12 63"]])
    return above + rows + below


def as_text(random, rows, sep):
    quoting = pick(random, csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    ending = pick(random, "\n", "\r\n", "\r")
    csv.writer(
        text := io.StringIO(), delimiter=sep, quoting=quoting, lineterminator=ending
    ).writerows(rows)
    content = text.getvalue().encode(pick(random, "utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return gzip.compress(content) if random.random() < 0.2 else content


def as_workbook(rows):
    book = openpyxl.Workbook()
    for i, row in enumerate(rows, start=1):
        for j, text in enumerate(row, start=1):
            book.active.cell(i, j, text or None).data_type = "s"
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("seed", range(60))
def test_round_trip(read, seed):
    random = np.random.default_rng(seed)
    table, limits = random_table(random)
    sep = pick(random, ",", ";", "\t", "|")
    decimal = "." if sep == "," else pick(random, ".", ",")
    rows = with_margins(random, random_rows(random, table, limits, decimal))
    found = read(as_workbook(rows) if random.random() < 0.1 else as_text(random, rows, sep))
    assert_same(found, table)
    np.testing.assert_array_equal(as_table(found).limits, limits if (limits > 0).any() else None)
