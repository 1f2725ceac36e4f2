"""L-BFGS on all rows, for models that are not affine in their parameters."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from jaxscore._base.errors import Kind, Message
from jaxscore._base.progress import progress
from jaxscore._core.declare.charts import has_strayed, reanchored, ridge_on
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.solvers.cholesky import factorise
from jaxscore._matching.solvers.flatness import gauss_newton, idle
from jaxscore._matching.solvers.solution import Solution
from jaxscore._matching.solvers.stationarity import (
    AGAINST_OVERFITTING,
    CLOSE,
    GradientErrors,
    gradient_errors,
    judge,
)
from jaxscore._matching.solvers.validation import HeldOut, Validation

_MOST_STEPS = 1000
_UNSCALED_STEPS, _STEPS_A_SCALING = 15, 50  # whitening forms W, so it is renewed seldom
_CAUTIOUS_STEPS = 30  # of Gauss-Newton, which keeps the fitted scores on a straight path
_TOLERANCE = 1e-7  # of the gradient, in its own standard errors
_CAUTION = 8  # standard errors added to J, to rank the points of a run that overfits
_RUNAWAY = 10  # when J falls without end it does so on a few rows, and its error grows this much
_PATIENCE = 40  # steps with no better held-out objective
_STILL = 1e-14  # of θ: a step this short is a rounding error
_DAMPING = 1e-4  # of W's diagonal, since W is singular for many such models
_MEMORY = 20  # past steps; a pass over the rows costs far more than remembering one

# Wolfe's conditions at their usual constants: a step gains this much of what its slope promised,
# and ends on a slope that is at most this much as steep.
_DECREASE, _CURVATURE = 1e-4, 0.9
_ROUNDING = 1e-12  # of J: values this close cannot be compared
_OVERSHOOT = 0.8  # of the slope; a parabola that ends less steeply uphill than this has fallen
_GROWTH, _MOST_TRIALS = 4, 60  # until a step is bracketed; then enough halvings to reach rounding
# In a constraint's coordinates. A longer step may end where a scale is 0, and nothing has a slope.
_LONGEST = 1.0

_RAN_AWAY = Message(
    Kind.NOT_CONVERGED,
    "The optimiser did not converge: it found the objective falling without end on a few rows, as "
    "flexible models allow. The estimate is the best point before that.",
    *AGAINST_OVERFITTING,
)

_DIRECTION = optax.scale_by_lbfgs(memory_size=_MEMORY)
_start, _next_direction = jax.jit(_DIRECTION.init), jax.jit(_DIRECTION.update)


class _Point(NamedTuple):
    theta: np.ndarray
    value: float
    stderr: float
    gradient: np.ndarray
    problem: Problem  # whose model has the anchors that `theta` turns from


def solve_lbfgs(
    problem: Problem,
    ridge: float,
    max_steps: int | None,
    cautious: bool = False,
    held_out: HeldOut | None = None,
) -> Solution:
    """A `cautious` run begins with steps that are slower, but less apt to leave for infinity."""
    problem, most = problem.keeping(), max_steps or _MOST_STEPS
    ridge, steps = ridge_on(problem.model, ridge), 0
    validation = held_out and Validation(problem, held_out, _PATIENCE)
    point = safest = _evaluate(problem, ridge, problem.origin)
    with progress("L-BFGS") as bar, np.errstate(all="ignore"):
        path = itertools.islice(_path(point, ridge, cautious), most)
        for steps, point in enumerate(path, 1):
            safest = min(safest, point, key=lambda p: p.value + _CAUTION * p.stderr)
            bar.update()
            if validation and validation.is_over(steps, point.problem.model, point.theta):
                break
    if validation:
        return validation.solution("lbfgs", steps, most)
    solution = judge(point.problem, ridge, Solution(point.theta, "lbfgs", iterations=steps))
    if solution.converged or not point.stderr > _RUNAWAY * safest.stderr > 0:
        return solution
    solution = judge(safest.problem, ridge, solution._replace(theta=safest.theta))
    return solution._replace(converged=False, warnings=(_RAN_AWAY,))


def _evaluate(problem: Problem, ridge: Any, theta: np.ndarray) -> _Point:
    value, stderr, gradient = problem.value_and_gradient(theta)
    penalty = ridge * theta @ theta / 2
    return _Point(theta, value + penalty, stderr, gradient + ridge * theta, problem)


def _path(point: _Point, ridge: Any, cautious: bool) -> Iterator[_Point]:
    """The point after each step, until a fresh whitening brings no progress."""
    layout = point.problem.criterion.spec.layout
    for scaled, length in _stages(cautious):
        first, problem = point, point.problem
        root, errors = np.ones(problem.size), gradient_errors(problem, point.theta)
        if scaled:
            root, is_idle = _whitener(point, ridge)
            errors = errors.ignoring(is_idle)
        evaluate = functools.partial(_evaluate, problem, ridge)
        for point in itertools.islice(_descend(evaluate, first, root, errors), length):
            yield point
            if has_strayed(layout, point.theta):
                model, theta = reanchored(problem.model, point.theta)
                point = _evaluate(problem.but(model=model), ridge, theta)
                break
        if scaled and (point is first or (length > 1 and _has_stalled(first, point, errors))):
            return


def _has_stalled(first: _Point, last: _Point, errors: GradientErrors) -> bool:
    """Whether a whole stretch, close to a stationary point, got no lower and no closer."""
    before, after = errors.distance(first.gradient), errors.distance(last.gradient)
    is_level = first.value - last.value <= _ROUNDING * abs(first.value)
    return is_level and before / 2 < after < CLOSE**2


def _stages(cautious: bool) -> Iterator[tuple[bool, int]]:
    """For each stretch of steps, whether it is whitened, and its length."""
    if cautious:
        yield from [(True, 1)] * _CAUTIOUS_STEPS
    else:  # whitening at once lets a flexible model overfit before it fits
        yield False, _UNSCALED_STEPS
    yield from itertools.repeat((True, _STEPS_A_SCALING))


def _whitener(point: _Point, ridge: Any) -> tuple[np.ndarray, np.ndarray]:
    """R with RR' near the inverse of the Gauss-Newton matrix; a vector stands for a diagonal.

    And the parameters that are idle. Scaling those up would send them after rounding errors.
    """
    W, (values, vanishing) = gauss_newton(point.problem, point.theta)
    is_idle = idle(point.problem, point.theta, point.value, values + ridge)
    vanishing = vanishing | is_idle
    typical = np.median(values[~vanishing]) if not vanishing.all() else 1.0
    values = np.where(vanishing, typical, values) + ridge
    if W is not None:
        np.fill_diagonal(W, values * (1 + _DAMPING))
        if cholesky := factorise(W):
            return cholesky.scale[:, None] * np.linalg.inv(cholesky.factor), is_idle
    return values**-0.5, is_idle


def _descend(
    evaluate: Callable[[np.ndarray], _Point],
    point: _Point,
    root: np.ndarray,
    errors: GradientErrors,
) -> Iterator[_Point]:
    """Steps in the whitened coordinates, until the gradient vanishes or no step helps."""
    times = np.matmul if root.ndim == 2 else np.multiply
    position = np.zeros_like(point.theta)
    state = _start(position)
    while errors.distance(point.gradient) >= _TOLERANCE:
        whitened = times(root.T, point.gradient)
        ascent, state = _next_direction(whitened, state, position)
        # With no history yet, the whitened gradient is the Gauss-Newton step.
        direction = -(np.asarray(ascent) if position.any() else whitened)
        found = _line_search(evaluate, point, times(root, direction))
        if found is None or np.allclose(found[0].theta, point.theta, _STILL, 0):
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
    is_constrained = start.problem.criterion.spec.layout.is_constrained
    longest = _LONGEST / np.abs(direction[is_constrained]).max(initial=0)
    low, high, length, best = 0.0, np.inf, min(1.0, longest), None
    for _ in range(_MOST_TRIALS):
        point = evaluate(start.theta + length * direction)
        rise, end_slope = point.value - start.value, point.gradient @ direction
        has_fallen = rise <= _DECREASE * length * slope
        is_level = rise <= _ROUNDING * abs(start.value) and end_slope <= -_OVERSHOOT * slope
        if not (np.isfinite(rise + end_slope) and (has_fallen or is_level)):
            high = length
        elif end_slope < _CURVATURE * slope and length < longest:
            low, best = length, (point, length)
        else:
            return point, length
        length = _GROWTH * low if high == np.inf else (low + high) / 2 if low else high / _GROWTH
        length = min(length, longest)
    return best
