"""From a table to chunks of proportions."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

_CHUNK_ENTRIES = 2**19


def proportions(data: ArrayLike) -> np.ndarray:
    """The rows of `data` divided by their sums, as columns: u[j] is part j of every row."""
    table = np.asarray(data, float)
    if table.ndim != 2 or table.shape[0] < 1 or table.shape[1] < 2:
        raise ValueError(f"data must be (n, p) with n >= 1 and p >= 2; its shape is {table.shape}.")
    u = table.T.copy()
    refuse(~np.isfinite(u), "is missing or infinite. Drop the row or fill in the value.")
    refuse(u < 0, "is negative. Pass counts or proportions, not transformed values.")
    totals = u.sum(0)
    if not totals.all():
        raise ValueError(f"Row {totals.argmin()} is all zeros, so has no proportions. Drop it.")
    return u / totals


def refuse(bad: np.ndarray, problem: str) -> None:
    """Raise an error that names the first entry marked in the (p, n) mask `bad`, if any is."""
    if bad.any():
        row, part = np.argwhere(bad.T)[0]
        raise ValueError(f"Row {row}, part {part} {problem}")


def chunks(u: np.ndarray) -> Iterator[np.ndarray]:
    """Slices of the sample, small enough that p² numbers for each row stay in the cache."""
    p, n = u.shape
    size = max(_CHUNK_ENTRIES // p**2, 256)
    return (u[:, start : start + size] for start in range(0, n, size))
