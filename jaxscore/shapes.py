"""Structured parameters. Use one in place of a starting array when declaring a `Model`.

The log-density receives the full array; only its independent entries are estimated. Each shape
takes `start`, the array from which a model that is not affine is optimised. For the linear
shapes it defaults to zero.

`Positive`, `Probabilities`, `PositiveDefinite`, `UnitVector` and `Orthonormal` are constrained. The
log-density, `params`, `stderr` and every table have the constrained value, and `theta` has one
coordinate for each degree of freedom. A model in which one of them is free is not affine.
"""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from jaxscore._base.errors import BadModel
from jaxscore._base.messages import whole_number
from jaxscore._core.declare.basis import Basis
from jaxscore._core.declare.constraints import (
    Closure,
    Definiteness,
    Orthonormality,
    Positivity,
    UnitLength,
)
from jaxscore._core.declare.holding import Constrained
from jaxscore._core.declare.layout import Shape

__all__ = [
    "Diagonal",
    "Masked",
    "Orthonormal",
    "Positive",
    "PositiveDefinite",
    "Probabilities",
    "Symmetric",
    "Traceless",
    "UnitVector",
    "ZeroSum",
]


class Symmetric(Shape):
    """A symmetric k-by-k matrix, estimated through its upper triangle, row by row.

    Where the symmetric boolean matrix `mask` is false, the entry is zero.

    >>> tridiagonal = Symmetric(4, mask=abs(np.subtract.outer(range(4), range(4))) <= 1)
    """

    def __init__(self, k: int, *, mask: ArrayLike | None = None, start: ArrayLike = 0.0):
        k = whole_number("The size of a matrix", k, 1)
        kept = np.ones((k, k), bool) if mask is None else np.asarray(mask, bool)
        if kept.shape != (k, k) or (kept != kept.T).any():
            raise BadModel(f"The mask of Symmetric({k}) must be a symmetric {k}-by-{k} matrix.")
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


class Positive(Constrained):
    """A positive number, or an array of them with this `shape`. It starts at 1.

    The coordinates are the logs. `fix` can hold any entries, at 0 too.
    """

    def __init__(self, shape: int | Sequence[int] = (), *, start: ArrayLike | None = None):
        lengths = shape if isinstance(shape, Sequence) else [shape]
        if not all(isinstance(n, Integral) and not isinstance(n, bool) and n > 0 for n in lengths):
            raise BadModel(
                f"The shape of Positive must be whole numbers of at least 1, not {shape!r}.",
                "give a starting value as Positive(start=2.0)",
            )
        super().__init__(Positivity(), np.ones(tuple(lengths)), start)


class Probabilities(Constrained):
    """k positive shares that sum to 1. They start equal.

    The k - 1 coordinates are log-ratios to the last. `fix` can hold any shares.
    """

    def __init__(self, k: int, *, start: ArrayLike | None = None):
        k = whole_number("The number of probabilities", k, 1)
        super().__init__(Closure(), np.full(k, 1 / k), start)


class PositiveDefinite(Constrained):
    """A symmetric positive definite k-by-k matrix. It starts at the identity.

    It is U'DU with U unit upper triangular, and the k (k + 1) / 2 coordinates are U and log D.
    `fix` holds all of it or none.
    """

    def __init__(self, k: int, *, start: ArrayLike | None = None):
        super().__init__(Definiteness(), np.eye(whole_number("The size of a matrix", k, 1)), start)


class UnitVector(Constrained):
    """A vector of p entries and length 1. It starts along the first axis.

    The p - 1 coordinates turn it away from a point that follows the fit, so no direction is
    special. `fix` holds all of it or none.

    >>> from jaxscore import Model
    >>> params = {"kappa": Positive(), "mean": UnitVector(3)}
    >>> Model(lambda p, z: p["kappa"] * p["mean"] @ z, params, dim=3, on="sphere").names
    ('log(kappa)', 'turn(mean[1])', 'turn(mean[2])')
    """

    def __init__(self, p: int, *, start: ArrayLike | None = None):
        p = whole_number("The length of a unit vector", p, 2)
        super().__init__(UnitLength(), np.eye(1, p)[0], start)


class Orthonormal(Constrained):
    """A p-by-k matrix with orthonormal columns. It starts at the first k axes.

    The p k - k (k + 1) / 2 coordinates turn it as those of a `UnitVector` do. `fix` can hold whole
    columns.
    """

    def __init__(self, p: int, k: int, *, start: ArrayLike | None = None):
        p, k = whole_number("The number of rows", p, 2), whole_number("The number of columns", k, 1)
        if k > p:
            raise BadModel(
                f"Orthonormal({p}, {k}) asks for {k} orthonormal columns of length {p}, but at "
                f"most {p} exist.",
                "give the length of the columns first",
            )
        super().__init__(Orthonormality(), np.eye(p, k), start)


def _mirrored(
    k: int, row: np.ndarray, column: np.ndarray, *implied: tuple[np.ndarray, np.ndarray]
) -> Basis:
    share = np.where(row == column, 0.5, 1.0)  # a diagonal entry is its own mirror image
    entries, coefficients = zip(
        (row * k + column, share), (column * k + row, share), *implied, strict=True
    )
    return Basis((k, k), np.stack(entries, axis=1), np.stack(coefficients, axis=1), copies=2)
