"""Weighted draws that stand for some densities at every θ near the one that they were drawn at.

The log of the mean importance weight is the change in the log normalising constant, and the
weighted moments of t = ∂(log f)/∂θ are its derivatives (Geyer and Thompson, 1992). A row's
likelihood is the constant of its posterior over that of the model, so one class serves both.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from jaxscore._montecarlo.likelihood.kernels import Evaluator


class StatisticMoments(NamedTuple):
    """Of t. All but `means`, which has a row a density, are averaged over the densities."""

    means: np.ndarray
    covariance: np.ndarray
    curvature: Any  # the mean of ∂t/∂θ
    residuals: np.ndarray  # of each chain; their squares add up to the variance of the average mean


@dataclasses.dataclass(frozen=True)
class Pool:
    """`points` is (densities, chains, draws, p). A point's log weight at θ is log f + `offset`.

    `share` is what each density counts for in the mean log-likelihood.
    """

    points: np.ndarray
    offset: np.ndarray
    share: np.ndarray
    covariates: np.ndarray | None

    @classmethod
    def of(
        cls,
        evaluator: Evaluator,
        theta: np.ndarray,
        points: np.ndarray,
        log_weights: Any,
        share: np.ndarray,
        covariates: np.ndarray | None,
    ) -> "Pool":
        """From points whose log weights at `theta` are known."""
        pool = cls(points, np.zeros(points.shape[:-1]), share, covariates)
        values = pool.log_weights(evaluator, theta)
        with np.errstate(invalid="ignore"):
            offset = np.where(values > -np.inf, log_weights - values, -np.inf)
        return dataclasses.replace(pool, offset=offset)

    def log_weights(self, evaluator: Evaluator, theta: np.ndarray) -> np.ndarray:
        return evaluator.values(theta, *self._flat()).reshape(self.offset.shape) + self.offset

    def log_constant(self, log_weights: np.ndarray) -> float:
        return float(self.share @ logsumexp(log_weights, axis=(1, 2)))

    def concentration(self, log_weights: np.ndarray) -> float:
        """One over the effective number of draws, on average."""
        weights = softmax(log_weights, axis=(1, 2))
        return float(self.share @ (weights**2).sum(axis=(1, 2)))

    def moments(
        self, evaluator: Evaluator, theta: np.ndarray, log_weights: np.ndarray
    ) -> StatisticMoments:
        count, chains, draws = self.offset.shape
        share = np.maximum(self.share, np.finfo(float).eps ** 2)  # a row of no weight has a mean
        weights = softmax(log_weights, axis=(1, 2)) * share[:, None, None]
        sums, gram, curvature = evaluator.statistics(theta, *self._flat(), weights.ravel(), draws)
        sums = sums.reshape(count, chains, -1)
        means = sums.sum(axis=1) / share[:, None]
        if chains == 1:
            return StatisticMoments(means, 0 * gram, curvature, gram[:0])
        # Chains are independent, so their differences give the error of a density's mean.
        residuals = sums - weights.sum(axis=2)[..., None] * means[:, None]
        residuals = residuals.reshape(count * chains, -1) * np.sqrt(chains / (chains - 1))
        # That error also makes the draws' own covariance too small, by just as much.
        shortfall = residuals.T / share.repeat(chains) @ residuals
        covariance = gram - means.T * share @ means + shortfall
        return StatisticMoments(means, covariance, curvature, residuals)

    def with_points(self, points: np.ndarray, offset: np.ndarray) -> "Pool":
        """With (densities, any, p) more points, dealt out among the chains."""
        count, chains, _, p = self.points.shape
        slots = np.arange(-(-points.shape[1] // chains) * chains)
        offset = np.where(slots < points.shape[1], offset[:, slots % points.shape[1]], -np.inf)
        points = points[:, slots % points.shape[1]]
        return dataclasses.replace(
            self,
            points=np.concatenate([self.points, points.reshape(count, chains, -1, p)], axis=2),
            offset=np.concatenate([self.offset, offset.reshape(count, chains, -1)], axis=2),
        )

    def _flat(self) -> tuple[np.ndarray, np.ndarray | None]:
        each = self.offset[0].size
        covariates = None if self.covariates is None else self.covariates.repeat(each, axis=0)
        return self.points.reshape(-1, self.points.shape[-1]), covariates
