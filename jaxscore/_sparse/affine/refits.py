"""The path of an affine model on subsets of its rows, and the `Fit` at one penalty."""

import dataclasses

import numpy as np

from jaxscore._base.errors import Message
from jaxscore._base.jax_settings import double_precision
from jaxscore._core.engine import matrix
from jaxscore._core.engine.labels import part_offsets
from jaxscore._core.engine.problem import Problem
from jaxscore._fits.outcome import Outcome
from jaxscore._fits.reporting import report
from jaxscore._fits.result.edges import Naming
from jaxscore._fits.result.fit import Fit
from jaxscore._matching.solvers.solution import Solution
from jaxscore._sparse.affine.guarded import Anchor, penalise_subset
from jaxscore._sparse.lasso.penalised import Penalised
from jaxscore._sparse.path.refits import Loss, Refits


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
        self, theta: np.ndarray, penalty: float, warnings: list[Message], remarks: list[str]
    ) -> Fit:
        problem, solution = self.problem, Solution(theta, "lasso")
        n, n_used = int(problem.summary.n), problem.usage.n_used
        # With no `matched`, since the whole path has been through the guards of its equations.
        outcome = Outcome(
            problem.model, problem.rows, n, n_used, solution, warnings=warnings, remarks=remarks
        )
        with double_precision():
            return report(
                outcome,
                "fit_path",
                penalty=penalty,
                geometry=problem.geometry_name,
                weight=problem.weight,
            )

    def _weighted(self, chosen: np.ndarray) -> Problem:
        return self.problem.weighted(self.problem.rows.sample_weights() * chosen)
