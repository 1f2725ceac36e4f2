"""Nearly independent draws from Markov chains, with a warning when they are in doubt."""

from collections.abc import Sequence

import numpy as np

from jaxscore._sampling.hmc import CHAINS, Chains
from jaxscore._sampling.mixing import Mixing, assess
from jaxscore._sampling.supremum import climb, most_promising, scatter
from jaxscore._sampling.target import Target
from jaxscore._support.messages import warn
from jaxscore._support.progress import progress

_TRIAL_DRAWS = 64
_STRIDES = (1, 4, 16)
_MOST_DIVERGENT = 0.05


def draw_many(target: Target, n: int, probes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`n` points from one density, which is finite at some of `probes`; the chains take turns."""
    # Chains that start on the highest peaks let R-hat see a mode that the others would miss.
    promising = most_promising(target, np.minimum(target.alpha[0], 1), probes)
    supported = probes[np.isfinite(target.log_density(probes))]
    peaks = climb(target, target.log_density, promising, rng)
    starts = np.concatenate([peaks, np.resize(supported, (CHAINS - len(peaks), target.dim))])
    draws = np.empty((n, target.dim))
    with progress("Warming up", unit="transition") as bar:
        chains = Chains(target, rng.permutation(starts), rng, bar.update)
        mixing, thinning = _settle(chains, target, rng)
    with progress("Sampling", n, "draw") as bar:
        for start in range(0, n, CHAINS):
            points = chains.advance(thinning)[: n - start]
            draws[start : start + CHAINS] = points
            bar.update(len(points))
    _report(target, [mixing], chains.divergent_share)
    return draws


def draw_each(target: Target, covariates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One point for each row of `covariates`. A second chain for each row checks the first."""
    n, size = len(covariates), CHAINS // 2
    draws = np.empty((n, target.dim))
    mixings, divergent = [], []
    with progress("Sampling", n, "draw") as bar:
        for start in range(0, n, size):
            rows = covariates[start : start + size]
            batch = target.given(rows[np.arange(size) % len(rows)])
            chains = Chains(batch, _supported_starts(batch, rng), rng, lambda: None)
            mixings.append(_settle(chains, batch, rng)[0])
            divergent.append(chains.divergent_share)
            draws[start : start + size] = chains.points[: len(rows)]
            bar.update(len(rows))
    _report(target, mixings, max(divergent))
    return draws


def _supported_starts(target: Target, rng: np.random.Generator) -> np.ndarray:
    """For each chain, a uniform point at which its density is positive."""
    points = scatter(target, np.ones(target.dim), rng, 128 * CHAINS)
    if len(target.interior):
        points = np.concatenate([points, rng.choice(target.interior, 8 * CHAINS)])
    supported = np.isfinite(target.checked_log_density(points)).reshape(-1, CHAINS)
    if not supported.any(axis=0).all():
        raise ValueError(
            "log_density is not finite: for some covariates it is -inf at every point tried. "
            "Check the parameters and the covariates."
        )
    return points[supported.argmax(axis=0) * CHAINS + np.arange(CHAINS)]


def _settle(chains: Chains, target: Target, rng: np.random.Generator) -> tuple[Mixing, int]:
    """Warm up, then run ever longer trials until one shows how far apart draws must be."""
    chains.warm_up()
    for stride in _STRIDES:
        trace = np.stack([chains.advance(stride) for _ in range(_TRIAL_DRAWS)])
        trace = trace.reshape(_TRIAL_DRAWS, -1, target.count, target.dim)
        target.check_escape(trace)
        # Parts that round to 1 would tie, and be ranked in the order drawn.
        mixing = assess(trace + rng.uniform(0, 1e-14, trace.shape))
        if mixing.is_good:
            return mixing, stride * mixing.lag
    return mixing, stride  # more thinning would cost much and cure little


def _report(target: Target, mixings: Sequence[Mixing], divergent_share: float) -> None:
    if poor := [mixing for mixing in mixings if not mixing.is_good]:
        warn(
            f"The Markov chains mixed poorly: R-hat is {max(m.rhat for m in poor):.3g}, and the "
            f"effective sample size is {min(m.effective_share for m in poor):.1%} of the draws. "
            "The rows may be dependent, or weight separate modes wrongly. If the density is a "
            "mixture, sample its components one by one; check too that it can be normalised."
        )
    # A path that leaves the support is rightly rejected, though it counts as a divergence.
    elif divergent_share > _MOST_DIVERGENT and target.spec.support is None:
        warn(
            f"{divergent_share:.0%} of the Markov chains' transitions diverged, so the draws may "
            "miss regions where the density changes sharply. Smooth any jumps in log_density, "
            "and if it is -inf on a region, declare the rest with Model(..., support=g)."
        )
