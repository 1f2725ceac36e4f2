"""Choosing along a path: cross-validation and stability selection, which refit on subsets."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxscore._base.jax_settings import double_precision
from jaxscore._base.progress import progress
from jaxscore._base.randomness import generator
from jaxscore._core.engine import matrix
from jaxscore._core.engine.labels import part_offsets
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._fits.comparing.folds import assign_folds
from jaxscore._fits.result.edges import Naming
from jaxscore._matching.guards.propriety import check_propriety
from jaxscore._matching.solvers.solution import Solution
from jaxscore._results.fit import Fit
from jaxscore._results.reporting import report
from jaxscore._sparse.affine.guarded import Anchor, penalise_subset
from jaxscore._sparse.lasso.penalised import Penalised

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


@dataclasses.dataclass(frozen=True)
class ModelRefits(Refits):
    """Those of `fit_path`."""

    problem: Problem
    anchor: Anchor

    @property
    def naming(self) -> Naming:
        return Naming(part_offsets(self.problem.criterion), self.rows.dataset.parts)

    def on(self, chosen: np.ndarray) -> Penalised:
        return penalise_subset(self._weighted(chosen), self.anchor)

    def split(self, training: np.ndarray) -> tuple[Penalised, Loss]:
        trained, test = self.on(training), self._weighted(~training).keeping()
        gradient = test.gradient(trained.empty)

        def loss(theta: np.ndarray) -> float:
            step = theta - trained.empty
            return float(step @ (matrix.times(test, step) / 2 + gradient))

        return trained, loss

    def fit(
        self, theta: np.ndarray, penalty: float, warnings: list[str], remarks: list[str]
    ) -> Fit:
        with double_precision():
            return report(
                self.problem,
                Solution(theta, "lasso"),
                None,
                warnings,
                remarks,
                checks=[check_propriety],  # it is read for its zeros, and not for its modes
                method="fit_path",
                penalty=penalty,
            )

    def _weighted(self, chosen: np.ndarray) -> Problem:
        return self.problem.weighted(self.problem.rows.sample_weights() * chosen)
