"""W = Σ w (∇t)'M(∇t) on a chunk of points: whole, by blocks, or times a vector.

Projecting a gradient fills it in, so M is applied last. Its diagonal gives one small block for
each part, and only its factors, of which there are one or two, need a q-by-q product. Each scalar
that the statistics share adds two factors.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.derivatives import along_each, derivative
from jaxscore._core.engine.forward import carry
from jaxscore._core.engine.gram import gram_tiles, join_tiles
from jaxscore._core.engine.linked_gram import linked_gram
from jaxscore._core.engine.links import inner
from jaxscore._core.engine.points import Points
from jaxscore._core.structure.compression import Compression

_GAIN = 2  # of the wide derivatives' product, from its symmetry
_FEW_WIDE = 4  # derivatives for each statistic; up to here, links would save nothing


class Pieces(NamedTuple):
    """The summands of W. Those of a kind of statistic that the model lacks are None.

    If links serve, `wide` is for all the statistics.
    """

    factors: list[jax.Array]
    narrow: Any = None
    cross: Any = None
    wide: Any = None
    of_scalars: Any = 0.0  # the part of the factors' diagonal that is not the geometry's own


def pieces(criterion: Criterion, points: Points, arrays: Arrays) -> Pieces:
    criterion, points = criterion.lift(points)
    row_weight = points.row_weight
    along, signs = _along_factors(criterion, points, arrays)
    # Σ w sign (a'∇t)(a'∇t)' for the factors a, and then Σ_k w e_k (∂t/∂x_k)(∂t/∂x_k)' by kind.
    weighted = along * (signs * row_weight).reshape(-1)
    of_scalars = _split_diagonal(criterion, points, weighted * along)[0]
    result = Pieces(gram_tiles(weighted, along), of_scalars=of_scalars)
    if (linked := _by_links(criterion, points, arrays)) is not None:
        return result._replace(wide=[linked])
    narrow, wide = (
        _narrow_derivatives(criterion, points, arrays),
        _wide_derivatives(criterion, points, arrays),
    )
    if narrow is not None:
        result = result._replace(narrow=jnp.einsum("kan,kbn->kab", narrow * row_weight, narrow))
    if wide is not None:
        left, right = (array.reshape(len(wide), -1) for array in (wide * row_weight, wide))
        result = result._replace(wide=gram_tiles(left, right))
    if narrow is not None and wide is not None:
        result = result._replace(cross=jnp.einsum("kan,bkn->kab", narrow * row_weight, wide))
    return result


def assemble(criterion: Criterion, summed: Pieces) -> Any:
    """W from its pieces; in NumPy unless they are JAX arrays."""
    structure = criterion.structure
    W = join_tiles(summed.factors)
    wide = np.flatnonzero(~structure.narrow)
    if structure.compression is None or summed.narrow is None:
        return W + join_tiles(summed.wide)
    # Padding adds zeros, so it may point anywhere.
    members = np.flatnonzero(structure.narrow)[structure.compression.members]
    W = _add_at(W, (members[:, :, None], members[:, None, :]), summed.narrow)
    if len(wide):
        W = _add_at(W, (wide[:, None], wide), join_tiles(summed.wide))
        W = _add_at(W, (members[:, :, None], wide), summed.cross)
        W = _add_at(W, (wide, members[:, :, None]), summed.cross)
    return W


def diagonal(criterion: Criterion, points: Points, arrays: Arrays) -> tuple[jax.Array, jax.Array]:
    """The diagonal of W in two parts: that from the diagonal of M, and that from its factors."""
    criterion, points = criterion.lift(points)
    structure, row_weight = criterion.structure, points.row_weight
    along, signs = _along_factors(criterion, points, arrays)
    plain, factors = _split_diagonal(criterion, points, along**2 * (signs * row_weight).reshape(-1))
    if (linked := _diagonal_by_links(criterion, points, arrays)) is not None:
        return plain + linked, factors
    if structure.compression is not None:
        members = np.flatnonzero(structure.narrow)[structure.compression.members]
        plain = plain.at[members].add(
            (_narrow_derivatives(criterion, points, arrays) ** 2 * row_weight).sum(-1)
        )
    if structure.n_wide:
        squares = (_wide_derivatives(criterion, points, arrays) ** 2 * row_weight).sum(axis=(1, 2))
        plain = plain.at[np.flatnonzero(~structure.narrow)].add(squares)
    return plain, factors


def local_pieces(
    criterion: Criterion, points: Points, arrays: Arrays, scale: jax.Array
) -> tuple[jax.Array, ...]:
    """The entries of W, times scale², that a preconditioner needs. float32 is enough for that.

    First (p, degree, degree): for each part, W among the narrow statistics that involve it, less
    what they share through another part, which for pairwise terms is only on the diagonal.
    Then (single, narrow): the factors' term of W between statistics of one part and all others.
    Last, the two parts of the diagonal, as `diagonal` gives them, for the narrow statistics.
    """
    criterion, points = criterion.lift(points)
    structure, root = criterion.structure, scale * jnp.sqrt(points.row_weight)
    along, signs = _along_factors(criterion, points, arrays)
    along = jnp.float32(along * jnp.tile(root, len(signs)))
    along, signs = along[structure.narrow], jnp.float32(signs.reshape(-1))
    compression, derivatives, unmix = _compressed_derivatives(criterion, points, arrays)
    derivatives = [jnp.float32(d * root) for d in derivatives]

    def block(part: tuple[jax.Array, jax.Array, Any]) -> tuple[jax.Array, jax.Array]:
        members, coefficients, by_row = part
        own: Any = sum(
            c[:, None] * d[members] for c, d in zip(coefficients, derivatives, strict=True)
        )
        own = own if by_row is None else own * by_row
        plain = own @ own.T
        return plain + (along[members] * signs) @ along[members].T, jnp.diag(plain)

    roots = None if points.metric is None else jnp.float32(criterion.root_diagonal(points).T)
    blocks, plain = jax.lax.map(
        block, (compression.members, np.float32(unmix.swapaxes(0, 1)), roots)
    )
    coupling = (along[structure.single[structure.narrow]] * signs) @ along.T
    of_scalars, factors = _split_diagonal(criterion, points, along**2 * signs)
    return blocks, coupling, of_scalars.at[compression.members].add(plain), factors


def times(criterion: Criterion, points: Points, arrays: Arrays, step: Arrays) -> jax.Array:
    """W times a vector, given as `Layout.push` gives it, without forming W."""
    moving, f = criterion.split(arrays)

    def gradients(moving: Arrays) -> jax.Array:
        return jax.vmap(jax.grad(f, 1), (None, 0, 0))(moving, points.x, points.covariates)

    g = jax.jvp(gradients, (moving,), (list(step),))[1]
    Mg = jax.vmap(lambda point, g: criterion.metric(point).times(g))(points, g)
    (pulled,) = jax.vjp(gradients, moving)[1](points.row_weight[:, None] * Mg)
    return criterion.spec.layout.pull(pulled)


def statistics(
    criterion: Criterion, points: Points, arrays: Arrays, entries: np.ndarray | None = None
) -> jax.Array:
    """(q, rows): t = ∂(log f)/∂θ, or only these `entries` of it."""
    if entries is None:
        return _statistics_at(criterion, points, arrays, None)(points.x)
    chosen = np.isin(np.arange(criterion.spec.layout.size), entries)
    t = _statistics_at(criterion, points, arrays, chosen)(points.x)
    return t[np.searchsorted(np.flatnonzero(chosen), entries)]


def derivatives_of(
    criterion: Criterion, points: Points, arrays: Arrays, entries: jax.Array
) -> jax.Array:
    """(directions, entries, rows): sqrt(w) ∇t along the factors of M, then the few directions."""
    criterion, points = criterion.lift(points)
    compression, x = criterion.structure.compression, points.x
    assert compression is not None

    def t(x: jax.Array) -> jax.Array:
        return statistics(criterion, points._replace(x=x), arrays)[entries]

    factors = jax.vmap(criterion.metric, out_axes=1)(points).factors
    few = criterion.holding_scalars(compression.first_directions)
    directions = [*factors, *(jnp.broadcast_to(v, x.shape) for v in few)]
    along = [derivative(t, x, direction) for direction in directions]
    return jnp.stack(along) * jnp.sqrt(points.row_weight)


def row_diagonals(criterion: Criterion, points: Points) -> jax.Array:
    """(p, rows): the root of e where each row has its own, and otherwise 1."""
    return jnp.ones_like(points.x.T) if points.metric is None else criterion.root_diagonal(points).T


def _statistics_at(
    criterion: Criterion, points: Points, arrays: Arrays, chosen: np.ndarray | None
) -> Callable[[jax.Array], jax.Array]:
    moving, f = criterion.split(arrays)
    # Rows go last, so that picking out the free entries copies contiguous stretches.
    per_row = jax.vmap(jax.grad(f), (None, 0, 0), -1)
    return lambda x: criterion.spec.layout.pull(per_row(moving, x, points.covariates), chosen)


def _along_factors(
    criterion: Criterion, points: Points, arrays: Arrays
) -> tuple[jax.Array, jax.Array]:
    """a'∇t for the factors a of M, (q, rank * rows), and their signs, (rank, rows)."""
    metric = jax.vmap(criterion.metric, out_axes=-1)(points)
    t = _statistics_at(criterion, points, arrays, None)
    along = along_each(lambda factor: derivative(t, points.x, factor.T), metric.factors)
    return jnp.concatenate(list(along), axis=1), metric.signs


def _split_diagonal(
    criterion: Criterion, points: Points, terms: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Sums of (q, rank * rows) terms: over the shared scalars' factors, and the geometry's own."""
    first = terms.shape[1] - 2 * len(criterion.structure.shared) * len(points.x)
    return terms[:, first:].sum(axis=1), terms[:, :first].sum(axis=1)


def _narrow_derivatives(criterion: Criterion, points: Points, arrays: Arrays) -> Any:
    """(p, degree, rows): for each part, the derivatives in it of the statistics that involve it."""
    if criterion.structure.compression is None:
        return None
    compression, derivatives, unmix = _compressed_derivatives(criterion, points, arrays)
    members = np.maximum(compression.members, 0)
    unmixed: Any = sum(c[..., None] * d[members] for c, d in zip(unmix, derivatives, strict=True))
    return (
        unmixed if points.metric is None else unmixed * criterion.root_diagonal(points).T[:, None]
    )


def _compressed_derivatives(
    criterion: Criterion, points: Points, arrays: Arrays
) -> tuple[Compression, list[jax.Array], np.ndarray]:
    compression, x = criterion.structure.compression, points.x
    assert compression is not None
    t = _statistics_at(criterion, points, arrays, criterion.structure.narrow)
    directions = criterion.holding_scalars(compression.first_directions)
    derivatives = [derivative(t, x, jnp.broadcast_to(v, x.shape)) for v in directions]
    # With a metric of its own, each row has its own diagonal, which the caller applies.
    unmix = compression.unmix * criterion.geometry.diagonal(criterion.spec.dim)[:, None]
    return compression, derivatives, unmix.astype(x.dtype)


def _wide_derivatives(criterion: Criterion, points: Points, arrays: Arrays) -> Any:
    """(wide, p, rows): every derivative of the wide statistics."""
    if not criterion.structure.n_wide:
        return None
    t, x = _statistics_at(criterion, points, arrays, ~criterion.structure.narrow), points.x
    directions = criterion.holding_scalars(np.diag(criterion.geometry.diagonal(criterion.spec.dim)))
    wide = jax.vmap(lambda v: derivative(t, x, jnp.broadcast_to(v, x.shape)), out_axes=1)(
        directions
    )
    return wide if points.metric is None else wide * criterion.root_diagonal(points).T


def _by_links(criterion: Criterion, points: Points, arrays: Arrays) -> jax.Array | None:
    """The term of W from the diagonal of M, if that costs less than the wide derivatives do."""
    budget = criterion.spec.dim * criterion.structure.n_wide**2 / _GAIN
    if budget < criterion.spec.layout.size**2:
        return None
    return linked_gram(functools.partial(_of_row, criterion, arrays), points, budget)


def _diagonal_by_links(criterion: Criterion, points: Points, arrays: Arrays) -> jax.Array | None:
    """The diagonal of that term, unless the wide statistics are few."""
    if criterion.spec.dim * criterion.structure.n_wide < criterion.spec.layout.size * _FEW_WIDE:
        return None

    def squares(point: Points) -> Any:
        t, x, e = _of_row(criterion, arrays, point)
        if (carried := carry(t, x)) is None or not carried.links:
            return None
        return inner(carried.links, carried.links, e)

    each = jax.vmap(squares)(points)
    return None if each is None else each.sum(axis=0)


def _of_row(criterion: Criterion, arrays: Arrays, point: Points) -> tuple[Any, Any, Any]:
    """t as a function of x, and then x and w e."""
    moving, f = criterion.split(arrays)

    def t(x: jax.Array) -> jax.Array:
        return criterion.spec.layout.pull(jax.grad(f)(moving, x, point.covariates))

    return t, point.x, point.row_weight * criterion.metric(point).diagonal


def _add_at(matrix: Any, index: tuple[np.ndarray, np.ndarray], values: Any) -> Any:
    if isinstance(matrix, jax.Array):
        return matrix.at[index].add(values)
    np.add.at(matrix, index, values)
    return matrix
