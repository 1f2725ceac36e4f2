"""What every solver returns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Solution(NamedTuple):
    """`inverse` gives the inverse Hessian, if the solver has it.

    `degenerate` says that parameters which matter elsewhere have no effect at `theta`.
    """

    theta: np.ndarray
    solver: str
    converged: bool = True
    iterations: int | None = None
    inverse: Callable[[], np.ndarray] | None = None
    warnings: tuple[str, ...] = ()
    degenerate: bool = False
