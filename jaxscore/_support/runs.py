"""Sums over runs of consecutive columns, which arrive in chunks of another length."""

import numpy as np


def add_to_runs(sums: np.ndarray, chunk: np.ndarray, start: int, run: int) -> None:
    """Add the columns of `chunk`, of which the first is number `start`, to their rows of `sums`."""
    runs = (start + np.arange(chunk.shape[1])) // run
    firsts = np.flatnonzero(np.diff(runs, prepend=-1))
    sums[runs[firsts]] += np.add.reduceat(chunk, firsts, axis=1).T
