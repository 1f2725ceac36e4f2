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

from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import curvature, hosts
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.memory import Cost, device_bytes
from jaxscore._core.engine.points import Points
from jaxscore._core.engine.problem import Problem
from jaxscore._core.structure.analysis import Structure

_MOST_SINGLES = 4  # for one part
_LEAST_FILL = 0.9  # of all pairs; each one that is missing may cost a solver a step
_SHARE_OF_MEMORY = 4  # the features are kept if they take no more than one part in this many
_KEPT_ON_CPU = 2**30  # bytes


@dataclasses.dataclass(frozen=True, eq=False)
class Pairing:
    """Which statistics go with which parts.

    Attributes:
        pairs: The statistics of two parts, which are `first` and `second`.
        singles: (m, p). The statistics of each part alone, padded with -1.
        hubs: Two parts that are paired with every part that is paired at all.
        spokes: (2, p). The statistic of each hub and each part, or -1.
    """

    pairs: np.ndarray
    first: np.ndarray
    second: np.ndarray
    singles: np.ndarray
    hubs: np.ndarray
    spokes: np.ndarray

    @property
    def is_paired(self) -> np.ndarray:
        return np.asarray((self.spokes >= 0).any(axis=0))

    def spread(self, by_pair: np.ndarray) -> np.ndarray:
        """A symmetric matrix of parts."""
        matrix = np.zeros((self.singles.shape[1],) * 2)
        matrix[self.first, self.second] = matrix[self.second, self.first] = by_pair
        return matrix

    def split(self, theta: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A matrix of the pairs' entries times `c`, and the (m, p) entries of the singles."""
        singles = np.where(self.singles >= 0, theta[self.singles], 0)
        return self.spread(c * theta[self.pairs]), singles

    def join(self, matrix: Any, singles: Any, c: np.ndarray) -> np.ndarray:
        """A vector again, with the pairs' entries times `c`."""
        used = self.singles >= 0
        theta = np.empty(len(self.pairs) + used.sum())
        theta[self.pairs] = c * np.asarray(matrix)[self.first, self.second]
        theta[self.singles[used]] = np.asarray(singles)[used]
        return theta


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
    return Pairing(pairs, first, second, singles, hubs, table[hubs])


@dataclasses.dataclass(frozen=True, eq=False)
class ShortForm:
    """A problem's W by its `Features`, which are `kept` on the devices if there is room.

    `c` is each pair's statistic at the point where every v is 1, which defines v.
    """

    problem: Problem
    pairing: Pairing
    c: np.ndarray
    kept: list[Features] | None = None
    unit: float = 1.0  # of the weight

    def mean(self, term: Callable[..., Any], *arguments: Any) -> Any:
        """Of `term(chunk, metric, *arguments)`, a sum over the rows of a chunk, in NumPy."""
        problem, total = self.problem, None
        dtype = self.kept[0].values.dtype if self.kept else np.float64
        arguments = jax.tree.map(lambda x: np.asarray(x, dtype), (self._metric, *arguments))
        arguments = problem.rows.everywhere(arguments)
        for chunk in self.kept or self._features():
            total = _add(term, total, chunk, arguments)
        scale = self.unit / problem.summary.total_weight
        return jax.tree.map(lambda x: scale * x, hosts.add_up(jax.tree.map(np.asarray, total)))

    def times(self, vector: np.ndarray) -> np.ndarray:
        size = np.abs(vector).max() or 1.0  # keeps float32 in range
        half, singles = self.mean(_times, *self.pairing.split(vector / size, self.c))
        return size * self.pairing.join(half + half.T, singles, self.c)

    def in_single(self) -> "ShortForm":
        """The kept features in float32."""
        unit = self.problem.weight_unit
        kept = [_in_single(chunk, unit) for chunk in self.kept or ()]
        return dataclasses.replace(self, kept=kept, unit=unit)

    @functools.cached_property
    def _metric(self) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal of M, unless each row has its own, and the signs of its factors."""
        metric = self.problem.criterion.geometry.metric(_reference(self.problem.criterion)[0])
        return np.asarray(metric.diagonal), np.asarray(metric.signs)

    def _features(self) -> Iterator[Features]:
        problem, pairing = self.problem, self.pairing
        layout, arrays = problem.criterion.spec.layout, arrays_at(problem.model, problem.origin)
        steps = [layout.push(1.0 * np.isin(np.arange(layout.size), s)) for s in pairing.singles]
        arguments = arrays, steps, pairing.spread(self.c)[pairing.hubs]
        cost = Cost(_numbers_a_row(pairing), least_rows=1024)
        return (chunk for _, chunk in problem.rows.each_on_device(_features, cost, *arguments))


def short_form(problem: Problem) -> ShortForm | None:
    """None unless the statistics involve the parts as pairs and singles do."""
    pairing, devices = _pairing_of(problem.criterion.structure), problem.rows.devices
    if pairing is None or problem.criterion.geometry.extra_factors(problem.model.dim):
        return None
    with jax.default_device(devices[0]):
        t = _at_reference(problem.criterion, arrays_at(problem.model, problem.origin))
    c = np.asarray(t)[pairing.pairs]
    if not (np.isfinite(c) & (c != 0)).all():
        return None
    form = ShortForm(problem, pairing, c)
    room = device_bytes(devices[0]) // _SHARE_OF_MEMORY * len(devices)
    room = min(room, _KEPT_ON_CPU) if devices[0].platform == "cpu" else room
    if all(hosts.gather(8 * problem.rows.n * _numbers_a_row(pairing) <= room)):
        return dataclasses.replace(form, kept=list(form._features()))
    return form


def _numbers_a_row(pairing: Pairing) -> int:
    """v, its slope, the singles and up to two factors."""
    return pairing.singles.size + 4 * pairing.singles.shape[1]


@jax.jit(static_argnums=0, donate_argnums=1)
@jax.default_matmul_precision("highest")
def _add(term: Callable[..., Any], total: Any, chunk: Features, arguments: Any) -> Any:
    by_device = jax.vmap(lambda own: term(own, *arguments))(chunk)
    sums = jax.tree.map(lambda x: jnp.float64(x).sum(axis=0), by_device)
    return sums if total is None else jax.tree.map(jnp.add, total, sums)


def _times(chunk: Features, metric: Any, matrix: jax.Array, singles: jax.Array) -> Any:
    """The pairs' result is still to be added to its transpose."""
    diagonal, signs = metric
    g = chunk.slopes * (matrix @ chunk.values)
    g += sum(slopes * own[:, None] for slopes, own in zip(chunk.singles, singles, strict=True))
    Mg = chunk.diagonal_or(diagonal) * g
    for sign, factor in zip(signs, chunk.factors, strict=True):
        Mg += factor * (sign * (factor * g).sum(axis=0))
    return (Mg * chunk.slopes) @ chunk.values.T, (Mg * chunk.singles).sum(axis=-1)


@jax.jit
def _in_single(chunk: Features, unit: float) -> Features:
    scaled = chunk._replace(slopes=chunk.slopes / unit**0.5, singles=chunk.singles / unit**0.5)
    return jax.tree.map(jnp.float32, scaled)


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
    criterion: Criterion, points: Points, arrays: Arrays, steps: list[Arrays], c: jax.Array
) -> Features:
    pairing, (moving, f) = _pairing_of(criterion.structure), criterion.split(arrays)
    assert pairing is not None
    is_hub = np.arange(criterion.spec.dim) == pairing.hubs[:, None]
    spokes = np.where(pairing.spokes < 0, pairing.pairs[0], pairing.spokes)  # scaled to 0 below
    root = jnp.sqrt(points.row_weight)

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

    def slopes_along(step: Arrays) -> jax.Array:
        def t(x: jax.Array, covariates: Any) -> jax.Array:
            return jax.jvp(lambda m: f(m, x, covariates), (moving,), (list(step),))[1]

        return jax.vmap(jax.grad(t), out_axes=-1)(points.x, points.covariates)

    v, slopes = jax.jvp(values, (points.x,), (jnp.ones_like(points.x),))
    metric = jax.vmap(criterion.metric, out_axes=-1)(points)
    diagonal = None if points.metric is None else metric.diagonal
    singles = jnp.stack([slopes_along(step) for step in steps])
    return Features(v, root * slopes, root * singles, metric.factors, points.row_weight, diagonal)
