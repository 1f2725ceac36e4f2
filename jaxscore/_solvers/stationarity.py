"""Judging where an optimiser stopped: is it a minimum, and which parameters does it determine?"""

from typing import NamedTuple

import numpy as np

from jaxscore._core.engine import matrix, objective
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.variance import score_variance
from jaxscore._matching.solvers.solution import Solution
from jaxscore._support.messages import listing

# An estimate within this many standard errors of a stationary point has converged.
CLOSE = 0.05
MOST_FOR_HESSIAN = 1000
_FLAT = 1e-7
_FAR = 10  # times 1 + |the start|: a parameter that went this far to lose its effect ran away


class Gauge(NamedTuple):
    """The sampling error of each entry of the gradient, which gives it a natural scale."""

    spread: np.ndarray

    def distance(self, gradient: np.ndarray) -> float:
        """The largest entry of the gradient, in its own standard errors."""
        return float(np.max(np.abs(gradient) / self.spread))


def gauge_at(problem: Problem, theta: np.ndarray) -> Gauge:
    squares = problem.mean(objective.score_squares, problem.criterion.row_cost, theta)
    spread = np.sqrt(squares / problem.summary.total_weight)
    # A parameter that has no effect, such as a constant, has a gradient of pure rounding error.
    return Gauge(np.maximum(spread, 1e-12 * spread.max() + np.finfo(float).tiny))


def judge(problem: Problem, ridge: float, stopped: Solution) -> Solution:
    """Fill in `converged`, `warnings` and, for a model that is not too large, `inverse`."""
    theta, where = stopped.theta, f"The optimiser stopped after {stopped.iterations} steps"
    gradient = problem.gradient(theta) + ridge * theta
    if not np.isfinite(gradient).all():
        raise ValueError(
            f"{where} at parameters where the objective is not finite. Use a smaller learning "
            "rate or other starting values, or constrain the parameters (through exp, say)."
        )
    distance, inverse, warnings = gauge_at(problem, theta).distance(gradient), None, []
    saddle, degenerate, runaway = False, False, np.zeros(problem.size, bool)
    if problem.size <= MOST_FOR_HESSIAN:
        inverse, flat, saddle = invert_hessian(problem, theta, ridge)
        if not flat.all():
            stderr = np.sqrt(score_variance(problem, theta, inverse).diagonal().clip(1e-300))
            distance = max(distance, (np.abs(inverse @ gradient) / stderr)[~flat].max())
        degenerate = bool(flat.any()) and _is_degenerate(problem, theta)
        runaway = degenerate & flat & (np.abs(theta) > _FAR * (1 + np.abs(problem.origin)))
        if flat.any() and distance <= CLOSE and not saddle and not runaway.any():
            names = listing(problem.labels[i] for i in np.flatnonzero(flat))
            warnings.append(
                f"Not identified, so given infinite standard errors: {names}. Other values give "
                "the same fit. To interpret them, hold some with model.fix."
            )
        inverse[flat] = np.inf
    if runaway.any():
        names = listing(problem.labels[i] for i in np.flatnonzero(runaway))
        warnings.append(
            f"{where} and did not converge: {names} ran away, towards a limit in which the model "
            "loses some of its freedom. Declare starting values nearer the data, or pass "
            "starts=20. If the limit is the best fit, declare that model, or pass ridge=."
        )
    elif not distance <= CLOSE:
        warnings.append(
            f"{where} and did not converge: it is about {distance:.2g} standard errors from a "
            "stationary point. Raise max_steps, or try other starting values. If the estimates "
            "keep growing, the objective has no minimum: pass ridge=."
        )
    elif saddle:
        warnings.append(
            f"{where} and did not converge: it is at a saddle point. Start from small random "
            "values, since a symmetric start, such as all zeros, may have no slope."
        )
    return stopped._replace(
        converged=bool(distance <= CLOSE and not saddle and not runaway.any()),
        inverse=None if inverse is None else lambda: inverse,
        warnings=tuple(warnings),
        degenerate=degenerate,
    )


def _is_degenerate(problem: Problem, theta: np.ndarray) -> bool:
    """Whether W has a lower rank here than near the start. A symmetry lowers it everywhere."""
    if problem.criterion.structure.affine:
        return False
    start = problem.origin
    generic = start + np.random.default_rng(0).uniform(0.05, 0.15, len(start)) * (1 + np.abs(start))

    def rank(theta: np.ndarray) -> int:
        try:
            W, diagonal = matrix.whole(problem, theta)
        except ValueError:  # W overflows there
            return 0
        scale = np.where(diagonal.vanishing, np.inf, diagonal.values) ** -0.5
        values = np.linalg.eigvalsh(W * scale * scale[:, None])
        return int((values > _FLAT * values[-1]).sum())

    return rank(theta) < rank(generic)


def invert_hessian(
    problem: Problem, theta: np.ndarray, ridge: float
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The pseudo-inverse, the parameters in its flat directions, and whether any curve down."""
    hessian = problem.hessian(theta) + ridge * np.eye(problem.size)
    size = np.abs(hessian.diagonal())
    scale = np.where(size > 1e-28 * size.max(), size, size.max() or 1.0) ** -0.5
    values, vectors = np.linalg.eigh(hessian * scale * scale[:, None])
    curved = np.abs(values) > _FLAT * np.abs(values).max()
    kept = scale[:, None] * vectors[:, curved]
    flat = (vectors[:, ~curved] ** 2).sum(axis=1) > 1e-6
    return kept / values[curved] @ kept.T, flat, bool(values[0] < -1e-3 * np.abs(values).max())
