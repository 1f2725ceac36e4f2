"""Sandwich covariances: H⁻¹ Var(∇J) H⁻¹, where H is the Hessian of the objective."""

import jax
import numpy as np

from jaxscore._engine.problem import Problem
from jaxscore._solvers.cg import MOST_STEPS, conjugate_gradients, describe_failure
from jaxscore._solvers.direct import factorise_problem
from jaxscore._solvers.schwarz import precondition
from jaxscore._solvers.solution import Solution
from jaxscore._solvers.stationarity import invert_hessian


def inverse_hessian(problem: Problem, solution: Solution, ridge: float) -> np.ndarray:
    """Rows of parameters that are not identified are infinite."""
    if solution.inverse is not None:
        return solution.inverse()
    if problem.program.structure.affine:
        return factorise_problem(problem, ridge)[0].inverse()
    inverse, flat, _ = invert_hessian(problem, solution.theta, ridge)
    return np.where(flat[:, None], np.inf, inverse)


def full_covariance(problem: Problem, theta: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    flat = np.isinf(inverse.diagonal())
    bread = np.where(flat[:, None], 0, inverse) if flat.any() else inverse
    scale = np.sqrt(np.abs(bread.diagonal())) + (bread.diagonal() == 0)
    bread = bread / scale
    cov = bread @ problem.score_variance(theta, scale) @ bread.T
    cov += cov.T
    cov /= 2
    np.fill_diagonal(cov, np.where(flat, np.inf, cov.diagonal().clip(0)))
    return cov


def contrast_covariance(
    problem: Problem, solution: Solution, ridge: float, contrasts: np.ndarray
) -> np.ndarray:
    """The covariance of `contrasts @ theta`, by one solve for each if W was never formed."""
    with jax.enable_x64(True):
        problem = problem.but(single=False).keeping()
        if solution.solver == "cg":
            preconditioner = precondition(problem, ridge)
            runs = [
                conjugate_gradients(problem, ridge, preconditioner, c, MOST_STEPS)
                for c in contrasts
            ]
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
        return problem.score_variance(solution.theta, solved)
