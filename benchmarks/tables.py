"""The time and memory of reading a table, at a usual size and at ten times that.

Each file is read in a process of its own. The last line is a fit of a large sparse BIOM table.
"""

import gzip
import subprocess
import sys
import tempfile
from pathlib import Path

import anndata
import biom
import h5py
import numpy as np
import pandas as pd
from common import print_table, start
from scipy import sparse

# A process starts with its parent's peak, so the peak is reset before the work.
MEASURED = """
import os, sys
import anndata, biom, h5py, openpyxl, pandas, pyarrow.parquet
from jaxscore import read_table
from jaxscore._cli.main import main

def megabytes(field):
    return next(int(l.split()[1]) for l in open("/proc/self/status") if l.startswith(field)) / 1e3

def seconds():
    return sum(os.times()[:4])  # with the process that tries an HDF5 file first

open("/proc/self/clear_refs", "w").write("5")
held, began = megabytes("VmRSS"), seconds()
if len(sys.argv) == 2:
    read_table(sys.argv[1])
else:
    held = main(sys.argv[1:])
    assert held == 0
print(seconds() - began, megabytes("VmHWM") - held)
"""


def counts(n, p):
    values = np.random.default_rng(0).negative_binomial(0.1, 0.002, (n, p))
    return pd.DataFrame(values, [f"S{i}" for i in range(n)], [f"ASV{j}" for j in range(p)])


def oxides(n):
    values = 100 * np.random.default_rng(0).dirichlet([50, 15, 10, 8, 9, 3, 2, 1], n)
    names = ["SiO2", "Al2O3", "FeO", "MgO", "CaO", "Na2O", "K2O", "TiO2"]
    return pd.DataFrame(values.round(3), [f"R{i}" for i in range(n)], names)


def write_biom(path, n, p):
    """100 entries a sample, which favour the first taxa as real ones do."""
    random = np.random.default_rng(0)
    places = (p * random.random(100 * n) ** 6).astype(int), np.repeat(np.arange(n), 100)
    values = sparse.coo_matrix((random.integers(1, 99, 100 * n), places), (p, n)).tocsr()
    table = biom.Table(values, [f"ASV{j}" for j in range(p)], [f"S{i}" for i in range(n)])
    with h5py.File(path, "w") as file:
        table.to_hdf5(file, "benchmark")


def write_gzip(path, n):
    path.write_bytes(gzip.compress(oxides(n).to_csv().encode(), 1))


def write_h5ad(path, n):
    anndata.AnnData(sparse.csr_matrix(counts(n, 2000))).write_h5ad(path)


# A description, the usual size, and how to write a file of any size.
CASES = [
    ("TSV, {} taxa by 300 samples", 3000, lambda f, p: counts(300, p).T.to_csv(f, sep="\t")),
    ("gzipped CSV, {} rocks by 8 oxides", 20_000, write_gzip),
    ("xlsx, {} rocks by 8 oxides", 2000, lambda f, n: oxides(n).to_excel(f)),
    ("Parquet, {} samples by 1000 taxa", 500, lambda f, n: counts(n, 1000).to_parquet(f)),
    ("BIOM, {} taxa by 10000 samples", 10_000, lambda f, p: write_biom(f, 10_000, p)),
    ("h5ad, {} samples by 2000 taxa", 1000, write_h5ad),
]


def measure(*arguments):
    command = [sys.executable, "-c", MEASURED, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=600)
    return [float(x) for x in done.stdout.splitlines()[-1].split()]


def main():
    shrink = 20 if start(__doc__).quick else 1
    with tempfile.TemporaryDirectory() as folder:
        path, rows = Path(folder, "table.xlsx"), []  # pandas wants the suffix; jaxscore does not
        for title, size, write in CASES:
            found = []
            for factor in (1, 10):
                write(path, factor * size // shrink)
                found.append(measure(path))
            (time, memory), (more_time, more_memory) = found
            ratios = more_time / time, more_memory / max(memory, 1)
            rows.append([title.format(size // shrink), time, memory, *ratios])
        print_table(["Usual size", "CPU s", "MB", "Time at 10 times", "Memory at 10 times"], rows)

        n, p = 10_000 // shrink, 100_000 // shrink
        write_biom(path, n, p)
        time, memory = measure("fit", path, "--top", 8, "--fix", "beta=0", "--score-matching")
        print(f"jaxscore fit --top 8, {p} taxa by {n} samples: {time:.1f} CPU s, {memory:.0f} MB")


if __name__ == "__main__":
    main()
