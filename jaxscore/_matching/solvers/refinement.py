"""Iterative refinement: corrections from float32 products, against float64 residuals."""

from collections.abc import Callable

import numpy as np

from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._core.engine.problem import Problem

_MOST_STEPS = 25
_TOLERANCE = 1e-10


def too_ill_conditioned(consequence: str) -> Message:
    cause = f"{consequence} The problem is too ill-conditioned for float32."
    return Message(Kind.PRECISION, cause, Phrase('use {precision="float64"}'))


def refine(
    problem: Problem, ridge: float, solve: Callable[[np.ndarray], np.ndarray], scale: np.ndarray
) -> tuple[np.ndarray, bool, tuple[Message, ...]]:
    """The estimate, whether it converged, and any warning. `solve` approximates W⁻¹."""
    theta, sizes = np.zeros(problem.size), []
    for _ in range(_MOST_STEPS):
        correction = solve(-problem.gradient(theta) - ridge * theta)
        sizes.append(np.linalg.norm(correction / scale))
        if len(sizes) > 1 and not sizes[-1] < sizes[-2]:
            break
        theta += correction
        if sizes[-1] <= _TOLERANCE * sizes[0]:
            break
    # Corrections stall at the rounding of the float64 residual, which may be above the tolerance.
    if not min(sizes) <= 1e-7 * sizes[0]:
        return (
            theta,
            False,
            (too_ill_conditioned("Refinement did not converge, so the estimate is wrong."),),
        )
    return theta, True, ()
