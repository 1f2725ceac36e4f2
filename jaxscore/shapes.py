"""Structured parameters. Use one in place of a starting array when declaring a `Model`.

The log-density receives the full array; only its independent entries are estimated. Each shape
takes `start`, the array from which a model that is not affine is optimised. It defaults to zero.
"""

import numpy as np
from numpy.typing import ArrayLike

from jaxscore._core.declare.basis import Basis
from jaxscore._core.declare.layout import Shape
from jaxscore._support.messages import whole_number

__all__ = ["Diagonal", "Masked", "Symmetric", "Traceless", "ZeroSum"]


class Symmetric(Shape):
    """A symmetric k-by-k matrix, estimated through its upper triangle, row by row.

    Where the symmetric boolean matrix `mask` is false, the entry is zero.

    >>> tridiagonal = Symmetric(4, mask=abs(np.subtract.outer(range(4), range(4))) <= 1)
    """

    def __init__(self, k: int, *, mask: ArrayLike | None = None, start: ArrayLike = 0.0):
        k = whole_number("The size of a matrix", k, 1)
        kept = np.ones((k, k), bool) if mask is None else np.asarray(mask, bool)
        if kept.shape != (k, k) or (kept != kept.T).any():
            raise ValueError(f"The mask of Symmetric({k}) must be a symmetric {k}-by-{k} matrix.")
        row, column = np.nonzero(np.triu(kept))
        super().__init__(_mirrored(k, row, column), start)


class Traceless(Shape):
    """A symmetric k-by-k matrix with trace zero: the last diagonal entry is implied."""

    def __init__(self, k: int, *, start: ArrayLike = 0.0):
        k = whole_number("The size of a traceless matrix", k, 2)
        row, column = (index[:-1] for index in np.triu_indices(k))
        last = (np.full_like(row, k * k - 1), -1.0 * (row == column))
        super().__init__(_mirrored(k, row, column, last), start)


class ZeroSum(Shape):
    """A symmetric k-by-k matrix whose rows sum to zero: the diagonal is implied."""

    def __init__(self, k: int, *, start: ArrayLike = 0.0):
        k = whole_number("The size of a zero-sum matrix", k, 2)
        row, column = np.triu_indices(k, 1)
        diagonals = [(index * (k + 1), -np.ones(len(row))) for index in (row, column)]
        super().__init__(_mirrored(k, row, column, *diagonals), start)


class Diagonal(Shape):
    """A diagonal k-by-k matrix."""

    def __init__(self, k: int, *, start: ArrayLike = 0.0):
        k = whole_number("The size of a matrix", k, 1)
        super().__init__(Basis.of_entries((k, k), np.arange(k) * (k + 1)), start)


class Masked(Shape):
    """An array shaped like the boolean `mask`, and zero where that is false."""

    def __init__(self, mask: ArrayLike, *, start: ArrayLike = 0.0):
        kept = np.asarray(mask, bool)
        super().__init__(Basis.of_entries(kept.shape, np.flatnonzero(kept)), start)


def _mirrored(
    k: int, row: np.ndarray, column: np.ndarray, *implied: tuple[np.ndarray, np.ndarray]
) -> Basis:
    share = np.where(row == column, 0.5, 1.0)  # a diagonal entry is its own mirror image
    entries, coefficients = zip(
        (row * k + column, share), (column * k + row, share), *implied, strict=True
    )
    return Basis((k, k), np.stack(entries, axis=1), np.stack(coefficients, axis=1), copies=2)
