"""Rejection sampling that gives up when it would be slow."""

from collections.abc import Callable, Sequence

import numpy as np

from jaxscore._base.progress import progress
from jaxscore._montecarlo.sampling.target import Target

# (rng, size) -> proposed points, and the log of the probability of accepting each.
Envelope = Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray]]

# Below this rate MCMC is faster, unless the whole job takes fewer random numbers than it costs
# to compile and warm up the chains.
_GOOD_RATE = 0.01
_SMALL_JOB = 5e7


class Inefficient(Exception):
    """No exact method will finish in good time. The message says why."""


def reject(
    target: Target, envelopes: Sequence[Envelope], n: int, rng: np.random.Generator
) -> np.ndarray:
    """`n` points from whichever envelope does best in a pilot."""
    envelope = max(envelopes, key=lambda e: _expected_yield(e(rng, target.batch)[1]))
    least_rate = min(_GOOD_RATE, n * target.dim / _SMALL_JOB)
    draws = np.empty((n, target.dim))
    filled, proposed, expected, lift = 0, 0, 0.0, 0.0
    with progress("Sampling", n, "draw") as bar:
        while filled < n:
            points, log_accept = envelope(rng, target.batch)
            if log_accept.max() > lift + 1e-6:
                # An empirical bound has proved too low, and so has spoilt the draws so far.
                filled, proposed, expected, lift = 0, 0, 0.0, log_accept.max() + 0.1
                bar.reset()
            proposed += len(points)
            expected += _expected_yield(log_accept - lift)
            if expected < least_rate * proposed:
                raise Inefficient(f"rejection accepts only {expected / proposed:.1e} of proposals")
            kept = points[rng.standard_exponential(len(points)) > lift - log_accept][: n - filled]
            draws[filled : filled + len(kept)] = kept
            filled += len(kept)
            bar.update(len(kept))
    return draws


def _expected_yield(log_accept: np.ndarray) -> float:
    return np.exp(np.minimum(log_accept, 0)).sum()
