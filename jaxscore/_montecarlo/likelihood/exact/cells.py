"""The domain as a box, and the integral of a density over one cell of it.

The sphere's coordinates are angles. Those of the simplex are the inverse sinh of stick-breaking
logits, in which a power of u decays doubly exponentially, however near its beta is to -1.
A cell has Lobatto's rule along each axis. That has nodes on the walls, so no jump hides beside one.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from jaxscore._core.declare.specification import Specification
from jaxscore._core.geometry.moves import LOG_FLOOR
from jaxscore._montecarlo.likelihood.kernels import continued

NODES = 12  # along each axis of a cell
REACH = 14.0  # sinh of it is 6e5, which holds the tail of a beta as low as -0.9999
_BISECTIONS = 30  # for the edge of a support
_ZOOMS = 3  # for a sliver of it between two nodes; each looks five times as closely


def _lobatto() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On [0, 1]: the nodes, the weights, and what gives the last two Legendre coefficients."""
    last = legendre.Legendre.basis(NODES - 1)
    nodes = np.concatenate([[-1], last.deriv().roots().real, [1]])
    coefficients = np.linalg.inv(legendre.legvander(nodes, NODES - 1))
    return (nodes + 1) / 2, coefficients[0], coefficients[-2:]


_FRACTIONS, _WEIGHTS, _TAIL = _lobatto()


class Cell(NamedTuple):
    low: Any
    high: Any
    covariates: Any


class Survey(NamedTuple):
    """What the nodes say of a cell. All are logarithms.

    Attributes:
        mass: The integral.
        errors: A bound on its error along each axis.
        volume: The integral of 1.
        peak: How high the density seems to get, between the nodes too.
        rim: The highest integrand at the end of a tail of the simplex.
    """

    mass: Any
    errors: Any
    volume: Any
    peak: Any
    rim: Any


def first_walls(spec: Specification) -> list[np.ndarray]:
    """Where each axis is cut to begin with."""
    if spec.on != "sphere":
        return [np.array([-REACH, -3, 0, 3, REACH])] * (spec.dim - 1)
    return [np.linspace(0, np.pi, 3)] * (spec.dim - 2) + [np.linspace(-np.pi, np.pi, 5)]


def coordinates(spec: Specification, points: np.ndarray) -> np.ndarray:
    """Of the samplers' points: the inverse of `_locate`."""
    if spec.on != "sphere":
        remainders = np.logaddexp.accumulate(points[:, :0:-1], axis=1)[:, ::-1]
        return np.arcsinh(points[:, :-1] - remainders)
    z = points @ _tilt(spec.dim).T
    remainders = np.sqrt(np.cumsum(z[:, :0:-1] ** 2, axis=1)[:, ::-1])
    remainders[:, -1] = z[:, -1]
    return np.arctan2(remainders, z[:, :-1])


def log_mass(spec: Specification, arrays: list[Any], cell: Cell) -> jax.Array:
    """The integral over a cell that has some mass, for differentiating in the parameters."""
    points, log_jacobian, _ = _nodes(spec, cell)
    heights = _heights(spec, jax.lax.stop_gradient(arrays), points, cell)
    # Where there is no density the derivative may be NaN, so a sound point stands in.
    exists, best = heights > -jnp.inf, points.reshape(-1, spec.dim)[heights.argmax()]
    heights = _heights(spec, arrays, jnp.where(exists[..., None], points, best), cell)
    log_weights = jnp.where(exists, log_jacobian, -jnp.inf) + np.log(_weights(heights.ndim))
    return jax.nn.logsumexp(heights + log_weights)


def survey(spec: Specification, arrays: list[Any], cell: Cell) -> Survey:
    points, log_jacobian, has_hole = _nodes(spec, cell)
    heights, d = _heights(spec, arrays, points, cell), spec.dim - 1
    log_integrand = heights + log_jacobian
    top = jnp.nan_to_num(log_integrand.max(), neginf=0)
    integrand = jnp.exp(log_integrand - top)
    mass = (integrand * _weights(d)).sum()

    def error_along(axis: int) -> jax.Array:
        tail = jnp.abs(jnp.moveaxis(integrand, axis, -1) @ _TAIL.T).sum(axis=-1)
        return (tail * _weights(d - 1)).sum()

    errors = jnp.stack([error_along(axis) for axis in range(d)]).at[-1].add(has_hole * mass)
    peak = functools.reduce(lambda lines, _: _summits(lines), range(d), heights)
    # Mass between the nodes is charged to the axis along which the density bends most.
    bends = [jnp.abs(jnp.diff(heights, 2, axis)) for axis in range(d)]
    roughest = jnp.stack([jnp.nan_to_num(bend, posinf=0).max() for bend in bends]).argmax()
    is_tail = (points.min(axis=-1) < LOG_FLOOR).all()  # a power law, which hides nothing
    unseen = jnp.where(
        (np.arange(d) == roughest) & ~is_tail, jnp.nan_to_num(peak - heights.max()), 0
    )
    rims = [
        jnp.where(jnp.abs(wall[axis]) >= REACH, log_integrand.take(end, axis).max(), -jnp.inf)
        for axis in range(d)
        for wall, end in [(cell.low, 0), (cell.high, NODES - 1)]
    ]
    return Survey(
        top + jnp.log(mass),
        top + jnp.log(errors) + unseen,
        log_jacobian.max(),
        peak,
        jnp.stack(rims).max(),
    )


def _heights(spec: Specification, arrays: list[Any], points: jax.Array, cell: Cell) -> jax.Array:
    # Where two parts are below the floor, a quadratic in log u may rise along one of them.
    at_each = jax.vmap(lambda point: continued(spec, arrays, point, cell.covariates, False))
    heights = at_each(points.reshape(-1, spec.dim)).reshape(points.shape[:-1])
    return jnp.where(heights < jnp.inf, heights, -jnp.inf)


def _summits(heights: jax.Array) -> jax.Array:
    """The top of each line along the last axis, by parabolas through three nodes at a time.

    A log-density is smooth where the density is a spike, so this sees a spike between the nodes.
    """
    gaps = np.diff(_FRACTIONS)
    slopes = jnp.diff(heights) / gaps
    bend = jnp.diff(slopes) / (gaps[:-1] + gaps[1:])
    slope = slopes[..., :-1] + bend * gaps[:-1]
    shift = -slope / (2 * bend)
    is_between = (bend < 0) & (shift > -gaps[:-1]) & (shift < gaps[1:])
    tops = jnp.where(is_between, heights[..., 1:-1] + slope * shift / 2, -jnp.inf)
    return jnp.maximum(tops.max(axis=-1), heights.max(axis=-1))


def _weights(d: int) -> np.ndarray:
    return functools.reduce(np.multiply.outer, [_WEIGHTS] * d, np.ones(()))


def _nodes(spec: Specification, cell: Cell) -> tuple[jax.Array, jax.Array, Any]:
    """The points on a grid, the log Jacobian from the unit cube, and if a support has a hole."""
    widths, d = cell.high - cell.low, spec.dim - 1
    axes = [
        (cell.low[axis] + widths[axis] * _FRACTIONS).reshape(-1, *[1] * (d - 1 - axis))
        for axis in range(d)
    ]
    length, has_hole = widths[-1], jnp.array(False)
    if spec.support is not None:

        def margin(last: jax.Array) -> jax.Array:
            return _least_margin(spec, _locate(spec, [*axes[:-1], last])[0])

        start, end, has_hole = _inside(margin, jnp.broadcast_to(axes[-1], (NODES,) * d))
        length = end - start
        axes[-1] = start + length * _FRACTIONS
    points, log_jacobian = _locate(spec, axes)
    log_jacobian += jnp.log(widths[:-1]).sum() + jnp.log(length)
    return points, jnp.broadcast_to(log_jacobian, points.shape[:-1]), has_hole


def _locate(spec: Specification, axes: list[Any]) -> tuple[Any, Any]:
    """The samplers' points at coordinates that broadcast together, and the log Jacobian."""
    entries: list[Any] = []
    log_jacobian: Any = 0.0
    if spec.on == "sphere":
        left: Any = 1.0
        for power, angle in zip(range(spec.dim - 2, -1, -1), axes, strict=True):
            entries.append(left * jnp.cos(angle))
            left = left * jnp.sin(angle)
            log_jacobian += power * jnp.log(jnp.abs(jnp.sin(angle))) if power else 0.0
        columns = zip([*entries, left], _tilt(spec.dim), strict=True)
        return sum(entry[..., None] * row for entry, row in columns), log_jacobian
    left = 0.0
    for x in axes:
        growth = jnp.exp(x)
        logit = (growth - 1 / growth) / 2
        spare = jnp.log(1 + jnp.exp(-jnp.abs(logit)))
        entries.append(left + jnp.minimum(logit, 0) - spare)
        left = left - jnp.maximum(logit, 0) - spare
        log_jacobian += jnp.log(growth - logit)
    return jnp.stack(jnp.broadcast_arrays(*entries, left), axis=-1), log_jacobian


@functools.cache
def _tilt(p: int) -> np.ndarray:
    """A rotation that keeps the nodes off the axes and planes where a function may be singular."""
    return np.linalg.qr(np.random.default_rng(0).normal(size=(p, p)))[0]


def _least_margin(spec: Specification, points: jax.Array) -> jax.Array:
    flat = points.reshape(-1, spec.dim)
    if spec.on != "sphere":
        flat = jnp.exp(jnp.maximum(flat, LOG_FLOOR) * (0.5 if spec.on == "orthant" else 1.0))
    least = jax.vmap(spec.margins)(flat).min(axis=1).reshape(points.shape[:-1])
    return jnp.where(jnp.isnan(least), -jnp.inf, least)


def _inside(margin: Callable[[jax.Array], jax.Array], x: jax.Array) -> tuple[jax.Array, ...]:
    """Where each line of nodes enters and leaves a support, so that its rule can end there too."""
    margins = margin(x)
    is_inside = margins > 0
    is_whole = is_inside.all(axis=-1, keepdims=True)

    def zoom(state: tuple[jax.Array, jax.Array], _: None) -> Any:
        """Towards the least margin of a line that seems whole, and the greatest of any other."""
        x, margins = state
        best = jnp.where(is_whole, -margins, margins).argmax(axis=-1, keepdims=True)
        ends = jnp.take_along_axis(x, (best + np.array([-1, 1])).clip(0, NODES - 1), axis=-1)
        x = ends[..., :1] + jnp.diff(ends) * np.linspace(0, 1, NODES)
        return (x, margin(x)), None

    (near, near_margins), _ = jax.lax.scan(zoom, (x, margins), length=_ZOOMS)
    has_hole = (is_whole & (near_margins <= 0)).any()
    seen = jnp.concatenate([x, near], axis=-1)
    is_inside = jnp.concatenate([is_inside, near_margins > 0], axis=-1)
    first = seen.min(axis=-1, keepdims=True, where=is_inside, initial=jnp.inf)
    last = seen.max(axis=-1, keepdims=True, where=is_inside, initial=-jnp.inf)
    before = jnp.where(x < first, x, x[..., :1]).max(axis=-1, keepdims=True)
    after = jnp.where(x > last, x, x[..., -1:]).min(axis=-1, keepdims=True)

    def bisect(_: int, pair: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        middle = (pair[0] + pair[1]) / 2
        is_in = margin(middle) > 0
        return jnp.where(is_in, middle, pair[0]), jnp.where(is_in, pair[1], middle)

    pair = jnp.concatenate([first, last], axis=-1), jnp.concatenate([before, after], axis=-1)
    edges, _ = jax.lax.fori_loop(0, _BISECTIONS, bisect, pair)
    edges = jnp.where(first <= last, edges, x[..., :: NODES - 1])
    return edges[..., :1], edges[..., 1:], has_hole
