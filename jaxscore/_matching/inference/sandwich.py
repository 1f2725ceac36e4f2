"""Sandwich covariances: H⁻¹ Var(∇J) H⁻¹, where H is the Hessian of the objective."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxscore._base.errors import Message, NotIdentified, Phrase, Refusal
from jaxscore._base.jax_settings import double_precision, standard_promotion
from jaxscore._core.engine import combining, curvature, matrix
from jaxscore._core.engine.combining import Mixing
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.points import Points
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.variance import score_variance
from jaxscore._matching.inference.covariance import Covariance
from jaxscore._matching.linalg import Flat, involved, sandwich
from jaxscore._matching.solvers.cg import Iteration, describe_failure
from jaxscore._matching.solvers.choice import Settings, wants_covariance
from jaxscore._matching.solvers.direct import factorise_problem, suits_device
from jaxscore._matching.solvers.flatness import invert_hessian
from jaxscore._matching.solvers.solution import Solution


class Errors(NamedTuple):
    """The uncertainty of an estimate.

    Attributes:
        cov: Its covariance, or else `on_demand` is a way to that of chosen contrasts.
        inverse: The inverse Hessian, or in general the inverse of the Jacobian of the estimating
            equations, transposed. A vector stands for a diagonal.
        monte_carlo: The part of each standard error that comes from drawing.
        rank: How many directions of θ are identified, if not all are.
        identified: If so, what gives errors to the functions of θ that are identified.
    """

    cov: np.ndarray | None = None
    inverse: Any = None
    on_demand: Callable[[np.ndarray], np.ndarray] | None = None
    remarks: tuple[str, ...] = ()
    warnings: tuple[Message, ...] = ()
    kind: str = "sandwich"
    monte_carlo: np.ndarray | None = None
    rank: int | None = None
    identified: Covariance | None = None


def sandwich_errors(problem: Problem, solution: Solution, settings: Settings) -> Errors:
    if solution.is_matrix_free and not solution.converged:
        remark = "There are no standard errors, because the solver did not converge."
        return Errors(remarks=(remark,))
    if solution.held_out is not None and settings.stderr is not True:
        remark = "There are no standard errors, which assume a minimum of the rows' own objective."
        return Errors(remarks=(remark,))
    problem = solution.charted(problem)
    if wants_covariance(problem, settings):
        inverse, flat = _pseudo_inverse(problem, solution, settings.ridge)
        errors = Errors(full_covariance(problem, solution.theta, inverse), inverse)
        return errors if flat is None else _with_infinities(errors, flat)
    on_demand = functools.partial(contrast_covariance, problem, solution, settings.ridge)
    remark = (
        f"Standard errors were skipped: the covariance of {problem.size} parameters is too large. "
        "Fit.contrast gives them for chosen parameters."
    )
    return Errors(on_demand=on_demand, remarks=(remark,) if settings.stderr == "auto" else ())


def inverse_hessian(problem: Problem, solution: Solution, ridge: float) -> np.ndarray:
    """Of an affine model."""
    return _pseudo_inverse(problem, solution, ridge)[0]


def _pseudo_inverse(
    problem: Problem, solution: Solution, ridge: float
) -> tuple[np.ndarray, Flat | None]:
    """Of the Hessian, and its flat directions if it has any."""
    if solution.inverse is not None:
        return solution.inverse(), solution.flat
    if problem.criterion.structure.affine:
        return factorise_problem(problem, ridge)[0].inverse(), None
    inverse, flat, *_ = invert_hessian(problem, solution.theta, ridge)
    return inverse, flat if flat.directions.size else None


def _with_infinities(errors: Errors, flat: Flat) -> Errors:
    """For the entries of θ that are not identified."""
    assert errors.cov is not None
    is_flat = involved(flat.directions)
    cov = np.where(is_flat | is_flat[:, None], 0, errors.cov)
    cov[is_flat, is_flat] = np.inf
    inverse = np.where(is_flat[:, None], np.inf, errors.inverse)
    return errors._replace(cov=cov, inverse=inverse, identified=Covariance(errors.cov, flat))


def full_covariance(problem: Problem, theta: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.abs(inverse.diagonal())) + (inverse.diagonal() == 0)
    bread = inverse / scale
    meat = score_variance(problem, theta, scale)
    if suits_device(problem):
        cov = np.array(jax.jit(sandwich)(*jax.device_put((bread, meat), problem.rows.devices[0])))
    else:
        cov = sandwich(bread, meat)
    np.fill_diagonal(cov, cov.diagonal().clip(0))
    return cov


def contrast_covariance(
    problem: Problem, solution: Solution, ridge: float, contrasts: np.ndarray
) -> np.ndarray:
    """The covariance of `contrasts @ theta`, by one solve for each if W was never formed."""
    with double_precision(), standard_promotion():
        problem = problem.but(single=False).keeping()
        if solution.is_matrix_free:
            runs = list(map(Iteration(problem, ridge).solve, contrasts))
            for run in runs:
                if not run.converged:
                    raise Refusal(describe_failure(run.steps, run.residual))
            solved = np.stack([run.solution for run in runs])
        else:
            used = contrasts.any(axis=0)
            inverse, flat = _pseudo_inverse(problem, solution, ridge)
            if flat is not None and flat.changes(contrasts).any():
                raise NotIdentified(
                    "These parameters are not identified.", Phrase("hold some with {model.fix}")
                )
            solved = contrasts[:, used] @ inverse[used]
        return score_variance(problem, solution.theta, solved)


def reweighted_errors(weighted: Problem, theta: np.ndarray, c: np.ndarray) -> Errors:
    """The sandwich of the robust equation mean(exp((c θ)'t) score((1 + c) θ)) = 0."""
    refitted = (1 + c) * theta
    W = matrix.whole(weighted, weighted.origin)[0]
    through_weights = weighted.mean(
        _scores_by_statistics, weighted.joint_cost, refitted, weighted.mixing
    )
    jacobian = W * (1 + c) + through_weights * c
    scales = np.sqrt(np.outer(W.diagonal(), W.diagonal()))
    inverse = np.linalg.inv(jacobian / scales) / scales
    return Errors(full_covariance(weighted, refitted, inverse), inverse.T)


def _scores_by_statistics(
    criterion: Criterion, points: Points, arrays: Arrays, mixing: Mixing | None
) -> jax.Array:
    statistics = curvature.statistics(criterion, points, arrays)
    return combining.scores(criterion, points, arrays, mixing) @ statistics.T
