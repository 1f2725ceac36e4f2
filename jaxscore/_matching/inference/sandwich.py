"""Sandwich covariances: H⁻¹ Var(∇J) H⁻¹, where H is the Hessian of the objective."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxscore._base.jax_settings import double_precision
from jaxscore._core.engine import curvature, matrix, objective
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.points import Points
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.variance import score_variance
from jaxscore._matching.solvers.cg import Iteration, describe_failure
from jaxscore._matching.solvers.choice import Settings, wants_covariance
from jaxscore._matching.solvers.direct import factorise_problem, suits_device
from jaxscore._matching.solvers.solution import Solution
from jaxscore._solvers.stationarity import invert_hessian
from jaxscore._support.promotion import standard_promotion


class Errors(NamedTuple):
    """The covariance and the inverse Hessian, or else a way to the errors of chosen contrasts."""

    cov: np.ndarray | None = None
    inverse: Any = None
    on_demand: Callable[[np.ndarray], np.ndarray] | None = None
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def sandwich_errors(problem: Problem, solution: Solution, settings: Settings) -> Errors:
    if solution.solver == "cg" and not solution.converged:
        remark = "There are no standard errors, because the solver did not converge."
        return Errors(remarks=(remark,))
    if wants_covariance(problem, settings):
        inverse = inverse_hessian(problem, solution, settings.ridge)
        return Errors(full_covariance(problem, solution.theta, inverse), inverse)
    on_demand = functools.partial(contrast_covariance, problem, solution, settings.ridge)
    remark = (
        f"Standard errors were skipped: the covariance of {problem.size} parameters is too large. "
        "Fit.contrast gives them for chosen parameters."
    )
    return Errors(on_demand=on_demand, remarks=(remark,) if settings.stderr == "auto" else ())


def inverse_hessian(problem: Problem, solution: Solution, ridge: float) -> np.ndarray:
    """Rows of parameters that are not identified are infinite."""
    if solution.inverse is not None:
        return solution.inverse()
    if problem.criterion.structure.affine:
        return factorise_problem(problem, ridge)[0].inverse()
    inverse, flat, _ = invert_hessian(problem, solution.theta, ridge)
    return np.where(flat[:, None], np.inf, inverse)


def full_covariance(problem: Problem, theta: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    flat = np.isinf(inverse.diagonal())
    bread = np.where(flat[:, None], 0, inverse) if flat.any() else inverse
    scale = np.sqrt(np.abs(bread.diagonal())) + (bread.diagonal() == 0)
    bread = bread / scale
    meat = score_variance(problem, theta, scale)
    if suits_device(problem):
        cov = np.array(_product_on_device(*jax.device_put((bread, meat), problem.rows.devices[0])))
    else:
        cov = _product(bread, meat)
    cov += cov.T
    cov /= 2
    np.fill_diagonal(cov, np.where(flat, np.inf, cov.diagonal().clip(0)))
    return cov


def _product(bread: Any, meat: Any) -> Any:
    return bread @ meat @ bread.T


_product_on_device = jax.jit(_product)


def contrast_covariance(
    problem: Problem, solution: Solution, ridge: float, contrasts: np.ndarray
) -> np.ndarray:
    """The covariance of `contrasts @ theta`, by one solve for each if W was never formed."""
    with double_precision(), standard_promotion():
        problem = problem.but(single=False).keeping()
        if solution.solver == "cg":
            runs = list(map(Iteration(problem, ridge).solve, contrasts))
            for run in runs:
                if not run.converged:
                    raise ValueError(describe_failure(run.steps, run.residual))
            solved = np.stack([run.solution for run in runs])
        else:
            used = contrasts.any(axis=0)
            inverse = inverse_hessian(problem, solution, ridge)[used]
            if np.isinf(inverse).any():
                raise ValueError("These parameters are not identified. Hold some with model.fix.")
            solved = contrasts[:, used] @ inverse
        return score_variance(problem, solution.theta, solved)


def reweighted_covariance(weighted: Problem, theta: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The sandwich of the robust equation mean(exp((c θ)'t) score((1 + c) θ)) = 0."""
    refitted = (1 + c) * theta
    W = matrix.whole(weighted, weighted.origin)[0]
    through_weights = weighted.mean(_scores_by_statistics, weighted.criterion.gram_cost, refitted)
    jacobian = W * (1 + c) + through_weights * c
    scales = np.sqrt(np.outer(W.diagonal(), W.diagonal()))
    return full_covariance(weighted, refitted, np.linalg.inv(jacobian / scales) / scales)


def _scores_by_statistics(criterion: Criterion, points: Points, arrays: Arrays) -> jax.Array:
    statistics = curvature.statistics(criterion, points, arrays)
    return objective.scores(criterion, points, arrays) @ statistics.T
