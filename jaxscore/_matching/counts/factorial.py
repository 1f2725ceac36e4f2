"""Factorial moments: for multinomial counts x with total m, E[∏ x_k^(a_k) / m^(|a|)] = ∏ u_k^a_k.

Here x^(a) is the falling factorial x (x - 1) ⋯ (x - a + 1).
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jaxscore._core.engine.criterion import Criterion
from jaxscore._core.engine.points import Points
from jaxscore._core.geometry.metrics import Geometry

_VANISHING = 1e-40  # stands for a zero count in the weight, so that a power of -1 can cancel it


class _Counts(Geometry):
    """Rows pass through the engine's row loop as they are."""

    name, exponent = "counts", 1.0

    def locate(self, row: jax.Array, floor: jax.Array) -> jax.Array:
        return row


COUNTS = _Counts()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Monomials:
    """Each monomial as a few entries of a table with a row for each power of each part."""

    factors: Any
    degrees: Any
    has_squares: Any
    diagonal: Any
    product: bool = dataclasses.field(metadata={"static": True})
    top: int = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, powers: np.ndarray, diagonal: np.ndarray, product: bool) -> "Monomials":
        p, has_squares = len(diagonal), powers[:, -1] > 0
        entries = sparse.csr_array(powers[:, :p])
        rows = (entries.data.astype(np.int32) + 1) * p + entries.indices
        factors = _padded(entries.indptr, rows, p)  # row p of the table is a power of 0
        degrees = powers.sum(axis=1, dtype=np.int32) + has_squares
        squares = has_squares if has_squares.any() else None
        return cls(
            factors.T, degrees, squares, diagonal, product, int(max(degrees.max(), powers.max()))
        )

    @property
    def least_total(self) -> int:
        return int(self.degrees.max()) + self.product * len(self.diagonal)


class Combination(NamedTuple):
    """A sparse matrix with its rows padded to one length, which gathers faster than it scatters."""

    columns: Any
    values: Any

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Combination":
        return cls(
            _padded(matrix.indptr, matrix.indices, 0), _padded(matrix.indptr, matrix.data, 0)
        )


def sums(criterion: Criterion, points: Points, monomials: Monomials) -> jax.Array:
    return _estimates(points, monomials).sum(axis=1)


def combined(
    criterion: Criterion, points: Points, monomials: Monomials, by: Combination
) -> jax.Array:
    """(q, rows): linear combinations of each row's monomials."""
    estimates = _estimates(points, monomials)
    return jax.lax.map(lambda row: row.values @ estimates[row.columns], by)


def _estimates(points: Points, monomials: Monomials) -> jax.Array:
    """(monomials, rows), each times its row's sample weight."""
    x, total, scale = points.x.T, points.x.sum(axis=1), points.sample_weight
    p, top = len(x), monomials.top
    usable = total >= monomials.degrees.max() + monomials.product * p
    if monomials.product:  # draw one of each part first, and the monomial from the rest
        drawn = jnp.maximum(x, _VANISHING) / (total - jnp.arange(p)[:, None])
        scale, x, total = scale * drawn.prod(axis=0), x - 1, total - p
    table = _falling(x, top).reshape(-1, len(total))
    estimates = functools.reduce(jnp.multiply, [table[rows] for rows in monomials.factors])
    estimates *= jnp.where(usable, scale / _falling(total, top), 0)[monomials.degrees + 1]
    if monomials.has_squares is None:
        return estimates
    # Σ e_k u_k² is estimated from the counts that the rest of the monomial leaves.
    left = x - jnp.arange(-1, top + 1)[:, None, None]
    pairs = monomials.diagonal[:, None] * left * (left - 1)
    changes = (pairs - pairs[1]).reshape(table.shape)
    squares = pairs[1].sum(axis=0) + sum(changes[rows] for rows in monomials.factors)
    return jnp.where(monomials.has_squares[:, None], estimates * squares, estimates)


def _falling(x: jax.Array, top: int) -> jax.Array:
    """x^(a) for a = -1, 0, ..., top."""
    powers = [1 / jnp.maximum(x + 1, _VANISHING), jnp.ones_like(x)]
    for a in range(top):
        powers.append(powers[-1] * (x - a))
    return jnp.stack(powers)


def _padded(starts: np.ndarray, values: np.ndarray, fill: int) -> np.ndarray:
    lengths = np.diff(starts)
    padded = np.full((len(lengths), max(lengths.max(), 1)), fill, values.dtype)
    padded[np.arange(padded.shape[1]) < lengths[:, None]] = values
    return padded
