"""A damaged file gives a table or a ValueError, and never a crash or a wrong count."""

import csv
import io
import json

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxscore._base.errors import Refusal
from jaxscore._tables.write import write_table
from tests.tables import damage
from tests.tables.examples import COUNTS, assert_same

BIOM, H5AD = damage.biom_file(), damage.h5ad_file()


@pytest.fixture
def unrehearsed(monkeypatch):
    """Sound HDF5 needs no second process, which would take most of the time."""
    monkeypatch.setattr("jaxscore._tables.formats.matrices.survives", lambda file: True)


@pytest.mark.parametrize(
    ("sound", "spoil"),
    [
        (BIOM, damage.with_an_array_changed),
        (H5AD, damage.with_an_array_changed),
        (damage.h5ad_file(np.array), damage.with_an_array_changed),
        (json.loads(damage.biom_table().to_json("test")), damage.with_a_field_changed),
        (COUNTS.to_parquet(), damage.with_bytes_changed),
    ],
    ids=["biom", "sparse h5ad", "dense h5ad", "json", "parquet"],
)
def test_seeded_damage(read, unrehearsed, sound, spoil):
    refused = 0
    for seed in range(40):
        try:
            table = read(spoil(sound, np.random.default_rng(seed)))
        except Refusal:
            refused += 1
        else:
            assert table.size <= COUNTS.size
            if sound is BIOM:
                assert_same(table, COUNTS)
    assert refused >= 10


@pytest.mark.parametrize("index", [-1, 0, 8, 2_000_000_000])
@pytest.mark.parametrize("axis", ["sample", "observation"])
def test_one_bad_index_in_biom(read, unrehearsed, axis, index):
    with h5py.File(content := io.BytesIO(BIOM), "r+") as file:
        file[f"{axis}/matrix/indices"][3] = index
    for packed in (content.getvalue(), damage.artifact("feature-table.biom", content.getvalue())):
        with pytest.raises(ValueError, match=r"outside the table|two copies"):
            read(packed)


def test_damage_that_stops_the_library_itself(read):
    """The first makes HDF5 loop over its heap of strings, and the second follow a wild pointer."""
    endless = bytearray(H5AD)
    start = H5AD.index(b"GCOL") + 16
    endless[start : start + 16] = bytes(16)
    wild = H5AD.replace(b"encoding-type\0\0\0\x19\x01", b"encoding-type\0\0\0\x19\x1e")
    for content in (bytes(endless), wild):
        with pytest.raises(ValueError, match="not a readable BIOM or h5ad"):
            read(content)


def test_small_files_that_declare_much(read, unrehearsed):
    book = openpyxl.Workbook()
    for row in range(1, 200):
        book.active.cell(row, 16384, "x")
    book.save(sheet := io.BytesIO())
    with h5py.File(cells := io.BytesIO(H5AD), "r+") as file:
        del file["X"]
        file.create_dataset("X", (15000, 15000), "f8", chunks=True)
    pairs = "sample,taxon,count\n" + "".join(f"s{i // 2},t{i % 2999},{i}\n" for i in range(6000))
    for content, message in [
        (sheet.getvalue(), "only 123 of those hold anything"),
        (cells.getvalue(), "declares more values than it holds"),
        (damage.artifact("feature-table.biom", bytes(2**24 + 1)), "next to nothing"),
        (pairs, "only 6,000 of those"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(content)


@pytest.mark.parametrize(("suffix", "sep"), [("csv", ","), ("tsv", "\t")])
@pytest.mark.parametrize("name", ["a\r=2+2", "a\n=2+2", "a\r\n@x"])
def test_a_line_break_in_a_name_starts_no_formula(tmp_path, suffix, sep, name):
    path = tmp_path / f"table.{suffix}"
    for heading, cell in [(name, "b"), ("b", name)]:
        write_table(pd.DataFrame({heading: pd.Categorical([cell]), "x": [-1.5]}), path)
        with path.open(newline="") as file:
            assert list(csv.reader(file, delimiter=sep)) == [[heading, "x"], [cell, "-1.5"]]
