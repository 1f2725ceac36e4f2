"""W in a shorter form, when each statistic has one part or is a product over two.

If t = c v_j(x_j) v_k(x_k) for a pair of parts, then v, its derivative and those of the statistics
of one part say all that a row adds to W: a few numbers a part, where t has one for each pair.
That the statistics are such products is a guess, which the caller must test.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import curvature, hosts
from jaxscore._core.engine.compiling import stacked
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.memory import Cost, device_bytes, is_host
from jaxscore._core.engine.points import Points
from jaxscore._core.engine.problem import Problem
from jaxscore._core.structure.analysis import Structure

_MOST_SINGLES = 4  # for one part
_LEAST_FILL = 0.9  # of all pairs; each one that is missing may cost a solver a step
_SHARE_OF_MEMORY = 4  # the features are kept if they take no more than one part in this many
_KEPT_ON_CPU = 2**30  # bytes


class Pairing(NamedTuple):
    """Which statistics go with which parts. The methods work in NumPy or in JAX.

    Attributes:
        table: (p, p). The statistic of each pair of parts, or -1.
        singles: (m, p). The statistics of each part alone, padded with -1.
        places: (q,). Where each statistic is in those two, flattened and joined.
        hubs: Two parts that are paired with every part that is paired at all.
    """

    table: Any
    singles: Any
    places: Any
    hubs: Any

    @property
    def is_paired(self) -> np.ndarray:
        return np.asarray((self.table[self.hubs] >= 0).any(axis=0))

    def split(self, theta: Any) -> tuple[Any, Any]:
        """A symmetric matrix of the pairs' entries, and the (m, p) entries of the singles."""
        padded = theta.__array_namespace__().pad(theta, (0, 1))
        return padded[self.table], padded[self.singles]

    def join(self, matrix: Any, singles: Any) -> Any:
        """A vector again."""
        xp = matrix.__array_namespace__()
        return xp.concatenate([matrix.ravel(), singles.ravel()])[self.places]


class Features(NamedTuple):
    """Of a chunk. Axes are the devices, then any several, the parts, and last the rows.

    With w the row's weight, `slopes` is sqrt(w) dv/dx and `singles` is sqrt(w) dt/dx.
    """

    values: jax.Array
    slopes: jax.Array
    singles: jax.Array
    factors: jax.Array  # of the metric
    weight: jax.Array
    diagonal: Any  # of the metric, if each row has its own

    def diagonal_or(self, constant: jax.Array) -> jax.Array:
        return constant[:, None] if self.diagonal is None else self.diagonal


class Sums(NamedTuple):
    """What is summed over the rows as their features are found. D is diag(dv/dx)."""

    metric: Any  # w D M D
    pairs: Any  # ∇J at θ = 0, less the part that `metric` gives, and before adding its transpose
    singles: Any  # ∇J there


@functools.lru_cache(maxsize=32)
def _pairing_of(structure: Structure) -> Pairing | None:
    """None unless the statistics are singles, and one for nearly every pair of some parts."""
    support, sizes = structure.support, structure.support.sizes
    if not structure.affine or not np.isin(sizes, (1, 2)).all() or not (sizes == 2).any():
        return None
    p, pairs, alone = support.shape[1], np.flatnonzero(sizes == 2), support.among(sizes == 1)
    first, second = support.among(sizes == 2).parts.reshape(-1, 2).T
    table = np.full((p, p), -1)
    table[first, second] = table[second, first] = pairs
    degrees = (table >= 0).sum(axis=1)
    count = np.count_nonzero(degrees)
    hubs = np.flatnonzero(degrees == count - 1)[:2]
    are_distinct = degrees.sum() == 2 * len(pairs)
    is_full = len(hubs) == 2 and degrees.sum() >= _LEAST_FILL * count * (count - 1)
    if not (are_distinct and is_full) or alone.degrees.max() > _MOST_SINGLES:
        return None
    singles = np.full((max(alone.degrees.max(), 1), p), -1)
    singles[alone.positions(), alone.parts] = np.flatnonzero(sizes == 1)
    places = np.empty(len(sizes), np.int32)
    places[pairs] = first * p + second
    places[singles[singles >= 0]] = p * p + np.flatnonzero(singles >= 0)
    return Pairing(np.int32(table), np.int32(singles), places, hubs)


@dataclasses.dataclass(frozen=True, eq=False)
class ShortForm:
    """A problem's W and d by its `Features`, which are `kept` on the devices if there is room.

    `c` is each pair's statistic at the point where every v is 1, which defines v. For the singles
    it is 1. `metric` is the mean of w D M D.
    """

    problem: Problem
    pairing: Pairing
    c: np.ndarray
    metric: np.ndarray
    d: np.ndarray
    kept: list[Features] | None

    def mean(self, term: Callable[..., Any], *arguments: Any) -> Any:
        """Of `term(chunk, metric, *arguments)`, a sum over the rows of a chunk, in NumPy."""
        problem, total = self.problem, None
        arguments = problem.rows.everywhere((_constant_metric(problem.criterion), *arguments))
        for chunk in self.kept or (own for own, _ in _each_chunk(problem, self.pairing, self.c)):
            total = _add(term, total, chunk, arguments)
        return _mean(problem, total)

    def times(self, vector: np.ndarray) -> np.ndarray:
        half, singles = self.mean(_times, *self.pairing.split(self.c * vector))
        return self.c * self.pairing.join(half + half.T, singles)

    def products(self, in_single: bool) -> Callable[[Any], Any]:
        """`times` by the kept features: a `Partial` that compiled code can call, on one host."""
        problem, dtype = self.problem, np.float32 if in_single else np.float64
        chunks = stacked([_cast(chunk, problem.weight_unit, dtype) for chunk in self.kept or ()])
        metric = [np.asarray(x, dtype) for x in _constant_metric(problem.criterion)]
        unit = np.float64(problem.weight_unit / problem.summary.total_weight)
        rest = problem.rows.everywhere((metric, self.pairing, self.c, unit))
        times = Partial(_stack_times, chunks, *rest)
        if jax.process_count() == 1:
            return times
        return lambda vector: hosts.add_up(np.asarray(_call(times, vector)))


def short_form(problem: Problem) -> ShortForm | None:
    """None unless the statistics involve the parts as pairs and singles do."""
    pairing, devices = _pairing_of(problem.criterion.structure), problem.rows.devices
    if pairing is None or problem.criterion.geometry.extra_factors(problem.model.dim):
        return None
    with jax.default_device(devices[0]):
        t = _at_reference(problem.criterion, arrays_at(problem.model, problem.origin))
    c = np.where(pairing.places < pairing.table.size, np.asarray(t), 1)
    if not (np.isfinite(c) & (c != 0)).all():
        return None
    room = device_bytes(devices[0]) // _SHARE_OF_MEMORY * len(devices)
    room = min(room, _KEPT_ON_CPU) if is_host(devices[0]) else room
    has_room = all(hosts.gather(8 * problem.rows.n * _numbers_a_row(pairing) <= room))
    kept, total = [], None
    for features, sums in _each_chunk(problem, pairing, c):
        kept += [features] * has_room
        total = _add(_as_it_is, total, sums, ())
    metric, half, singles = _mean(problem, total)
    d = -c * pairing.join(half + half.T + 2 * metric, singles)
    return ShortForm(problem, pairing, c, metric, d, kept or None)


def _each_chunk(
    problem: Problem, pairing: Pairing, c: np.ndarray
) -> Iterator[tuple[Features, Sums]]:
    arguments = arrays_at(problem.model, problem.origin), pairing.split(c)[0][pairing.hubs]
    cost = Cost(_numbers_a_row(pairing), least_rows=1024)
    return (chunk for _, chunk in problem.rows.each_on_device(_features, cost, *arguments))


def _mean(problem: Problem, total: Any) -> Any:
    sums = hosts.add_up(jax.tree.map(np.asarray, total))
    return jax.tree.map(lambda x: x / problem.summary.total_weight, sums)


@functools.lru_cache(maxsize=32)
def _constant_metric(criterion: Criterion) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal of M, unless each row has its own, and the signs of its factors."""
    metric = jax.jit(lambda: criterion.geometry.metric(_reference(criterion)[0]))()
    return np.asarray(metric.diagonal), np.asarray(metric.signs)


def _numbers_a_row(pairing: Pairing) -> int:
    """v, its slope, the singles and up to two factors."""
    return pairing.singles.size + 4 * pairing.singles.shape[1]


@jax.jit(static_argnums=0, donate_argnums=1)
@jax.default_matmul_precision("highest")
def _add(term: Callable[..., Any], total: Any, chunk: Any, arguments: Any) -> Any:
    by_device = jax.vmap(lambda own: term(own, *arguments))(chunk)
    sums = jax.tree.map(lambda x: jnp.float64(x).sum(axis=0), by_device)
    return sums if total is None else jax.tree.map(jnp.add, total, sums)


def _as_it_is(sums: Sums) -> Sums:
    return sums


def _stack_times(
    chunks: Features, metric: Any, pairing: Pairing, c: Any, unit: Any, vector: jax.Array
) -> jax.Array:
    size = jnp.abs(c * vector).max()  # keeps float32 in range
    parts = pairing.split((c * vector / size).astype(chunks.values.dtype))
    half, singles = jax.lax.scan(
        lambda total, chunk: (_add(_times, total, chunk, (metric, *parts)), None),
        tuple(jnp.zeros(part.shape) for part in parts),
        chunks,
    )[0]
    return unit * size * c * pairing.join(half + half.T, singles)


@jax.jit
def _call(times: Partial, vector: jax.Array) -> jax.Array:
    return times(vector)


def _times(chunk: Features, metric: Any, matrix: jax.Array, singles: jax.Array) -> Any:
    """The pairs' result is still to be added to its transpose."""
    diagonal, signs = metric
    g = chunk.slopes * (matrix @ chunk.values)
    g += sum(slopes * own[:, None] for slopes, own in zip(chunk.singles, singles, strict=True))
    Mg = chunk.diagonal_or(diagonal) * g
    for sign, factor in zip(signs, chunk.factors, strict=True):
        Mg += factor * (sign * (factor * g).sum(axis=0))
    return (Mg * chunk.slopes) @ chunk.values.T, (Mg * chunk.singles).sum(axis=-1)


@jax.jit(static_argnums=2)
def _cast(chunk: Features, unit: float, dtype: Any) -> Features:
    """With the weight measured in `unit`s, so that float32 does not underflow."""
    scaled = chunk._replace(slopes=chunk.slopes / unit**0.5, singles=chunk.singles / unit**0.5)
    return jax.tree.map(lambda x: x.astype(dtype), scaled)


def _reference(criterion: Criterion) -> tuple[jax.Array, Any]:
    """A point at which no statistic is likely to vanish, and covariates for it."""
    x = criterion.geometry.locate(jnp.linspace(1, 1.7, criterion.spec.dim), jnp.zeros(()))
    shape = criterion.covariate_shape
    return x, None if shape is None else jnp.ones(shape)


@jax.jit(static_argnums=0)
def _at_reference(criterion: Criterion, arrays: Arrays) -> jax.Array:
    moving, f = criterion.split(arrays)
    return criterion.spec.layout.pull(jax.grad(f)(moving, *_reference(criterion)))


def _features(
    criterion: Criterion, points: Points, arrays: Arrays, c: jax.Array
) -> tuple[Features, Sums]:
    pairing, (moving, f) = _pairing_of(criterion.structure), criterion.split(arrays)
    assert pairing is not None
    is_hub = np.arange(criterion.spec.dim) == pairing.hubs[:, None]
    spokes = pairing.table[pairing.hubs]
    spokes = np.where(spokes < 0, spokes.max(), spokes)  # scaled to 0 below

    def values(x: jax.Array) -> jax.Array:
        """With a hub at the reference, its statistics are c v. The second gives the first's v."""
        first, second = (
            curvature.statistics(criterion, points._replace(x=held), arrays, own)
            for held, own in zip(
                jnp.where(is_hub[:, None], _reference(criterion)[0], x),
                (spokes[0], spokes[1, pairing.hubs[:1]]),
                strict=True,
            )
        )
        scale = jnp.where(pairing.is_paired, 1 / jnp.where(is_hub[0], c[1], c[0]), 0)
        return scale[:, None] * jnp.where(is_hub[0, :, None], second, first)

    def terms(x: jax.Array) -> jax.Array:
        """(1 + m, p, rows): v, and then the singles."""
        entries = pairing.singles.clip(0).ravel()
        singles = curvature.statistics(criterion, points._replace(x=x), arrays, entries)
        singles = singles.reshape(*pairing.singles.shape, -1)
        singles = jnp.where(pairing.singles[..., None] >= 0, singles, 0)
        return jnp.concatenate([values(x)[None], singles])

    def with_slopes(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Each term has one part, so one direction serves them all."""
        return jax.jvp(terms, (x,), (jnp.ones_like(x),))

    def force(point: Points) -> jax.Array:
        """What multiplies a statistic's gradient in the row's term of ∇J."""
        metric, g = criterion.metric(point), jax.grad(f, 1)(moving, point.x, point.covariates)
        pushed = metric.times(point.weight * g + point.weight_gradient)
        return point.sample_weight * (pushed + point.weight * metric.drift)

    (own, slopes), (_, bends) = jax.jvp(with_slopes, (points.x,), (jnp.ones_like(points.x),))
    w, metric = points.row_weight, jax.vmap(criterion.metric, out_axes=-1)(points)
    entries = metric.diagonal + (metric.signs[:, None] * metric.factors**2).sum(axis=0)
    scores = slopes * jax.vmap(force, out_axes=-1)(points) + bends * entries * w
    v, slopes = own[0], slopes * jnp.sqrt(w)
    DMD = jnp.diag((metric.diagonal * slopes[0] ** 2).sum(axis=1))
    for sign, along in zip(metric.signs, metric.factors * slopes[0], strict=True):
        DMD += (sign * along) @ along.T
    diagonal = None if points.metric is None else metric.diagonal
    return (
        Features(v, slopes[0], slopes[1:], metric.factors, w, diagonal),
        Sums(DMD, scores[0] @ v.T, scores[1:].sum(axis=-1)),
    )
