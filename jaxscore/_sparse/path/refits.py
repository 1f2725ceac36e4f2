"""Choosing along a path: cross-validation and stability selection, which refit on subsets."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxscore._base.jax_settings import double_precision
from jaxscore._base.progress import progress
from jaxscore._base.randomness import generator
from jaxscore._core.engine.rows import Rows
from jaxscore._matching.setup.folds import assign_folds
from jaxscore._sparse.lasso.penalised import Penalised

# With fewer rows, only a partial correlation above about 0.7 could be told from chance.
FEWEST_ROWS = 20
_STABILITY_STEP = 0.93

# From θ to its objective on the held-out rows, less that of the empty model.
Loss = Callable[[np.ndarray], float]


@dataclasses.dataclass(frozen=True)
class Refits(abc.ABC):
    """What a `PenaltyPath` needs of its data, once it is asked to choose."""

    rows: Rows
    most: int
    folds: int
    key: Any

    @abc.abstractmethod
    def on(self, chosen: np.ndarray) -> Penalised:
        """The penalised objective on some of the rows."""

    @abc.abstractmethod
    def split(self, training: np.ndarray) -> tuple[Penalised, Loss]:
        """The same, and the loss on the other rows."""

    def held_out(self, penalties: np.ndarray) -> np.ndarray:
        """(folds, penalties, 2): the loss of the lasso and of its relaxed refit."""
        fold_of = assign_folds(self.rows, self.folds, self.key)
        losses = np.full((self.folds, len(penalties), 2), np.inf)
        with double_precision(), progress("Cross-validating", losses.size // 2, "fit") as bar:
            for fold in range(self.folds):
                trained, loss = self.split(fold_of != fold)
                for step, lasso in enumerate(trained.walk(penalties, 2 * self.most)):
                    losses[fold, step] = loss(lasso.theta), loss(lasso.relaxed())
                    bar.update()
        return losses

    def on_halves(self, count: int, size: int, key: Any) -> tuple[np.ndarray, np.ndarray]:
        """Over random halves of the rows: how often each entry is not zero, and its mean.

        Each half gives its last solution within `size` entries.
        """
        times: Any = 0
        total: Any = 0
        with double_precision(), progress("Stability selection", count, "subsample") as bar:
            for seed in generator(key).integers(2**31, size=count):
                half = self.on(assign_folds(self.rows, 2, int(seed)) == 0)
                for lasso in half.walk(half.descending(_STABILITY_STEP), size):
                    if lasso.n_selected <= size:
                        theta = lasso.theta
                times, total = times + (theta != 0), total + theta
                bar.update()
        return times / count, total / count
