"""The objective on a chunk of points, and its derivatives in θ. Kernels return sums over rows."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._engine.points import Points
from jaxscore._engine.program import Arrays, Program, bend, slope


def row_values(program: Program, points: Points, arrays: Arrays) -> jax.Array:
    """Each row's objective, before its mass."""
    moving, f = program.split(arrays)

    def row(point: Points) -> jax.Array:
        at = functools.partial(f, moving, covariates=point.covariates)
        return _first_order(program, at, point) + _trace(program, at, point)

    return jax.vmap(row)(points)


def value(program: Program, points: Points, arrays: Arrays) -> jax.Array:
    return (points.mass * row_values(program, points, arrays)).sum()


def finite_value(
    program: Program, points: Points, arrays: Arrays, origin: Arrays, floor: float
) -> jax.Array:
    """`value`, but where a zero makes a row's objective infinite, its change from `origin`.

    Subtracting would lose every digit, so the change is integrated along the straight path.
    """
    moving, f = program.split(arrays)
    g = jax.vmap(jax.grad(f, 1), (None, 0, 0))(moving, points.x, points.covariates)
    at_zero = jax.vmap(program.geometry.z)(points.x).min(axis=1) ** 2 < 2 * floor
    infinite = at_zero & (points.weight * (g**2).sum(axis=1) > floor**-0.45)
    nodes, shares = np.polynomial.legendre.leggauss(1 if program.structure.affine else 16)

    def rate(node: jax.Array) -> jax.Array:
        def along(t: jax.Array) -> jax.Array:
            between = list(arrays)
            for i in program.form.layout.active:
                between[i] = origin[i] + (t + 1) / 2 * (arrays[i] - origin[i])
            return row_values(program, points, between)

        return slope(along, node, 1.0)

    def mended(values: jax.Array) -> jax.Array:
        rates = jax.lax.map(rate, jnp.asarray(nodes, values.dtype))
        return jnp.where(infinite, jnp.asarray(shares, values.dtype) @ rates, values)

    values = row_values(program, points, arrays)
    return (points.mass * jax.lax.cond(infinite.any(), mended, lambda v: v, values)).sum()


def value_and_gradient(program: Program, points: Points, arrays: Arrays) -> Any:
    """The objective, the sum of the squares of the rows' shares of it, and its gradient."""

    def total(arrays: Arrays) -> tuple[jax.Array, jax.Array]:
        shares = points.mass * row_values(program, points, arrays)
        return shares.sum(), (shares**2).sum()

    sums, gradients = jax.value_and_grad(total, has_aux=True)(list(arrays))
    return *sums, program.form.layout.pull([gradients[i] for i in program.form.layout.active])


def gradient(program: Program, points: Points, arrays: Arrays) -> jax.Array:
    """∇J, which is Wθ - d for an affine model."""
    return _gradient(program, points, arrays, per_row=False)


def scores(program: Program, points: Points, arrays: Arrays) -> jax.Array:
    """(q, rows): each row's share of ∇J."""
    return _gradient(program, points, arrays, per_row=True)


def mapped_scores(program: Program, points: Points, arrays: Arrays, by: jax.Array) -> jax.Array:
    """The scores times a matrix, or scaled by a vector, in the dtype of that."""
    shares = scores(program, points, arrays)
    return (by @ shares if by.ndim == 2 else by[:, None] * shares).astype(by.dtype)


def score_squares(program: Program, points: Points, arrays: Arrays) -> jax.Array:
    return (scores(program, points, arrays) ** 2).sum(axis=1)


def hessian_times(program: Program, points: Points, arrays: Arrays, steps: jax.Array) -> jax.Array:
    """The Hessian of J times each row of `steps`."""
    layout = program.form.layout

    def along(step: jax.Array) -> jax.Array:
        tangents = [jnp.zeros_like(array) for array in arrays]
        for i, change in zip(layout.active, layout.push(step), strict=True):
            tangents[i] = change
        return jax.jvp(lambda a: gradient(program, points, a), (list(arrays),), (tangents,))[1]

    return jax.lax.map(along, steps)


def _first_order(program: Program, f: Callable[..., Any], point: Points) -> jax.Array:
    metric, g = program.geometry.metric(point.x), jax.grad(f)(point.x)
    raised = metric.times(g)
    return (point.weight * g * (raised / 2 + metric.drift) + point.slope * raised).sum()


def _trace(program: Program, f: Callable[..., Any], point: Points) -> jax.Array:
    """w tr MH, by one second derivative for each part and each factor of M."""
    metric = program.geometry.metric(point.x)
    directions = jnp.concatenate([jnp.diag(metric.diagonal), metric.factors])
    signs = jnp.concatenate([metric.diagonal, metric.signs])
    return point.weight * (signs * jax.vmap(lambda v: bend(f, point.x, v))(directions)).sum()


def _gradient(program: Program, points: Points, arrays: Arrays, per_row: bool) -> jax.Array:
    moving, f = program.split(arrays)
    structure, geometry = program.structure, program.geometry

    def differentiate(term: Callable[..., jax.Array], chosen: np.ndarray) -> jax.Array:
        def row(moving: Arrays, point: Points) -> jax.Array:
            return point.mass * term(
                functools.partial(f, moving, covariates=point.covariates), point
            )

        if per_row:
            gradients = jax.vmap(jax.grad(row), (None, 0), -1)(moving, points)
        else:
            gradients = jax.grad(lambda m: jax.vmap(row, (None, 0))(m, points).sum())(moving)
        return program.form.layout.pull(gradients, chosen)

    def whole(at: Callable[..., Any], point: Points) -> jax.Array:
        return _first_order(program, at, point) + _trace(program, at, point)

    def all_but_diagonal(at: Callable[..., Any], point: Points) -> jax.Array:
        metric = geometry.metric(point.x)
        bends = [
            s * bend(at, point.x, a) for s, a in zip(metric.signs, metric.factors, strict=True)
        ]
        return _first_order(program, at, point) + point.weight * sum(bends)

    def bend_along(direction: np.ndarray) -> Callable[..., jax.Array]:
        return lambda at, point: point.weight * bend(at, point.x, direction)

    if structure.compression is None:
        return differentiate(whole, ~structure.narrow)
    result = differentiate(all_but_diagonal, structure.narrow)
    directions = structure.compression.bends * geometry.diagonal(program.form.dim)
    for direction, mix in zip(directions, structure.compression.mix, strict=True):
        share = mix.astype(result.dtype)[:, None] if per_row else mix.astype(result.dtype)
        result += share * differentiate(bend_along(direction), structure.narrow)
    if structure.n_wide:
        result = jnp.concatenate([result, differentiate(whole, ~structure.narrow)])
        result = result[np.argsort(np.argsort(~structure.narrow, kind="stable"))]
    return result
