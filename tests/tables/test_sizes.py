"""Small files that stand for huge tables, read in a process with little memory and time."""

import gzip
import io
import json
import sys
import zipfile

import biom
import h5py
import numpy as np
import openpyxl
import pytest
from scipy import sparse

import jaxscore as js
from tests.helpers import run_python
from tests.tables.examples import assert_same

CAPPED = """
import json, resource, sys
import biom, h5py, openpyxl, pandas
from jaxscore import read_table, select_parts
from jaxscore._fits.result.archive import read_archive

held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 2**28,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
results = []
for path in sys.argv[1:]:
    try:
        table = read_archive(path) if path.endswith("npz") else read_table(path)
        results.append([table.shape, int(select_parts(table, top=2).sum().sum())])
    except ValueError as error:
        results.append(str(error))
print(json.dumps(results))
"""


def declaring(name, size):
    """A zip archive whose index says that its member unpacks to `size` bytes."""
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, b"0" * 1000)
        archive.getinfo(name).file_size = size
    return content.getvalue()


def formatted_far_away():
    book = openpyxl.Workbook()
    for row in [["id", "a", "b", "c"], ["s1", 1, 2, 3], ["s2", 4, 5, 7]]:
        book.active.append(row)
    book.active["XFD50000"].font = openpyxl.styles.Font(bold=True)
    book.save(content := io.BytesIO())
    return content.getvalue()


def sparse_biom(taxa, samples):
    values = sparse.eye(taxa, samples, format="csr")
    table = biom.Table(values, [f"t{i}" for i in range(taxa)], [f"s{i}" for i in range(samples)])
    with h5py.File(content := io.BytesIO(), "w") as file:
        table.to_hdf5(file, "test")
    return content.getvalue()


def unwritten_h5ad():
    with h5py.File(content := io.BytesIO(), "w") as file:
        file.create_dataset("X", (10**5, 10**5), "f4", chunks=True)
        file.create_group("obs")
        file.create_group("var")
    return content.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_under_a_cap_on_memory_and_time(tmp_path):
    zeros = gzip.compress(b"0" * 2**24)
    cases = {
        "bytes.gz": (zeros * 400, "over 500 times its size"),
        "lines": (b"1\n" * 6 * 10**6, "more than 5,000,000 lines"),
        "within the limits.gz": (gzip.compress(b"0" * 2**24, 1) * 17, "too little memory"),
        "book.xlsx": (declaring("xl/workbook.xml", 2**31), "more than 1,073,741,824 bytes"),
        "fit.npz": (declaring("header.npy", 2**31), "more than 1,073,741,824 bytes"),
        "cells.h5ad": (unwritten_h5ad(), "which is the limit"),
        "formatted.xlsx": (formatted_far_away(), [[2, 3], 22]),
        "sparse.biom": (sparse_biom(3000, 20_000), [[20_000, 3000], 3000]),
    }
    for name, (content, _) in cases.items():
        (tmp_path / name).write_bytes(content)
    results = json.loads(run_python("-c", CAPPED, *(tmp_path / name for name in cases)))
    for (_, expected), result in zip(cases.values(), results, strict=True):
        assert expected in result if isinstance(expected, str) else expected == result


def test_the_limit_on_bytes_is_of_the_unpacked_ones(read, monkeypatch):
    monkeypatch.setattr("jaxscore._tables.formats.files.MOST_BYTES", 1000)
    with pytest.raises(ValueError, match="more than 1,000 bytes when unpacked"):
        read(gzip.compress(b"a,b\n" + b"1,2\n" * 300))


def test_a_table_that_stays_sparse_has_the_same_values(read, monkeypatch):
    values = np.random.default_rng(0).poisson(0.5, (6, 9)) / 2
    content = biom.Table(values, list("abcdef"), list("rstuvwxyz")).to_json("test")
    expected = read(content)
    monkeypatch.setattr("jaxscore._tables.frames._MOST_DENSE_CELLS", 10)
    table = read(content)
    assert table.sparse.density < 1
    assert_same(table, expected)
    assert_same(js.select_parts(table, top=2), js.select_parts(expected, top=2))
