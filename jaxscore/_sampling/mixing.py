"""How well chains mix: their R-hat, their effective sample size and the thinning they need."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

LONGEST_LAG = 8


class Mixing(NamedTuple):
    """Each figure is that of the worst statistic."""

    lag: int  # the first at which draws are nearly uncorrelated, or LONGEST_LAG + 1
    effective_share: float  # the effective sample size over the number of draws
    rhat: float
    agree: bool  # whether R-hat is as low as well-mixed chains of this length give

    @property
    def is_good(self) -> bool:
        return self.lag <= LONGEST_LAG and self.agree


def assess(trace: np.ndarray) -> Mixing:
    """Assess a (draws, chains, densities, statistics) array, in both location and spread."""
    scores = _normal_scores(trace)
    scores = np.concatenate([scores, _normal_scores(np.abs(scores))], axis=-1)
    correlations = np.stack(
        [(scores[lag:] * scores[:-lag]).mean(axis=(0, 1, 2)) for lag in range(1, LONGEST_LAG + 1)]
    )
    remembered = np.cumprod(np.abs(correlations) > 0.05, axis=0)
    within = scores.var(axis=0, ddof=1).mean(axis=0) + 1e-12
    rhat = np.sqrt(1 - 1 / len(scores) + scores.mean(axis=0).var(axis=0, ddof=1) / within)
    # The variance of a chain's mean is that of one draw over the chain's effective size.
    inflation = len(scores) * scores.mean(axis=0).var(axis=0, ddof=1).mean(axis=0).max()
    return Mixing(
        lag=int(remembered.sum(axis=0).max()) + 1,
        effective_share=1 / max(inflation, 1),
        rhat=rhat.max(),
        # With few chains a density its own R-hat is noisy, so the strict limit is on the mean.
        agree=rhat.mean(axis=0).max() < 1.05 and rhat.max() < 1.5,
    )


def _normal_scores(trace: np.ndarray) -> np.ndarray:
    """Ranks among all of a density's draws, mapped to a standard normal (Vehtari et al., 2021)."""
    pooled = trace.reshape(-1, *trace.shape[2:])
    quantiles = ndtri((np.arange(len(pooled)) + 0.5) / len(pooled))
    scores = np.empty_like(pooled)
    np.put_along_axis(scores, pooled.argsort(axis=0), quantiles[:, None, None], axis=0)
    return scores.reshape(trace.shape)
