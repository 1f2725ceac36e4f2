"""Choosing along a path: cross-validation and stability selection, which refit on subsets."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxscore._engine import matrix
from jaxscore._engine.labels import part_offsets
from jaxscore._engine.problem import Problem
from jaxscore._results.fit import Fit
from jaxscore._results.network import Naming
from jaxscore._results.reporting import report
from jaxscore._selection.folds import assign_folds
from jaxscore._selection.penalised import Anchor, Penalised, penalise
from jaxscore._solvers.solution import Solution
from jaxscore._support.progress import progress
from jaxscore._support.randomness import generator

_STABILITY_STEP = 0.93


@dataclasses.dataclass(frozen=True)
class Refits:
    """What a `PenaltyPath` needs of its data, once it is asked to choose."""

    problem: Problem
    factors: np.ndarray
    l2: float
    anchor: Anchor
    most: int
    fold_of: np.ndarray
    folds: int

    @property
    def naming(self) -> Naming:
        return part_offsets(self.problem.criterion), self.problem.rows.dataset.parts

    def held_out(self, penalties: np.ndarray) -> np.ndarray:
        """(folds, penalties, 2): the held-out objective of the lasso and of its relaxed refit.

        Each is measured from that of the fold's empty model.
        """
        losses = np.full((self.folds, len(penalties), 2), np.inf)
        with jax.enable_x64(True), progress("Cross-validating", losses.size // 2, "fit") as bar:
            for fold in range(self.folds):
                trained, steps = self._on(self.fold_of != fold), []
                for lasso in trained.walk(penalties, 2 * self.most):
                    steps.append(np.stack([lasso.theta, lasso.relaxed()]) - trained.empty)
                    bar.update()
                test = self._weighted(self.fold_of == fold).keeping()
                gradient = test.gradient(trained.empty)
                del trained, lasso  # the next fold's W needs the room
                losses[fold, : len(steps)] = [
                    [(step * (matrix.times(test, step) / 2 + gradient)).sum() for step in pair]
                    for pair in steps
                ]
        return losses

    def on_halves(self, count: int, size: int, key: Any) -> np.ndarray:
        """(count, q): on random halves of the rows, the last solution within `size` entries."""
        solutions = []
        with jax.enable_x64(True), progress("Stability selection", count, "subsample") as bar:
            for seed in generator(key).integers(2**31, size=count):
                half = self._on(assign_folds(self.problem.rows, 2, int(seed)) == 0)
                walk = half.walk(half.descending(_STABILITY_STEP), size)
                solutions.append([lasso.theta for lasso in walk if lasso.n_selected <= size][-1])
                del half, walk
                bar.update()
        return np.stack(solutions)

    def fit(
        self, theta: np.ndarray, penalty: float, warnings: list[str], remarks: list[str]
    ) -> Fit:
        remarks = [*remarks, "There are no standard errors: naive ones would ignore the selection."]
        with jax.enable_x64(True):
            solution = Solution(theta, "lasso")
            return report(
                self.problem, solution, None, warnings, remarks, method="fit_path", penalty=penalty
            )

    def _weighted(self, chosen: np.ndarray) -> Problem:
        return self.problem.weighted(self.problem.rows.sample_weights() * chosen)

    def _on(self, chosen: np.ndarray) -> Penalised:
        return penalise(self._weighted(chosen), self.factors, self.l2, self.anchor)
