"""The second step of the generalised method of moments, from the first weight's estimate."""

import numpy as np

from jaxscore._base.errors import Kind, Message, NotIdentified, Phrase
from jaxscore._core.declare.weight import ByInformation
from jaxscore._core.engine import combining, matrix
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.linalg import whitener
from jaxscore._matching.solvers.solution import Solution

_ROWS_AN_EQUATION = 25  # a rule of thumb: the bias of the errors grows as equations / rows
_MOST_STEPS = 50
_TOLERANCE = 1e-6  # of a standard error
_FLAT = 1e-7  # an eigenvalue of an optimiser's Hessian at a unit diagonal, as in `flatness`


def solve_combined(problem: Problem, first: Solution, ridge: float) -> Solution:
    """Broyden's method, of which an affine model needs one step."""
    theta, is_affine = first.theta, problem.criterion.structure.affine
    jacobians = [jacobian_of(own, theta) for own in problem.of_each_weight()]
    R = (whitener(jacobians[0]) if is_affine else whitener(jacobians[0], _FLAT)).T
    first = first._replace(
        warnings=(*first.warnings, *_check_rows(problem, len(R) * len(jacobians)))
    )
    G = np.vstack([R @ jacobian @ R.T for jacobian in jacobians])
    gram = problem.joint_terms(theta, R, 0.5)[1]
    rows, mean = combining.efficient_rows(
        gram, G, R, isinstance(problem.combination, ByInformation)
    )
    unwhiten = jacobians[0] @ R.T
    mixing = combining.Mixing(problem.others, R, unwhiten @ rows)

    penalised = np.eye(len(R)) + ridge * R @ R.T
    spread = np.sqrt(gram.diagonal()[: len(R)] / problem.summary.n)
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(penalised, mean + ridge * R @ theta)
        theta = theta - R.T @ step
        if is_affine or not (np.abs(step) > _TOLERANCE * spread).any():
            break
        mean = rows @ problem.joint_terms(theta, R, 1.0)[0][: len(G)]
        penalised = penalised - np.outer(mean + ridge * R @ theta, step) / (step @ step)
    if is_affine or (np.abs(step) <= _TOLERANCE * spread).all():
        return first._replace(theta=theta, mixing=mixing)
    failure = Message(
        Kind.NOT_CONVERGED,
        "The combined equations have no solution near the first weight's estimate, so this is "
        "that estimate. The rows may hardly determine some parameter, or the model may not suit "
        "the table.",
        "use one weight",
    )
    return first._replace(warnings=(*first.warnings, failure))


def jacobian_of(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """That of the problem's equations in θ, with any mixing held."""
    if problem.mixing is not None:
        each = [
            problem.mixing.whitener @ jacobian_of(one, theta) for one in problem.of_each_weight()
        ]
        return problem.mixing.matrix @ np.vstack(each)
    if problem.criterion.structure.affine:
        return matrix.whole(problem.but(single=False), theta)[0]
    return problem.hessian(theta)


def _check_rows(problem: Problem, equations: int) -> list[Message]:
    n = problem.usage.n_used
    if n <= equations:
        raise NotIdentified(
            f"Too few rows to combine these weights: the covariance of their {equations} "
            f"equations needs more rows than that, and the data have {n}.",
            "use one weight",
            Phrase("hold some parameters with {model.fix}"),
        )
    if n >= _ROWS_AN_EQUATION * equations or isinstance(problem.combination, ByInformation):
        return []
    overfits = (
        f"These weights give {equations} equations, and there are {n} rows. With under "
        f"{_ROWS_AN_EQUATION} rows an equation they overfit, and the errors are too small."
    )
    return [Message(Kind.SMALL_SAMPLE, overfits, "use one weight")]
