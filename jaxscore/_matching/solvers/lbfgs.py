"""L-BFGS on all rows, for models that are not affine in their parameters.

The host whitens the coordinates now and then, and `descent` takes the steps between.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxscore._base.errors import Kind, Message
from jaxscore._base.progress import Progress, progress
from jaxscore._core.declare.charts import has_strayed, reanchored, ridge_on
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.solvers.cholesky import factorise
from jaxscore._matching.solvers.descent import ROUNDING, Point, Scales, Stretch, descend
from jaxscore._matching.solvers.flatness import MOST_FOR_W, gauss_newton, idle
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
_RUNAWAY = 10  # when J falls without end it does so on a few rows, and its error grows this much
_PATIENCE = 40  # steps with no better held-out objective
_DAMPING = 1e-4  # of W's diagonal, since W is singular for many such models

_RAN_AWAY = Message(
    Kind.NOT_CONVERGED,
    "The optimiser did not converge: it found the objective falling without end on a few rows, as "
    "flexible models allow. The estimate is the best point before that.",
    *AGAINST_OVERFITTING,
)


def solve_lbfgs(
    problem: Problem,
    ridge: float,
    max_steps: int | None,
    cautious: bool = False,
    held_out: HeldOut | None = None,
) -> Solution:
    """A `cautious` run begins with steps that are slower, but less apt to leave for infinity."""
    problem, most = problem.keeping(), max_steps or _MOST_STEPS
    ridge, kept = ridge_on(problem.model, ridge), _STEPS_A_SCALING if held_out else 0
    validation = held_out and Validation(problem, held_out, _PATIENCE, kept)
    steps, safe = 0, list[tuple[Problem, Point]]()
    with progress("L-BFGS") as bar, np.errstate(all="ignore"):
        for charted, stretch in _stretches(problem, ridge, cautious, most, kept, bar):
            trail = stretch.trail[: stretch.steps]
            if validation and (last := validation.last_step(steps, charted.model, trail)):
                return validation.solution("lbfgs", last, most)
            steps += stretch.steps
            safe = [min([*safe, (charted, stretch.safest)], key=lambda one: one[1].bound)]
    if validation:
        return validation.solution("lbfgs", steps, most)

    def judged(problem: Problem, point: Point) -> Solution:
        stopped = Solution(point.theta, "lbfgs", iterations=steps)
        return judge(problem, ridge, stopped, (_without_ridge(point, ridge), point.gradient))

    solution, safest = judged(charted, stretch.last), safe[0][1]
    if solution.converged or not stretch.last.stderr > _RUNAWAY * safest.stderr > 0:
        return solution
    return judged(*safe[0])._replace(converged=False, warnings=(_RAN_AWAY,))


def _without_ridge(point: Point, ridge: Any) -> float:
    return point.value - ridge * point.theta @ point.theta / 2


def _stretches(
    problem: Problem, ridge: Any, cautious: bool, most: int, kept: int, bar: Progress
) -> Iterator[tuple[Problem, Stretch]]:
    """Each with the problem that has its anchors, until a fresh whitening brings no progress."""
    theta, ones = problem.origin, np.ones(problem.size)
    if cautious:  # its first whitening needs J
        point = descend(problem, ridge, theta, _scales(ones, ones), 0, kept, bar).last
    for scaled, length in _stages(cautious):
        root, errors = ones, gradient_errors(problem, theta)
        if scaled:
            root, is_idle = _whitener(problem, theta, point.value, ridge)
            errors = errors.ignoring(is_idle)
        scales = _scales(root, errors.spread)
        stretch = descend(problem, ridge, theta, scales, min(length, most), kept, bar)
        yield problem, stretch
        point, theta, most = stretch.last, stretch.last.theta, most - stretch.steps
        has_stalled = not stretch.steps or (length > 1 and _has_stalled(stretch, errors))
        if not most or (scaled and has_stalled):
            return
        if has_strayed(problem.criterion.spec.layout, theta):
            model, theta = reanchored(problem.model, theta)
            problem = problem.but(model=model)


def _scales(root: np.ndarray, spread: np.ndarray) -> Scales:
    """A root has one shape throughout a run, so that one compiled loop serves."""
    return Scales(np.diag(root) if root.ndim == 1 and len(root) <= MOST_FOR_W else root, spread)


def _has_stalled(stretch: Stretch, errors: GradientErrors) -> bool:
    """Whether a whole stretch, close to a stationary point, got no lower and no closer."""
    first, last = stretch.first, stretch.last
    before, after = errors.distance(first.gradient), errors.distance(last.gradient)
    is_level = first.value - last.value <= ROUNDING * abs(first.value)
    return is_level and before / 2 < after < CLOSE**2


def _stages(cautious: bool) -> Iterator[tuple[bool, int]]:
    """For each stretch of steps, whether it is whitened, and its length."""
    if cautious:
        yield from [(True, 1)] * _CAUTIOUS_STEPS
    else:  # whitening at once lets a flexible model overfit before it fits
        yield False, _UNSCALED_STEPS
    yield from itertools.repeat((True, _STEPS_A_SCALING))


def _whitener(
    problem: Problem, theta: np.ndarray, value: float, ridge: Any
) -> tuple[np.ndarray, np.ndarray]:
    """R with RR' near the inverse of the Gauss-Newton matrix; a vector stands for a diagonal.

    And the parameters that are idle. Scaling those up would send them after rounding errors.
    """
    W, (values, vanishing) = gauss_newton(problem, theta)
    is_idle = idle(problem, theta, value, values + ridge)
    vanishing = vanishing | is_idle
    typical = np.median(values[~vanishing]) if not vanishing.all() else 1.0
    values = np.where(vanishing, typical, values) + ridge
    if W is not None:
        np.fill_diagonal(W, values * (1 + _DAMPING))
        if cholesky := factorise(W):
            return cholesky.scale[:, None] * np.linalg.inv(cholesky.factor), is_idle
    return values**-0.5, is_idle
