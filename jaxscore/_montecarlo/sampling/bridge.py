"""Normalising constants by bridge sampling (Meng and Wong, 1996).

A density f / Z and the mixture q give equally many draws. Each draw came from the density with
probability expit(log(f / q) - log Z), and Z is the value at which those add up to a half of them.
Unlike importance weights, these are bounded, so no draw can dominate.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from jaxscore._montecarlo.sampling.ensemble import Draws

_MOST_STEPS, _TOLERANCE = 50, 1e-6
_LONGEST_STEP = 3.0  # Newton's method overshoots where few draws overlap


class Estimate(NamedTuple):
    """A number found by simulation, and its Monte Carlo standard error."""

    value: Any
    error: Any


def log_constants(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """log Z of each density, and its variance, from the differences between its chains."""
    log_ratios = np.concatenate([draws.log_ratio, draws.proposal_log_ratio], axis=2)
    _, chains, length = draws.log_ratio.shape
    # The median is within the overlap of the two samples, or at an end of the gap between them.
    log_z = np.maximum(np.median(log_ratios, axis=(1, 2)), draws.log_ratio.min(axis=(1, 2)) - 5)
    for _ in range(_MOST_STEPS):
        chance = expit(log_ratios - log_z[:, None, None])
        excess = chance.sum(axis=2) - length
        overlap = (chance * (1 - chance)).sum(axis=(1, 2)) + np.finfo(float).eps
        step = np.clip(excess.sum(axis=1) / overlap, -_LONGEST_STEP, _LONGEST_STEP)
        log_z += step
        if np.abs(step).max() < _TOLERANCE:
            break
    # Chains that never meet the mixture all agree, so there the variance of independent draws
    # is the larger.
    of_independent = 1 / overlap - 2 / (chains * length)
    return log_z, np.maximum(chains * excess.var(axis=1, ddof=1) / overlap**2, of_independent)
