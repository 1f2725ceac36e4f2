"""A few numbers for each row, along one random direction in θ, from which faults are diagnosed."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._engine.criterion import Arrays, Criterion
from jaxscore._engine.derivatives import second_derivative
from jaxscore._engine.points import Points
from jaxscore._engine.rows import Rows


class Probe(NamedTuple):
    """The last five describe the row's smallest part. t is the statistic of the direction."""

    log_density: Any
    weight: Any
    weight_gradient: Any
    size: Any  # of the row's terms in W and d
    statistic: Any
    statistic_derivative: Any  # along one fixed direction
    smallest: Any
    ties: Any
    score: Any  # ∂(log f)/∂x
    free_score: Any  # ∂t/∂x
    flux: Any  # M∇t


def probe_rows(rows: Rows, arrays: Arrays) -> Any:
    """A `Probe` of each chunk in turn."""
    layout = rows.criterion.spec.layout
    step = layout.push(np.random.default_rng(0).uniform(0.5, 1.5, layout.size))
    return map(Probe._make, rows.each(probe, rows.criterion.light_cost, arrays, step))


def probe_all(rows: Rows, arrays: Arrays) -> Probe:
    """One `Probe` of all the rows, for when they are few."""
    return Probe._make(np.hstack(list(probe_rows(rows, arrays))))


def probe(criterion: Criterion, points: Points, arrays: Arrays, step: Arrays) -> jax.Array:
    moving, f = criterion.split(arrays)
    # Second derivatives along random signs have the same orders of magnitude as the Laplacian.
    tilt = np.random.default_rng(0).normal(size=criterion.spec.dim)
    signs = np.sign(tilt)

    def row(point: Points) -> jax.Array:
        x, metric = point.x, criterion.geometry.metric(point.x)
        at = functools.partial(f, covariates=point.covariates)

        def t(x: jax.Array) -> jax.Array:
            return jax.jvp(lambda m: at(m, x), (moving,), (list(step),))[1]

        value, g = jax.value_and_grad(at, 1)(moving, x)
        statistic, free = jax.value_and_grad(t)(x)
        raised = metric.times(free)
        linear = (g * raised + metric.drift * free).sum() + second_derivative(
            t, x, signs * metric.diagonal
        )
        linear = point.weight * linear + (point.weight_gradient * raised).sum()
        size = jnp.abs(point.weight * (free * raised).sum()) + jnp.abs(linear)
        lowest = x == x.min()
        at_lowest = [jnp.where(lowest, v, 0).sum() for v in (g, free, raised)]
        steepness = jnp.abs(point.weight_gradient).sum()
        size = size * (point.sample_weight > 0)
        general = [value, point.weight, steepness, size, statistic, (free * tilt).sum()]
        return jnp.stack([*general, x.min(), lowest.sum(), *at_lowest])

    return jax.vmap(row, out_axes=1)(points)
