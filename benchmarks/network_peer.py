"""SPIEC-EASI's method, run by the R package huge: neighbourhood selection on clr(x + 1)."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

_SCRIPT = """
suppressMessages(library(huge))
x <- as.matrix(read.table("x.txt"))
set.seed(1)
began <- Sys.time()
if (commandArgs(TRUE)[1] == "path") {
  path <- huge(x, method = "mb", nlambda = 50, lambda.min.ratio = 0.1, verbose = FALSE)
  result <- Reduce(`+`, path$path)
} else {
  path <- huge(x, method = "mb", nlambda = 15, lambda.min.ratio = 0.01, verbose = FALSE)
  result <- huge.select(path, criterion = "stars", stars.thresh = 0.05, rep.num = 20,
                        verbose = FALSE)$refit
}
cat(as.numeric(Sys.time() - began, units = "secs"))
write.table(as.matrix(result), "result.txt", row.names = FALSE, col.names = FALSE)
"""


@functools.cache
def is_installed():
    command = ["Rscript", "-e", "library(huge)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def ranks(table):
    """For each pair, at how many of 50 penalties it is an edge."""
    return _run("path", table)[0]


def chosen(table):
    """Whether each pair is in the graph that StARS chooses, and the seconds that this took."""
    edges, seconds = _run("stars", table)
    return edges != 0, seconds


def _run(task, table):
    is_counts = (table == np.rint(table)).all()
    logs = np.log(table + (1 if is_counts else table[table > 0].min()))
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "x.txt"), logs - logs.mean(axis=1, keepdims=True))
        Path(folder, "peer.R").write_text(_SCRIPT)
        done = subprocess.run(
            ["Rscript", "peer.R", task], cwd=folder, capture_output=True, check=True
        )
        result = np.loadtxt(Path(folder, "result.txt"))
    return result[np.triu_indices(len(result), 1)], float(done.stdout)
