"""Judging where an optimiser stopped: is it a minimum, and which parameters does it determine?"""

from typing import NamedTuple

import numpy as np

from jaxscore._base.errors import BadArgument, Kind, Message, Phrase
from jaxscore._base.messages import listing
from jaxscore._core.declare.charts import ridge_on
from jaxscore._core.engine import objective
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.variance import score_variance
from jaxscore._matching.guards.identification import infinite_errors
from jaxscore._matching.solvers.flatness import (
    MOST_FOR_W,
    gauss_newton,
    idle,
    invert_hessian,
    rank_of_w,
)
from jaxscore._matching.solvers.solution import Solution

# An estimate within this many standard errors of a stationary point has converged.
CLOSE = 0.05
MOST_FOR_HESSIAN = 1000
_FAR = 10  # times 1 + |the start|: a parameter that went this far to lose its effect ran away
_FEWEST_TO_OVERFIT = 10  # parameters
_SLOPPY = 1e-4  # of W's largest eigenvalue
_FEW_ROWS = 3  # a mean that is within this many standard errors of 0 may rest on ten rows

AGAINST_OVERFITTING = (
    Phrase("pass some other rows as {validation=}, to stop where they are fitted best"),
    Phrase("pass {ridge=} to give the objective a minimum"),
)


class GradientErrors(NamedTuple):
    """The sampling error of each entry of the gradient, which gives it a natural scale."""

    spread: np.ndarray

    def distance(self, gradient: np.ndarray) -> float:
        """The largest entry of the gradient, in its own standard errors."""
        return float(np.max(np.abs(gradient) / self.spread))

    def ignoring(self, chosen: np.ndarray) -> "GradientErrors":
        return GradientErrors(np.where(chosen, np.inf, self.spread))


def gradient_errors(problem: Problem, theta: np.ndarray) -> GradientErrors:
    squares = problem.mean(objective.score_squares, problem.criterion.row_cost, theta)
    spread = np.sqrt(squares / problem.summary.total_weight)
    # A parameter that has no effect, such as a constant, has a gradient of pure rounding error.
    return GradientErrors(np.maximum(spread, 1e-12 * spread.max() + np.finfo(float).tiny))


def judge(
    problem: Problem, ridge: float, stopped: Solution, known: tuple[float, np.ndarray] | None = None
) -> Solution:
    """Fill in `converged`, `warnings` and, for a model that is not too large, `inverse`.

    `known` is J there and the gradient with its ridge, if the optimiser has them.
    """
    theta, where = stopped.theta, f"The optimiser stopped after {stopped.iterations} steps"
    ridge = ridge_on(problem.model, ridge)
    value, gradient = known or (None, problem.gradient(theta) + ridge * theta)
    if not np.isfinite(gradient).all():
        raise BadArgument(
            f"{where} at parameters where the objective is not finite.",
            "use a smaller learning rate or other starting values, or constrain the parameters "
            "(with shapes.Positive, say)",
        )
    errors, curved = gradient_errors(problem, theta), None
    distance = errors.distance(gradient)
    flat = runaway = np.zeros(problem.size, bool)
    if problem.size <= MOST_FOR_HESSIAN:
        curved = invert_hessian(problem, theta, ridge, value)
        flat, distance = curved.is_flat, errors.ignoring(curved.is_idle).distance(gradient)
        if not flat.all():
            stderr = np.sqrt(score_variance(problem, theta, curved.inverse).diagonal().clip(1e-300))
            distance = max(distance, (np.abs(curved.inverse @ gradient) / stderr)[~flat].max())
    degenerate = bool(flat.any()) and _is_degenerate(problem, theta)
    if curved and flat.any():
        is_far = np.abs(theta) > _FAR * (1 + np.abs(problem.origin))
        runaway = (degenerate & flat & is_far) | _has_gone_idle(problem, curved.is_idle, is_far)

    failure, is_near = None, distance <= CLOSE
    may_overfit = not is_near and _may_overfit(problem, theta)
    if runaway.any() and not may_overfit:
        failure = _ran_away(where, listing(problem.labels[i] for i in np.flatnonzero(runaway)))
    elif not is_near:
        failure = _unfinished(where, distance, may_overfit)
    elif curved and curved.is_saddle:
        failure = Message(
            Kind.NOT_CONVERGED,
            f"{where} and did not converge: it is at a saddle point.",
            "start from small random values, since a symmetric start, such as all zeros, may "
            "have no slope",
        )
    unidentified = (infinite_errors(problem.labels, flat),) if flat.any() else ()
    return stopped._replace(
        converged=failure is None,
        inverse=None if curved is None else lambda: curved.inverse,
        warnings=(failure,) if failure else unidentified,
        degenerate=degenerate,
        model=problem.model if problem.criterion.spec.layout.is_local.any() else None,
        flat=curved.flat if curved and flat.any() else None,
    )


def _ran_away(where: str, names: str) -> Message:
    return Message(
        Kind.NOT_CONVERGED,
        f"{where} and did not converge: {names} ran away, towards a limit in which the model loses "
        "some of its freedom, and the rows do not determine where. If that limit is the best fit, "
        "it is the model to declare.",
        "declare starting values nearer the data",
        Phrase("pass {starts=20}"),
        Phrase("pass {ridge=}"),
        Phrase("for the shares of modes that are far apart, use {fit_likelihood}"),
    )


def _unfinished(where: str, distance: float, may_overfit: bool) -> Message:
    cause = (
        f"{where} and did not converge: it is about {distance:.2g} standard errors from a "
        "stationary point."
    )
    if may_overfit:
        cause += " A model this flexible may have no minimum, and only overfit as it goes on."
        return Message(Kind.NOT_CONVERGED, cause, *AGAINST_OVERFITTING)
    return Message(
        Kind.NOT_CONVERGED,
        f"{cause} If the estimates keep growing, the objective has no minimum.",
        Phrase("raise {max_steps}"),
        "try other starting values",
        Phrase("pass {ridge=} to give it one"),
    )


def _may_overfit(problem: Problem, theta: np.ndarray) -> bool:
    """Whether many parameters nearly stand in for each other, as in a neural energy."""
    if problem.criterion.structure.affine or problem.size < _FEWEST_TO_OVERFIT:
        return False
    if problem.size > MOST_FOR_W:
        return True
    value, stderr, _ = problem.value_and_gradient(theta)
    rests_on_few_rows = 0 < -value < _FEW_ROWS * stderr
    return rests_on_few_rows or rank_of_w(problem, theta, _SLOPPY) < problem.size


def _near_start(problem: Problem) -> np.ndarray:
    """The start itself may be special, as all zeros is."""
    start = problem.origin
    return start + np.random.default_rng(0).uniform(0.05, 0.15, len(start)) * (1 + np.abs(start))


def _has_gone_idle(problem: Problem, is_idle: np.ndarray, is_far: np.ndarray) -> np.ndarray:
    """As opposed to having had no effect from the first, like a constant."""
    if not is_idle.any():
        return is_idle
    theta = _near_start(problem)
    try:
        values, vanishing = gauss_newton(problem, theta)[1]
    except ValueError:  # W overflows there
        return is_idle & is_far
    was_idle = vanishing | idle(problem, theta, problem.value_and_gradient(theta)[0], values)
    return is_idle & (is_far | ~was_idle)


def _is_degenerate(problem: Problem, theta: np.ndarray) -> bool:
    """Whether W has a lower rank here than near the start. A symmetry lowers it everywhere."""
    if problem.criterion.structure.affine:
        return False
    return rank_of_w(problem, theta) < rank_of_w(problem, _near_start(problem))
