"""A preconditioner for W that reads only the shapes of the parameters, in about q numbers.

The small blocks of θ, such as linear terms, are solved for exactly on a few rows. That centres the
statistics of the large ones. Each large block is then taken to be matrix normal: its part of W is
a product of one covariance for each axis, which a few random vectors show (Dutilleul, 1999).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular

from jaxscore._core.declare.basis import Basis
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.resident import Resident

_SMALL_A_PART, _ALWAYS_SMALL = 3, 256  # entries of θ, in all the small blocks
_FEW_ROWS = 256
_COLUMNS = 32  # of the small blocks' W, taken at once
_SAMPLES, _SWEEPS = 6, 3
# Of the diagonal of W, for what the few rows miss, and for directions that change no density.
_RIDGE = 1e-5
_TINY = 1e-300


class Whitener(NamedTuple):
    """`few` are the points on which `cholesky` is that of the small blocks' W.

    Each large block has a matrix for each axis, and their product is its inverse.
    """

    few: Any
    cholesky: Any
    inverses: list[list[jax.Array]]


def whitener(rows: Resident, key: jax.Array) -> Whitener:
    small, large = _divide(rows.criterion.spec)
    samples = jax.lax.map(rows.noise, jax.random.split(key, _SAMPLES))
    found = Whitener(_few_points(rows), None, [])
    if small:
        few, size = rows.but(points=found.few), len(_entries(rows, small))
        W = jax.lax.map(lambda e: few.times(e, small, small), jnp.eye(size), batch_size=_COLUMNS)
        diagonal = jnp.maximum(W.diagonal(), (samples[:, _entries(rows, small)] ** 2).mean(axis=0))
        floor = _RIDGE * (diagonal + _RIDGE**2 * diagonal.max()) + _TINY
        found = found._replace(cholesky=jnp.linalg.cholesky(W + jnp.diag(floor)))
    if not large:
        return found
    centred = jax.lax.map(lambda sample: _eliminate(rows, found, sample)[1], samples)
    return found._replace(inverses=[_inverses(*pair) for pair in _by_block(rows, large, centred)])


def precondition(rows: Resident, by: Whitener, residual: jax.Array) -> jax.Array:
    """About W⁻¹ times `residual`, by block elimination."""
    small, large = _divide(rows.criterion.spec)
    own, rest = _eliminate(rows, by, residual)
    if not large:
        return own
    pairs = zip(_by_block(rows, large, rest), by.inverses, strict=True)
    rest = jnp.concatenate(
        [basis.read(_along_axes(axes, _as_array(basis, part))) for (basis, part), axes in pairs]
    )
    if not small:
        return rest
    own -= cho_solve((by.cholesky, True), rows.but(points=by.few).times(rest, large, small))
    return jnp.concatenate([own, rest])[np.argsort(_entries(rows, small + large))]


def _eliminate(rows: Resident, by: Whitener, residual: jax.Array) -> tuple[Any, Any]:
    """The small blocks' own step, and the residual that it leaves in the large ones."""
    small, large = _divide(rows.criterion.spec)
    if not small:
        return None, residual
    own = cho_solve((by.cholesky, True), residual[_entries(rows, small)])
    if not large:
        return own, None
    return own, residual[_entries(rows, large)] - rows.but(points=by.few).times(own, small, large)


def _inverses(basis: Basis, samples: jax.Array) -> list[jax.Array]:
    """Whiten each axis by the covariance that the others leave, a few times over."""
    arrays = jax.vmap(lambda sample: _as_array(basis, sample))(samples)

    def sweep(_: Any, roots: list[jax.Array]) -> list[jax.Array]:
        white = jax.vmap(lambda array: _along_axes(roots, array))(arrays)
        return [_whitening(jnp.moveaxis(white, k + 1, 0)) @ root for k, root in enumerate(roots)]

    roots = jax.lax.fori_loop(0, _SWEEPS, sweep, [jnp.eye(size) for size in basis.shape])
    # A whitened sample has a mean square of 1 in each entry of θ.
    squares = (jax.vmap(lambda array: _along_axes(roots, array))(arrays) ** 2).sum() + _TINY
    first, *others = (root.T @ root for root in roots)
    return [first * samples.size / squares, *others]


def _whitening(array: jax.Array) -> jax.Array:
    """For the first axis. The fewer the vectors along it, the more it keeps to their variances."""
    vectors = array.reshape(len(array), -1)
    covariance = vectors @ vectors.T
    covariance /= covariance.diagonal().mean() + _TINY
    variances = jnp.where(covariance.diagonal() > 0, covariance.diagonal(), 1)
    doubt = len(vectors) / sum(vectors.shape)
    root = jnp.linalg.cholesky((1 - doubt) * covariance + doubt * jnp.diag(variances))
    return solve_triangular(root, jnp.eye(len(root)), lower=True)


def _along_axes(matrices: list[jax.Array], array: jax.Array) -> jax.Array:
    for matrix in matrices:  # each product moves its axis to the end
        array = jnp.tensordot(array, matrix, (0, 1))
    return array


def _as_array(basis: Basis, gradient: jax.Array) -> jax.Array:
    return jax.linear_transpose(basis.read, jnp.zeros(basis.shape))(gradient)[0]


def _few_points(rows: Resident) -> Any:
    """Rows at even steps of the cumulative weight, which then weigh the same."""
    weights = rows.points.sample_weight
    places = (jnp.arange(_FEW_ROWS) + 0.5) / _FEW_ROWS * weights.sum()
    chosen = jnp.searchsorted(jnp.cumsum(weights), places)
    few = jax.tree.map(lambda x: x[chosen], rows.points)
    return few._replace(sample_weight=jnp.full(_FEW_ROWS, weights.sum() / _FEW_ROWS))


def _divide(spec: Specification) -> tuple[list[int], list[int]]:
    """The small blocks and the large ones."""
    sizes = {i: len(spec.layout.blocks[i].moving) for i in spec.layout.active}
    in_order = sorted(sizes, key=sizes.__getitem__)
    room = max(_SMALL_A_PART * spec.dim, _ALWAYS_SMALL)
    count = np.searchsorted(np.cumsum([sizes[i] for i in in_order]), room, side="right")
    return sorted(in_order[:count]), sorted(in_order[count:])


def _entries(rows: Resident, blocks: list[int]) -> np.ndarray:
    return np.r_[*(rows.criterion.spec.layout.spans[i] for i in blocks)]


def _by_block(rows: Resident, blocks: list[int], vectors: jax.Array) -> list[tuple[Basis, Any]]:
    bases = [rows.criterion.spec.layout.blocks[i].moving for i in blocks]
    ends = np.cumsum([len(basis) for basis in bases])
    return list(zip(bases, jnp.split(vectors, ends[:-1], axis=-1), strict=True))
