"""Rounds for latent rows under a model whose constant is declared: only the rows need chains."""

import dataclasses
from typing import Any

import numpy as np

from jaxscore._core.declare.parameters import arrays_at
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.likelihood.ascent import Ascent
from jaxscore._montecarlo.likelihood.exact.constants import Constants
from jaxscore._montecarlo.likelihood.kernels import Evaluator
from jaxscore._montecarlo.likelihood.pool import StatisticMoments
from jaxscore._montecarlo.likelihood.surface import LocalMaximum
from jaxscore._montecarlo.sampling.densities import Improper


@dataclasses.dataclass(frozen=True)
class DeclaredPool:
    """In place of the model's `Pool`: each density is one draw, whose weight is Z at any θ.

    `owners` has, for each pool of rows, the density and the share of each.
    """

    constants: Constants
    share: np.ndarray
    owners: list[tuple[np.ndarray, np.ndarray]]

    def log_weights(self, evaluator: Evaluator, theta: np.ndarray) -> np.ndarray:
        try:
            return self.constants.at(arrays_at(evaluator.model, theta)).log_z
        except Improper:
            return np.full(len(self.share), np.inf)

    def log_constant(self, log_weights: np.ndarray) -> float:
        return float(self.share @ log_weights) if np.isfinite(log_weights).all() else np.inf

    def concentration(self, log_weights: np.ndarray) -> float:
        return 1.0

    def moments_beside(
        self, evaluator: Evaluator, theta: np.ndarray, rows: list[StatisticMoments]
    ) -> StatisticMoments:
        """The Hessian of log Z is the covariance of t plus its mean curvature.

        A formula does not tell them apart, so unless the second is 0, the `rows` give the first.
        """
        arrays = arrays_at(evaluator.model, theta)
        means, hessian = self.constants.derivatives(arrays, self.constants.at(arrays), self.share)
        covariance = hessian if evaluator.affine else 0 * hessian
        for (owner, share), moments in zip(self.owners, rows, strict=True):
            if not evaluator.affine:
                scores = moments.means - means[owner]
                covariance = covariance + moments.covariance + scores.T * share @ scores
        return StatisticMoments(means, covariance, hessian - covariance, hessian[:0])


class DeclaredAscent(Ascent):
    def __init__(
        self,
        evaluator: Evaluator,
        observed: Observations,
        ridge: float,
        rng: np.random.Generator,
        constants: Constants,
    ):
        super().__init__(evaluator, observed, ridge, rng)
        owners = [(self.density_of_row[rows], observed.weights[rows]) for rows in self._indices]
        self._pool = DeclaredPool(constants, self.share, owners)

    def rough_log_z(self, arrays: list[Any]) -> np.ndarray:
        return self._pool.constants.at(arrays).log_z

    def _model_pool(self, theta: np.ndarray, settled: bool) -> tuple[Any, np.ndarray, np.ndarray]:
        log_z = self.rough_log_z(arrays_at(self._evaluator.model, theta))
        return self._pool, log_z, np.zeros(len(log_z))

    def _climb(self, theta: np.ndarray, pools: list[Any], settled: bool) -> LocalMaximum:
        return self._surface(pools, settled).climb(theta)
