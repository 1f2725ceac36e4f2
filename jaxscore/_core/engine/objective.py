"""The objective on a chunk of points, and its derivatives in θ.

With g and H the gradient and Hessian of the log-density in x, and w the weight, a row adds

    J = w g'Mg / 2 + w drift'g + (∇w)'Mg  +  w tr MH,      M = diag(e) + Σ_r sign_r a_r a_r'.

The first three terms are of first order. Kernels return sums over rows, times the sample weights.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.derivatives import along_each, derivative, second_derivative
from jaxscore._core.engine.forward import carry
from jaxscore._core.engine.points import Points
from jaxscore._core.geometry.metrics import Metric

LogDensity = Callable[[jax.Array], jax.Array]

# Where w |g|² has no limit at a zero, it grows at least as floor^(-1/2), as |∇log z|² z does.
# A little less than that separates it from any term that stays bounded.
_UNBOUNDED_POWER = -0.45
_QUADRATURE_NODES = 16  # for a model that is not affine; one is exact for a quadratic


def row_values(criterion: Criterion, points: Points, arrays: Arrays) -> jax.Array:
    """Each row's J, before its sample weight."""
    moving, f = criterion.split(arrays)

    def row(point: Points) -> jax.Array:
        log_density = functools.partial(f, moving, covariates=point.covariates)
        return _row_value(criterion, log_density, point)

    return jax.vmap(row)(points)


def value(criterion: Criterion, points: Points, arrays: Arrays) -> jax.Array:
    return (points.sample_weight * row_values(criterion, points, arrays)).sum()


def finite_value(
    criterion: Criterion, points: Points, arrays: Arrays, origin: Arrays, floor: float
) -> jax.Array:
    """`value`, but where a zero makes a row's J infinite, its change from `origin`."""
    moving, f = criterion.split(arrays)
    g = jax.vmap(jax.grad(f, 1), (None, 0, 0))(moving, points.x, points.covariates)
    smallest_part = jax.vmap(criterion.geometry.z)(points.x).min(axis=1) ** 2
    at_zero = smallest_part < 2 * floor  # twice, to allow for rounding
    squares = g**2 if points.metric is None else g**2 * points.metric.diagonal
    infinite = at_zero & (points.weight * squares.sum(axis=1) > floor**_UNBOUNDED_POWER)

    def mended(values: jax.Array) -> jax.Array:
        return jnp.where(infinite, _row_changes(criterion, points, origin, arrays), values)

    values = row_values(criterion, points, arrays)
    values = jax.lax.cond(infinite.any(), mended, lambda unchanged: unchanged, values)
    return (points.sample_weight * values).sum()


def value_and_gradient(criterion: Criterion, points: Points, arrays: Arrays) -> Any:
    """The objective, the sum of the squares of the rows' terms in it, and its gradient."""
    layout = criterion.spec.layout

    def total(arrays: Arrays) -> tuple[jax.Array, jax.Array]:
        terms = points.sample_weight * row_values(criterion, points, arrays)
        return terms.sum(), (terms**2).sum()

    sums, gradients = jax.value_and_grad(total, has_aux=True)(list(arrays))
    return *sums, layout.pull([gradients[i] for i in layout.active])


def gradient(criterion: Criterion, points: Points, arrays: Arrays) -> jax.Array:
    """∇J, which is Wθ - d for an affine model."""
    return _gradient(criterion, points, arrays, per_row=False)


def scores(criterion: Criterion, points: Points, arrays: Arrays) -> jax.Array:
    """(q, rows): each row's term in ∇J."""
    return _gradient(criterion, points, arrays, per_row=True)


def mapped_scores(criterion: Criterion, points: Points, arrays: Arrays, by: jax.Array) -> jax.Array:
    """The scores times a matrix, or scaled by a vector, in the dtype of that."""
    each = scores(criterion, points, arrays)
    return (by @ each if by.ndim == 2 else by[:, None] * each).astype(by.dtype)


def score_squares(criterion: Criterion, points: Points, arrays: Arrays) -> jax.Array:
    return (scores(criterion, points, arrays) ** 2).sum(axis=1)


def hessian_times(
    criterion: Criterion, points: Points, arrays: Arrays, steps: jax.Array
) -> jax.Array:
    """The Hessian of J times each row of `steps`."""
    layout = criterion.spec.layout

    def along(step: jax.Array) -> jax.Array:
        tangents = [jnp.zeros_like(array) for array in arrays]
        for i, change in zip(layout.active, layout.push(step), strict=True):
            tangents[i] = change
        return jax.jvp(lambda a: gradient(criterion, points, a), (list(arrays),), (tangents,))[1]

    return jax.lax.map(along, steps)


def _row_value(criterion: Criterion, log_density: LogDensity, point: Points) -> jax.Array:
    return _first_order(criterion, log_density, point) + _trace(criterion, log_density, point)


def _first_order(criterion: Criterion, log_density: LogDensity, point: Points) -> jax.Array:
    """w g'Mg / 2 + w drift'g + (∇w)'Mg."""
    metric = criterion.metric(point)
    g = jax.grad(log_density)(point.x)
    Mg = metric.times(g)
    return (point.weight * g * (Mg / 2 + metric.drift) + point.weight_gradient * Mg).sum()


def _trace(criterion: Criterion, log_density: LogDensity, point: Points) -> jax.Array:
    """w tr MH = w Σ_k e_k H_kk + w Σ_r sign_r a_r'H a_r."""
    metric = criterion.metric(point)
    if (carried := carry(log_density, point.x, metric.diagonal)) is not None:
        of_diagonal = 0.0 if carried.laplacian is None else carried.laplacian
        return point.weight * (of_diagonal + _along_factors(metric, log_density, point.x))
    directions, signs = metric.outer_products()
    curvatures = jax.vmap(lambda v: second_derivative(log_density, point.x, v))(directions)
    return point.weight * (signs * curvatures).sum()


def _along_factors(metric: Metric, log_density: LogDensity, x: jax.Array) -> Any:
    """Σ_r sign_r a_r'H a_r."""
    curvatures = along_each(functools.partial(second_derivative, log_density, x), metric.factors)
    if isinstance(curvatures, jax.Array):
        return metric.signs @ curvatures
    return sum(sign * one for sign, one in zip(metric.signs, curvatures, strict=True))


def _all_but_diagonal(criterion: Criterion, log_density: LogDensity, point: Points) -> jax.Array:
    """J without w Σ_k e_k H_kk, the one term that takes a derivative for each part."""
    along_factors = _along_factors(criterion.metric(point), log_density, point.x)
    return _first_order(criterion, log_density, point) + point.weight * along_factors


def _along(
    criterion: Criterion, direction: np.ndarray, log_density: LogDensity, point: Points
) -> jax.Array:
    """w v'Hv, for v = `direction` times the root of e."""
    scaled = criterion.holding_scalars(direction * criterion.root_diagonal(point))
    return point.weight * second_derivative(log_density, point.x, scaled)


def _row_changes(criterion: Criterion, points: Points, start: Arrays, end: Arrays) -> jax.Array:
    """J(end) - J(start), integrated along the straight path: subtracting would lose every digit."""
    count = 1 if criterion.structure.affine else _QUADRATURE_NODES
    nodes, node_weights = jnp.asarray(np.polynomial.legendre.leggauss(count), points.x.dtype)

    def values_at(t: jax.Array) -> jax.Array:
        between = list(end)
        for i in criterion.spec.layout.active:
            between[i] = start[i] + (t + 1) / 2 * (end[i] - start[i])
        return row_values(criterion, points, between)

    return node_weights @ jax.lax.map(lambda node: derivative(values_at, node, 1.0), nodes)


def _gradient(criterion: Criterion, points: Points, arrays: Arrays, per_row: bool) -> jax.Array:
    """For the narrow statistics, Σ_k e_k H_kk comes from the few directions of `Compression`."""
    criterion, points = criterion.lift(points)
    moving, f = criterion.split(arrays)
    structure, compression = criterion.structure, criterion.structure.compression

    def in_theta(term: Callable[..., jax.Array], chosen: np.ndarray) -> jax.Array:
        """The gradient of one term of J in the `chosen` entries of θ."""

        def row(moving: Arrays, point: Points) -> jax.Array:
            log_density = functools.partial(f, moving, covariates=point.covariates)
            return point.sample_weight * term(log_density, point)

        if per_row:
            gradients = jax.vmap(jax.grad(row), (None, 0), -1)(moving, points)
        else:
            gradients = jax.grad(lambda m: jax.vmap(row, (None, 0))(m, points).sum())(moving)
        return criterion.spec.layout.pull(gradients, chosen)

    whole = functools.partial(_row_value, criterion)
    if compression is None or structure.n_wide > structure.narrow.sum():  # they would save little
        return in_theta(whole, np.ones_like(structure.narrow))

    narrow = in_theta(functools.partial(_all_but_diagonal, criterion), structure.narrow)
    directions = compression.second_directions
    for direction, mix in zip(directions, compression.mix.astype(narrow.dtype), strict=True):
        along = in_theta(functools.partial(_along, criterion, direction), structure.narrow)
        narrow += (mix[:, None] if per_row else mix) * along
    if not structure.n_wide:
        return narrow

    narrow_then_wide = jnp.concatenate([narrow, in_theta(whole, ~structure.narrow)])
    return narrow_then_wide[np.argsort(np.argsort(~structure.narrow, kind="stable"))]
