"""A few numbers for each row, along one random direction in θ, from which faults are diagnosed."""

import functools
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.data.dataset import Batch
from jaxscore._core.declare.jaxprs import fingerprint
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.derivatives import derivative
from jaxscore._core.engine.points import Points
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.metrics import Metric

AXES = 64  # directions in which a flux is followed; with more parts, each moves several
_CANCELLED = 1e-13  # of its terms: a sum below this is their rounding error
_WORTH_COMPILING = 2**17  # rows, from which they get a kernel of their own: it saves two fifths


class Probe(NamedTuple):
    """t is the statistic of the direction. Checking a row of data needs only the first six."""

    log_density: Any
    weight: Any
    weight_gradient: Any
    size: Any  # of the row's terms in W and d
    smallest_u: Any
    ties: Any  # how many parts are that small
    equation: Any = None  # about the row's term in ∇J
    statistic: Any = None
    density_derivative: Any = None  # along `tilt`
    statistic_derivative: Any = None
    statistic_curvature: Any = None  # the derivative of that, if the probe is `along_tilt`
    density_field: Any = None  # M∇(log f), as a velocity of log u or of z, along the row's axis
    statistic_field: Any = None  # M∇t likewise
    score: Any = None  # ∂(log f)/∂x in the smallest part
    free_score: Any = None  # ∂t/∂x there
    flux: Any = None  # M∇t there, over `across`
    across: Any = None  # the entry of M there, if the weight brings M. It then acts as a weight.


def tilt(p: int) -> np.ndarray:
    """A fixed direction in log u, or in z on the sphere, with no entry small and no two alike."""
    return np.linspace(0.5, 1.5, p) * (-1.0) ** np.arange(p)


def axis(number: Any, p: int) -> Any:
    """One of min(p, AXES) directions in log u or z. With more parts, each moves several."""
    return np.sign(tilt(p)) * (np.arange(p) % AXES == number)


def random_step(size: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(0.5, 1.5, size)


def probe_rows(rows: Rows, arrays: Arrays) -> Iterator[tuple[int, Any]]:
    """As `Rows.each_on_device`: enough of a `Probe` to check each chunk in turn."""
    kernel = _short_kernel if rows.n > _WORTH_COMPILING else _kernel
    return rows.each_on_device(kernel, *_arguments(rows, arrays, None, False))


def probe_all(
    rows: Rows, arrays: Arrays, step: np.ndarray | None = None, along_tilt: bool = False
) -> Probe:
    """One `Probe` of all the rows, for when they are few. `step` is the direction in θ.

    One second derivative is taken: as the Laplacian takes them, or else `along_tilt`.
    """
    chunks = rows.each(_kernel, *_arguments(rows, arrays, step, along_tilt))
    return Probe._make(np.hstack(list(chunks)))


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


def _arguments(rows: Rows, arrays: Arrays, step: np.ndarray | None, along_tilt: bool) -> Any:
    layout = rows.criterion.spec.layout
    pushed = layout.push(random_step(layout.size) if step is None else step)
    return rows.criterion.light_cost, arrays, pushed, np.bool_(along_tilt)


def _kernel(criterion: Criterion, points: Points, *arguments: Any) -> jax.Array:
    return jnp.stack(_measure(criterion, points, *arguments))


def _short_kernel(
    criterion: Criterion, points: Points, arrays: Arrays, step: Arrays, _: Any
) -> jax.Array:
    needed = Probe._fields.index("equation")
    return jnp.stack(_measure(criterion, points, arrays, step, along_tilt=False)[:needed])


def _measure(
    criterion: Criterion, points: Points, arrays: Arrays, step: Arrays, along_tilt: Any
) -> Probe:
    moving, f = criterion.split(arrays)
    geometry, direction = criterion.geometry, tilt(criterion.spec.dim)

    def tangent(x: jax.Array, own: Metric | None) -> jax.Array:
        # A second derivative along this has the same orders of magnitude as the Laplacian.
        signs = jnp.asarray(np.sign(direction), x.dtype)
        if own is None:
            as_laplacian = geometry.metric(x).times(signs)
        else:
            as_laplacian = own.times(signs * jnp.where(own.entries > 0, own.entries, 1) ** -0.5)
        return jnp.where(along_tilt, geometry.velocity(x, direction), as_laplacian)

    def row(point: Points) -> Probe:
        x, metric = point.x, criterion.metric(point)
        moving_along = functools.partial(tangent, own=point.metric)
        at = functools.partial(f, covariates=point.covariates)

        def t(x: jax.Array) -> jax.Array:
            return jax.jvp(lambda m: at(m, x), (moving,), (list(step),))[1]

        value, g = jax.value_and_grad(at, 1)(moving, x)
        statistic, free = jax.value_and_grad(t)(x)
        raised = metric.times(free)
        curvature = derivative(lambda y: derivative(t, y, moving_along(y)), x, moving_along(x))
        equation = point.weight * ((g * raised).sum() + curvature)
        equation += (point.weight_gradient * raised).sum()
        size = jnp.abs(point.weight * (free * raised).sum()) + jnp.abs(equation)
        velocity = geometry.velocity(x, direction)
        covector = geometry.covector(x, axis(point.sample_weight - 1, len(x)))
        lowest = x == x.min()
        # A function of ratios has no flux through the other faces, but its terms round unevenly.
        terms = Metric(*map(jnp.abs, metric)).times(jnp.abs(free))
        is_real = ~(jnp.abs(raised) < _CANCELLED * terms)
        across = jnp.ones((), x.dtype)
        if point.metric is not None:
            across = jnp.where(lowest, metric.entries, 0).max()
        return Probe(
            log_density=value,
            weight=point.weight,
            weight_gradient=jnp.abs(point.weight_gradient).sum()
            + (0 if point.metric is None else jnp.abs(metric.drift).sum()),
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
            flux=jnp.where(lowest & is_real, raised, 0).sum() / jnp.where(across > 0, across, 1),
            across=across,
        )

    return jax.vmap(row)(points)


Finding = TypeVar("Finding")


def found_once(search: Callable[..., Finding], rows: Rows, *inputs: Any) -> Finding:
    """`search(rows, *inputs)`, which may use the model and weight of `rows`, but not their data."""
    numbers, tree = jax.tree.flatten((rows.weight, inputs))
    slot = _slot((search, rows.criterion, rows.floor, tree, fingerprint(numbers)))
    if not slot:
        slot.append(search(rows, *inputs))
    return slot[0]


@functools.lru_cache(maxsize=256)
def _slot(key: Hashable) -> list[Any]:
    return []
