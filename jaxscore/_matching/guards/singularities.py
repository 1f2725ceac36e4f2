"""Rows whose terms in the objective have no finite mean, and what makes them so.

Near a set where a statistic's gradient is infinite, the boundary term vanishes exactly when those
terms have a finite mean, which is when the index of their tail is above 1. The rows give that
index, whatever the estimate is. Outliers make a heavy tail too, so it is only a suspicion, until a
search from the heaviest rows finds the place at which their terms grow without bound.
"""

from typing import NamedTuple

import numpy as np

from jaxscore._core.engine import region
from jaxscore._core.engine.criterion import Arrays
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.moves import moved, normalised, random_steps
from jaxscore._matching.guards.probe import probe_around

# An index of 1 and one of 2, below which only the variance is infinite, each lie about two
# standard errors of its estimate from here.
HEAVY = 1.4
# Below this, a weight that vanishes at a singularity is better, though perhaps not needed.
WORTH_A_WEIGHT = 3.0

_TRIES, _ROUNDS = 256, 5
_LEAST_FIRST_GROWTH, _LEAST_GROWTH = 4, 100  # after one round of the search, and after all
_LEAST_STEEPENING = 10  # of the gradient, over that search
_REACH = 0.5  # of a search: in log u, or as a fraction of the data's spread on the sphere

# For an index k, the 8 most extreme of 32 rows exceed the 8 least by a factor of about exp(2 / k).
_NEAREST, _FEW, _LOG_RATIO = 32, 8, 2.0


class Singularity(NamedTuple):
    """`at_edge` says that the log-density is not finite beyond it."""

    point: np.ndarray
    row: int
    at_edge: bool


def find_singularity(problem: Problem, arrays: Arrays, index: float) -> Singularity | None:
    """A singularity next to this host's heaviest rows, if their tail's index is below `index`."""
    rows, tail = problem.rows, problem.usage.tail
    if not tail.tail_index < index:
        return None
    on_sphere, random = not rows.criterion.geometry.has_boundary, np.random.default_rng(0)
    heaviest = rows.dataset.take(np.array(tail.rows))
    starts = normalised(heaviest.rows, on_sphere)[:, None]
    reach = _REACH * (_spread(rows) / rows.dataset.dim**0.5 if on_sphere else 1)

    def sizes(steps: np.ndarray) -> np.ndarray:
        return _sizes(rows, arrays, moved(starts, steps, on_sphere), heaviest.covariates)

    each, steps = np.arange(len(starts)), np.zeros_like(starts)
    for attempt in range(_ROUNDS):
        tries = random_steps((len(starts), _TRIES, rows.dataset.dim), 1e-9 * reach, reach, random)
        tries = np.clip(steps + tries, -reach, reach)
        found = np.nan_to_num(sizes(tries), nan=0.0)
        if not attempt:
            first = found[:, 0] + np.finfo(float).tiny
        steps, maxima = tries[each, found.argmax(axis=1)][:, None], found.max(axis=1)
        if (maxima > _LEAST_FIRST_GROWTH * first).sum() < 2:
            return None
    # A term that is merely steep goes on growing beyond the reach of the search.
    beyond = sizes(2 * steps)[:, 0]
    singular = (maxima > _LEAST_GROWTH * first) & ~(beyond > maxima / 10)
    # At the tip of a cone only the curvature grows, and that leaves no boundary term.
    pairs = moved(starts, np.concatenate([0 * steps, steps], axis=1), on_sphere)
    probe = probe_around(rows, arrays, pairs, heaviest.covariates)
    before, after = (np.abs(probe.density_derivative) + np.abs(probe.statistic_derivative)).T
    singular &= after > _LEAST_STEEPENING * np.median(before)
    if singular.sum() < 2:
        return None
    best = singular.argmax()
    point = moved(starts, steps, on_sphere)[best, 0]
    return Singularity(point, tail.rows[best], bool(np.isnan(beyond[best])))


def heavy_faces(rows: Rows, arrays: Arrays, suspects: np.ndarray) -> np.ndarray:
    """Which of the suspected parts give a heavy tail as they near zero, in this host's rows."""
    heavy = np.zeros(rows.dataset.dim, bool)
    parts = np.flatnonzero(suspects)
    nearest, values = _nearest_rows(rows, parts)
    enough = np.isfinite(values).all(axis=1) & (values.shape[1] == _NEAREST)
    if not enough.any():
        return heavy
    parts, nearest, values = parts[enough], nearest[enough], values[enough]
    # The farthest of the rows are given the values of the nearest, so that nothing else differs.
    batch = rows.dataset.take(nearest[:, -_FEW:].ravel())
    pairs = normalised(batch.rows, on_sphere=False)[:, None].repeat(2, axis=1)
    pairs[np.arange(len(pairs)), 1, parts.repeat(_FEW)] = values[:, :_FEW].ravel()
    far, near = _sizes(rows, arrays, pairs, batch.covariates).T
    with np.errstate(all="ignore"):
        growth = np.nan_to_num(np.log(near / far), posinf=0, neginf=0)
    heavy[parts] = growth.reshape(-1, _FEW).mean(axis=1) > _LOG_RATIO / HEAVY
    return heavy


def _nearest_rows(rows: Rows, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each part, the rows in which it is smallest but not zero, and its values, in order."""
    numbers, values = np.zeros((len(parts), 0), int), np.zeros((len(parts), 0))
    offset = 0
    for batch in rows.dataset.batches(region.BATCH):
        u = normalised(batch.rows, on_sphere=False).T[parts]
        counted = (u > rows.floor) & (batch.sample_weight > 0)
        values = np.hstack([values, np.where(counted, u, np.inf)])
        numbers = np.hstack([numbers, np.broadcast_to(offset + np.arange(u.shape[1]), u.shape)])
        order = np.argsort(values, axis=1)[:, :_NEAREST]
        numbers, values = (np.take_along_axis(x, order, axis=1) for x in (numbers, values))
        offset += u.shape[1]
    return numbers, values


def _sizes(rows: Rows, arrays: Arrays, points: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """NaN where there is no density."""
    probe = probe_around(rows, arrays, points, covariates)
    exists = np.isfinite(probe.log_density) & region.is_inside(rows.criterion.spec, points)
    return np.where(exists, probe.size, np.nan)


def _spread(rows: Rows) -> float:
    return float(np.sqrt(rows.dataset.sample.rows.var(axis=0).sum()))
