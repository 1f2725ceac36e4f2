"""A network on subsets of its rows. Each has its own draws, so that it learns from no other row."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxscore._base.errors import BadArgument, Message
from jaxscore._base.randomness import generator
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import starting_theta
from jaxscore._fits.outcome import Outcome
from jaxscore._fits.reporting import report
from jaxscore._fits.result.edges import Naming
from jaxscore._fits.result.fit import Fit
from jaxscore._matching.solvers.solution import Solution
from jaxscore._sparse.lasso.penalised import Penalised
from jaxscore._sparse.network.model import part_axes
from jaxscore._sparse.network.rounds import Settled, held_out_objective, settle
from jaxscore._sparse.network.table import BoundedCells
from jaxscore._sparse.path.fits import fit_like
from jaxscore._sparse.path.refits import Loss, Refits

_FEWEST_IN_SUBSET = 5  # rows, once the covariates have had theirs


def penalise_network(settled: Settled) -> Penalised:
    return Penalised(settled.objective, settled.thresholds, settled.solver)


@dataclasses.dataclass(frozen=True)
class NetworkRefits(Refits):
    """Those of `fit_network`. `coefficients` are the entries of θ that follow those of K."""

    model: Model
    cells: BoundedCells
    coefficients: np.ndarray

    @property
    def naming(self) -> Naming:
        return Naming(part_axes(self.model), self.rows.dataset.parts, is_precision=True)

    def on(self, chosen: np.ndarray) -> Penalised:
        return penalise_network(self._settled(chosen))

    def split(self, training: np.ndarray) -> tuple[Penalised, Loss]:
        settled, others = self._settled(training), self.cells.subset(~training)
        if not len(others.index):
            raise BadArgument(
                "A fold has no row of any weight.", "drop such rows, or use fewer folds"
            )
        trained = penalise_network(settled)
        test = held_out_objective(others, settled, generator(self.key))
        baseline = test.value(trained.empty)
        return trained, lambda theta: test.value(theta) - baseline

    def on_halves(self, count: int, size: int, key: Any) -> tuple[np.ndarray, np.ndarray]:
        shares, mean = super().on_halves(count, size, key)
        return np.pad(shares, (0, self.coefficients.size)), np.append(mean, self.coefficients)

    def fit(
        self, theta: np.ndarray, penalty: float, warnings: list[Message], remarks: list[str]
    ) -> Fit:
        return fit_like(self._template, theta, penalty, warnings, remarks)

    @functools.cached_property
    def _template(self) -> Fit:
        solution = Solution(starting_theta(self.model), "lasso")
        outcome = Outcome(
            self.model,
            self.rows,
            self.rows.n,
            len(self.cells.index),
            solution,
            offsets=part_axes(self.model),
        )
        return report(outcome, "fit_network", geometry="log abundances")

    def _settled(self, chosen: np.ndarray) -> Settled:
        cells = self.cells.subset(chosen)
        if not len(cells.index) or cells.n_spare < _FEWEST_IN_SUBSET:
            raise BadArgument(
                f"A subset of {len(cells.index)} rows is too few to refit the network on.",
                "even out the groups or the weights, use fewer covariates, or keep the default "
                "choice",
            )
        return settle(cells, generator(self.key), lambda: None)
