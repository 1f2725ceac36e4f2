"""A few numbers for each row, along one random direction in θ, from which faults are diagnosed."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._data.dataset import Batch
from jaxscore._engine.criterion import Arrays, Criterion
from jaxscore._engine.derivatives import derivative
from jaxscore._engine.points import Points
from jaxscore._engine.rows import Rows

AXES = 64  # directions in which a flux is followed; with more parts, each moves several


class Probe(NamedTuple):
    """t is the statistic of the direction. The last five describe the row's smallest part."""

    log_density: Any
    weight: Any
    weight_gradient: Any
    size: Any  # of the row's terms in W and d
    equation: Any  # about the row's term in ∇J
    statistic: Any
    density_derivative: Any  # along `tilt`
    statistic_derivative: Any
    statistic_curvature: Any  # the derivative of that, if the probe is `along_tilt`
    density_field: Any  # M∇(log f), as a velocity of log u or of z, along the row's axis
    statistic_field: Any  # M∇t likewise
    smallest_u: Any
    ties: Any
    score: Any  # ∂(log f)/∂x
    free_score: Any  # ∂t/∂x
    flux: Any  # M∇t


def tilt(p: int) -> np.ndarray:
    """A fixed direction in log u, or in z on the sphere, with no entry small and no two alike."""
    return np.linspace(0.5, 1.5, p) * (-1.0) ** np.arange(p)


def axis(number: Any, p: int) -> Any:
    """One of min(p, AXES) directions in log u or z. With more parts, each moves several."""
    return np.sign(tilt(p)) * (np.arange(p) % AXES == number)


def random_step(size: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(0.5, 1.5, size)


def probe_rows(
    rows: Rows, arrays: Arrays, step: np.ndarray | None = None, along_tilt: bool = False
) -> Any:
    """A `Probe` of each chunk in turn. `step` is the direction in θ.

    One second derivative is taken: as the Laplacian takes them, or else `along_tilt`.
    """
    layout, cost = rows.criterion.spec.layout, rows.criterion.light_cost
    pushed = layout.push(random_step(layout.size) if step is None else step)
    return map(Probe._make, rows.each(probe, cost, arrays, pushed, np.bool_(along_tilt)))


def probe_all(
    rows: Rows, arrays: Arrays, step: np.ndarray | None = None, along_tilt: bool = False
) -> Probe:
    """One `Probe` of all the rows, for when they are few."""
    return Probe._make(np.hstack(list(probe_rows(rows, arrays, step, along_tilt))))


def probe_around(
    rows: Rows,
    arrays: Arrays,
    points: np.ndarray,
    covariates: Any,
    step: np.ndarray | None = None,
    axes: np.ndarray | None = None,
    along_tilt: bool = False,
) -> Probe:
    """A `Probe` of (rows, k, p) points, each with the covariates and the axis of its row."""
    count, each, p = points.shape
    # Made-up points have no use for a sample weight, so that carries the number of the axis.
    beside = [None if axes is None else axes + 1.0, covariates]
    batch = Batch(points.reshape(-1, p), *(x if x is None else x.repeat(each, 0) for x in beside))
    flat = probe_all(rows.over(batch), arrays, step, along_tilt)
    return Probe._make(field.reshape(count, each) for field in flat)


def probe(
    criterion: Criterion, points: Points, arrays: Arrays, step: Arrays, along_tilt: jax.Array
) -> jax.Array:
    moving, f = criterion.split(arrays)
    geometry, direction = criterion.geometry, tilt(criterion.spec.dim)

    def tangent(x: jax.Array) -> jax.Array:
        # A second derivative along this has the same orders of magnitude as the Laplacian.
        as_laplacian = geometry.metric(x).times(jnp.asarray(np.sign(direction), x.dtype))
        return jnp.where(along_tilt, geometry.velocity(x, direction), as_laplacian)

    def row(point: Points) -> jax.Array:
        x, metric = point.x, geometry.metric(point.x)
        at = functools.partial(f, covariates=point.covariates)

        def t(x: jax.Array) -> jax.Array:
            return jax.jvp(lambda m: at(m, x), (moving,), (list(step),))[1]

        value, g = jax.value_and_grad(at, 1)(moving, x)
        statistic, free = jax.value_and_grad(t)(x)
        raised = metric.times(free)
        curvature = derivative(lambda y: derivative(t, y, tangent(y)), x, tangent(x))
        equation = point.weight * ((g * raised).sum() + curvature)
        equation += (point.weight_gradient * raised).sum()
        size = jnp.abs(point.weight * (free * raised).sum()) + jnp.abs(equation)
        velocity = geometry.velocity(x, direction)
        covector = geometry.covector(x, axis(point.sample_weight - 1, len(x)))
        lowest = x == x.min()
        result = Probe(
            log_density=value,
            weight=point.weight,
            weight_gradient=jnp.abs(point.weight_gradient).sum(),
            size=size * (point.sample_weight > 0),
            equation=equation,
            statistic=statistic,
            density_derivative=(g * velocity).sum(),
            statistic_derivative=(free * velocity).sum(),
            statistic_curvature=curvature,
            density_field=(metric.times(g) * covector).sum(),
            statistic_field=(raised * covector).sum(),
            smallest_u=geometry.z(x.min()) ** 2 if geometry.has_boundary else jnp.ones((), x.dtype),
            ties=lowest.sum(),
            score=jnp.where(lowest, g, 0).sum(),
            free_score=jnp.where(lowest, free, 0).sum(),
            flux=jnp.where(lowest, raised, 0).sum(),
        )
        return jnp.stack(result)

    return jax.vmap(row, out_axes=1)(points)
