"""What every solver returns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxscore._base.errors import Message
from jaxscore._core.declare.model import Model
from jaxscore._core.engine.combining import Mixing
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.linalg import Flat


class Solution(NamedTuple):
    """`inverse` gives the inverse Hessian, if the solver has it, leaving out any `flat` directions.

    `degenerate` says that parameters which matter elsewhere have no effect at `theta`.
    `model` is that to which `theta` belongs, if the solver has moved the anchor of a direction.
    """

    theta: np.ndarray
    solver: str
    converged: bool = True
    iterations: int | None = None
    inverse: Callable[[], np.ndarray] | None = None
    warnings: tuple[Message, ...] = ()
    degenerate: bool = False
    mixing: Mixing | None = None  # of a combination of weights
    is_matrix_free: bool = False  # then W may be too large to form
    model: Model | None = None
    flat: Flat | None = None
    held_out: float | None = None  # the objective of validation rows, if they chose `theta`

    def charted(self, problem: Problem) -> Problem:
        """`problem`, with the model to which `theta` belongs."""
        return problem if self.model is None else problem.but(model=self.model)
