"""Invented tables of rocks and of microbes, and ways to write them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

_random = np.random.default_rng(0)

OXIDES = ["SiO2", "Al2O3", "MgO", "CaO"]
ROCKS = pd.DataFrame(
    (_random.dirichlet([240, 70, 40, 45], 25) * _random.normal(98, 0.4, (25, 1))).round(2),
    pd.Index([f"RK{i}" for i in range(25)], name="Sample"),
    OXIDES,
)
TRACES = pd.DataFrame(_random.integers(100, 900, (25, 2)), ROCKS.index, ["Sr", "Ba"])

GENERA = ["Bacteroides", "Prevotella", "Blautia", "Roseburia", "Dialister", "Akkermansia"]
COUNTS = pd.DataFrame(
    _random.multinomial(_random.integers(900, 3000, 8), _random.dirichlet([2] * 6, 8)),
    ["north", "south", "east", "west", "inlet", "outlet", "deep", "shore"],
    GENERA,
)
LINEAGES = [
    "k__Bacteria;p__Bacteroidota;f__Bacteroidaceae;g__Bacteroides",
    "k__Bacteria;p__Bacteroidota;f__Prevotellaceae;g__Prevotella",
    "k__Bacteria;p__Bacillota;f__Lachnospiraceae;g__Blautia",
    "k__Bacteria;p__Bacillota;f__Lachnospiraceae;g__Roseburia",
    "k__Bacteria;p__Bacillota;f__Veillonellaceae;g__Dialister",
    "k__Bacteria;p__Verrucomicrobiota;f__Akkermansiaceae;g__Akkermansia",
]
PHYLA = pd.DataFrame(
    {
        "p__Bacteroidota": COUNTS[GENERA[:2]].sum(axis=1),
        "p__Bacillota": COUNTS[GENERA[2:5]].sum(axis=1),
        "p__Verrucomicrobiota": COUNTS[GENERA[5]],
    }
)


def in_rows(table, parts=None, heading="", samples=None, **columns):
    """Tab-separated text with a row for each part, and further `columns` at the right."""
    turned = table.T.set_axis(table.columns if parts is None else parts)
    turned = turned.set_axis(table.index if samples is None else samples, axis=1)
    return turned.assign(**columns).rename_axis(heading).to_csv(sep="\t")


def with_line(table, line, at):
    lines = table.to_csv().splitlines()
    lines.insert(at, line)
    return "\n".join(lines) + "\n"


def advised(read, content, **options):
    """The table that the first remedy of the refusal gives, when its options are passed."""
    with pytest.raises(ValueError, match="=") as caught:
        read(content, **options)
    terms = next(remedy.terms for remedy in caught.value.remedies if remedy.terms)
    return read(content, **options | {t.name: t.value for t in terms if t.value is not ...})


def assert_same(actual, expected):
    """The same ids, names and values, whatever the heading of the ids and the type."""
    assert list(actual.index) == list(expected.index)
    assert list(actual.columns) == list(expected.columns)
    assert_allclose(actual.to_numpy(float), expected.to_numpy(float), rtol=1e-12)
