"""What conjugate gradients need of W."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxscore._core.engine import matrix
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.guards.identification import not_identified

_FLAT = 1e-10  # curvature, at a unit diagonal
_TAKES_PART = 1e-3  # of the largest entry of a flat direction

Linear = Callable[[np.ndarray], np.ndarray]


class System(NamedTuple):
    """`times` multiplies by W. `improve` approximates (W + ridge I)⁻¹.

    `scale` is about the diagonal of W + ridge I, to the power -1/2.
    """

    times: Linear
    improve: Linear
    scale: np.ndarray


def refuse_if_flat(problem: Problem, direction: np.ndarray, scale: np.ndarray) -> None:
    """Conjugate gradients can converge on a singular W. `direction` is in units of `scale`."""
    if not direction.any():
        return
    direction = direction / np.abs(direction).max()
    step = scale * direction
    if (step * matrix.times(problem.but(single=False), step)).sum() < _FLAT:
        raise not_identified(problem, np.abs(direction) > _TAKES_PART)
