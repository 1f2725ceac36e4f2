"""A penalised objective, and walks along its path."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from jaxscore._sparse.lasso.working_set import Quadratic, Solver, WorkingSet

_LEAST_RATIO = 1e-3  # of the largest penalty; below it a path no longer changes
_PILOT_STEP = 0.7  # between the penalties of the coarse walk that finds the path's range


@dataclasses.dataclass(frozen=True)
class Penalised:
    """The quadratic plus penalty Σ thresholds |θ|, and the solver that suits it.

    If its W `is_formed`, the solver takes all of that at once.
    """

    quadratic: Quadratic
    thresholds: np.ndarray
    solver: Callable[..., Solver]
    is_formed: bool = False

    @property
    def empty(self) -> np.ndarray:
        """The minimum with every penalised entry at zero."""
        return self._start[0]

    def walk(self, penalties: Iterable[float], most: int) -> Iterator[WorkingSet]:
        """The solver at each penalty, until one has more than `most` penalised entries."""
        lasso = WorkingSet(self.quadratic, self.thresholds, self.solver, self.is_formed)
        for penalty in penalties:
            lasso.solve(penalty)
            yield lasso
            if lasso.n_selected > most:
                return

    def descending(self, step: float) -> np.ndarray:
        """From the least penalty that keeps the model empty."""
        return self._start[1] * step ** np.arange(np.log(_LEAST_RATIO) / np.log(step) + 1)

    def penalties(self, count: int, most: int) -> np.ndarray:
        """From the empty model to about `most` entries, which a coarse walk finds."""
        coarse = self.descending(_PILOT_STEP)
        sizes = [lasso.n_selected for lasso in self.walk(coarse, most)]
        least = coarse[-1]
        if sizes[-1] > most:
            ends = np.log(coarse[len(sizes) - 2 : len(sizes)])
            least = np.exp(np.interp(most, sizes[-2:], ends))
        return np.geomspace(coarse[0], least, count)

    @functools.cached_property
    def _start(self) -> tuple[np.ndarray, float]:
        """The empty model, and the least penalty that keeps it empty."""
        lasso = WorkingSet(self.quadratic, self.thresholds, self.solver)
        return lasso.theta, lasso.next_penalty
