"""L-BFGS on all rows, for models that are not affine in their parameters."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
import optax

from jaxscore._base.progress import progress
from jaxscore._core.engine import matrix
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.solvers.cholesky import factorise
from jaxscore._matching.solvers.solution import Solution
from jaxscore._solvers.stationarity import Gauge, gauge_at, judge

_MOST_STEPS = 1000
_UNSCALED_STEPS, _STEPS_A_SCALING = 15, 50
_CAUTIOUS_STEPS = 30  # of Gauss-Newton, which keeps the fitted scores on a straight path
_TOLERANCE = 1e-7
_CAUTION = 8  # standard errors added to J, to rank the points of a run that overfits
_MOST_TO_WHITEN, _DAMPING = 500, 1e-4
_RAN_AWAY = (
    "The optimiser did not converge: it found the objective falling without end on a few rows, as "
    "flexible models allow. The estimate is the best point before that. Pass ridge= to give the "
    "objective a minimum."
)

_DIRECTION = optax.scale_by_lbfgs(memory_size=20)
_start, _next_direction = jax.jit(_DIRECTION.init), jax.jit(_DIRECTION.update)


class _Point(NamedTuple):
    theta: np.ndarray
    value: float
    stderr: float
    gradient: np.ndarray


def solve_lbfgs(
    problem: Problem, ridge: float, max_steps: int | None, cautious: bool = False
) -> Solution:
    """A `cautious` run begins with steps that are slower, but less apt to leave for infinity."""
    problem, most = problem.keeping(), max_steps or _MOST_STEPS

    def evaluate(theta: np.ndarray) -> _Point:
        value, stderr, gradient = problem.value_and_gradient(theta)
        return _Point(theta, value + ridge * theta @ theta / 2, stderr, gradient + ridge * theta)

    point = safest = evaluate(problem.origin)
    steps = 0
    with progress("L-BFGS") as bar, np.errstate(all="ignore"):
        for scaled, length in _stages(cautious):
            root = _whitener(problem, point.theta, ridge) if scaled else np.ones(problem.size)
            descent, before = _descend(evaluate, point, root, gauge_at(problem, point.theta)), steps
            for point in itertools.islice(descent, min(length, most - steps)):
                safest = min(safest, point, key=lambda p: p.value + _CAUTION * p.stderr)
                steps += 1
                bar.update()
            if steps == most or (scaled and steps == before):
                break
    solution = judge(problem, ridge, Solution(point.theta, "lbfgs", iterations=steps))
    # When J falls without end it does so on a few rows, and its standard error soars.
    if solution.converged or not point.stderr > 10 * safest.stderr > 0:
        return solution
    solution = judge(problem, ridge, solution._replace(theta=safest.theta))
    return solution._replace(converged=False, warnings=(_RAN_AWAY,))


def _stages(cautious: bool) -> Iterator[tuple[bool, int]]:
    """For each stretch of steps, whether it is whitened, and its length."""
    if cautious:
        yield from [(True, 1)] * _CAUTIOUS_STEPS
    else:  # whitening at once lets a flexible model overfit before it fits
        yield False, _UNSCALED_STEPS
    yield from itertools.repeat((True, _STEPS_A_SCALING))


def _whitener(problem: Problem, theta: np.ndarray, ridge: float) -> np.ndarray:
    """R with RR' near the inverse of the Gauss-Newton matrix; a vector stands for a diagonal."""
    if problem.size > _MOST_TO_WHITEN:
        values, vanishing = matrix.diagonal(problem, theta)
        W = None
    else:
        W, (values, vanishing) = matrix.whole(problem, theta)
    typical = np.median(values[~vanishing]) if not vanishing.all() else 1.0
    values = np.where(vanishing, typical, values) + ridge
    if W is not None:
        np.fill_diagonal(W, values * (1 + _DAMPING))  # W is singular for many such models
        if cholesky := factorise(W):
            return cholesky.scale[:, None] * np.linalg.inv(cholesky.factor)
    return values**-0.5


def _descend(
    evaluate: Callable[[np.ndarray], _Point], point: _Point, root: np.ndarray, gauge: Gauge
) -> Iterator[_Point]:
    """Steps in the whitened coordinates, until the gradient vanishes or no step helps."""
    times = np.matmul if root.ndim == 2 else np.multiply
    position = np.zeros_like(point.theta)
    state = _start(position)
    while gauge.distance(point.gradient) >= _TOLERANCE:
        whitened = times(root.T, point.gradient)
        ascent, state = _next_direction(whitened, state, position)
        # With no history yet, the whitened gradient is the Gauss-Newton step.
        direction = -(np.asarray(ascent) if position.any() else whitened)
        found = _line_search(evaluate, point, times(root, direction))
        if found is None:
            return
        point, position = found[0], position + found[1] * direction
        yield point


def _line_search(
    evaluate: Callable[[np.ndarray], _Point], start: _Point, direction: np.ndarray
) -> tuple[_Point, float] | None:
    """A step that meets the Wolfe conditions, or the approximate ones of Hager and Zhang (2005).

    Those judge by slopes when values are too close to compare. They must: zeros can add a huge
    constant to the objective. The searches in optax also need all rows inside one traced function.
    """
    slope = start.gradient @ direction
    if not slope < 0:
        return None
    low, high, length, best = 0.0, np.inf, 1.0, None
    for _ in range(60):
        point = evaluate(start.theta + length * direction)
        rise, end_slope = point.value - start.value, point.gradient @ direction
        level = rise <= 1e-12 * abs(start.value) and end_slope <= -0.8 * slope
        if not (np.isfinite(rise + end_slope) and (rise <= 1e-4 * length * slope or level)):
            high = length
        elif end_slope < 0.9 * slope:
            low, best = length, (point, length)
        else:
            return point, length
        length = 4 * low if high == np.inf else (low + high) / 2 if low else high / 4
    return best
