"""The lasso on a quadratic whose matrix is too large to form.

Only the entries of θ in a working set may move, so only their block of W is needed. One product
with W then shows whether any other entry should move too. If so, the set grows.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from jaxscore._sparse.lasso.active_set import OPTIMALITY

# The set grows by half, and by at least this many, so that it is seldom enlarged.
_LEAST_GROWTH = 512


class Quadratic(Protocol):
    """θ'Wθ / 2 - θ'd."""

    @property
    def d(self) -> np.ndarray: ...

    def times(self, theta: np.ndarray) -> np.ndarray:
        """Wθ."""

    def among(self, chosen: np.ndarray) -> Any:
        """These rows and columns of W."""


class Solver(Protocol):
    """The lasso within the set. It is made from, and widened to, `(W, d, penalised)`."""

    theta: np.ndarray

    def widen(self, W: Any, d: np.ndarray, penalised: np.ndarray) -> None: ...
    def solve(self, thresholds: np.ndarray) -> None: ...
    def relaxed(self) -> np.ndarray: ...


class WorkingSet:
    """Minimises the quadratic plus penalty Σ thresholds |θ|, from the last solution.

    It starts with every penalised entry at zero. Those are the ones with a positive threshold.
    With `takes_all`, every entry is in the set from the start.
    """

    def __init__(
        self,
        quadratic: Quadratic,
        thresholds: np.ndarray,
        solver: Callable[..., Solver],
        takes_all: bool = False,
    ):
        self._quadratic, self._thresholds = quadratic, thresholds
        self._chosen = np.flatnonzero((thresholds == 0) | takes_all)
        self._solver = solver(*self._restricted())
        self._accept()

    @property
    def n_selected(self) -> int:
        return int(np.count_nonzero(self._solver.theta * self._thresholds[self._chosen]))

    @property
    def next_penalty(self) -> float:
        """The penalty below which an entry from outside the set would move."""
        return float(self._pull.max())

    def solve(self, penalty: float) -> None:
        while True:
            if self.next_penalty > penalty * (1 + OPTIMALITY):
                self._grow()
            self._solver.solve(penalty * self._thresholds[self._chosen])
            self._accept()
            if self.next_penalty <= penalty * (1 + OPTIMALITY):
                return

    def relaxed(self) -> np.ndarray:
        """The minimum with no penalty, over the entries that the last solution selected."""
        return self._whole(self._solver.relaxed())

    def _accept(self) -> None:
        self.theta = self._whole(self._solver.theta)
        self._pull = np.zeros(len(self.theta))  # the penalty at which each entry outside would move
        if len(self._chosen) < len(self.theta):
            slopes = np.abs(self._quadratic.times(self.theta) - self._quadratic.d)
            slopes[self._chosen] = 0
            np.divide(slopes, self._thresholds, self._pull, where=slopes > 0)

    def _grow(self) -> None:
        """Take in the entries that are nearest to moving."""
        count = max(_LEAST_GROWTH, len(self._chosen) // 2)
        count = min(count, int(np.count_nonzero(self._pull)))
        nearest = np.argpartition(self._pull, -count)[-count:]
        self._chosen = np.concatenate([self._chosen, nearest])
        self._solver.widen(*self._restricted())

    def _restricted(self) -> tuple[Any, np.ndarray, np.ndarray]:
        chosen = self._chosen
        return (
            self._quadratic.among(chosen),
            self._quadratic.d[chosen],
            self._thresholds[chosen] > 0,
        )

    def _whole(self, values: np.ndarray) -> np.ndarray:
        theta = np.zeros(len(self._thresholds))
        theta[self._chosen] = values
        return theta
