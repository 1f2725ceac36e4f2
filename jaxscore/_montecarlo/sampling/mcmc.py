"""Nearly independent draws from Markov chains, with a warning when they are in doubt."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxscore._base.errors import Kind, Message, NotADensity
from jaxscore._base.messages import warn
from jaxscore._base.progress import progress
from jaxscore._montecarlo.sampling.densities import Improper
from jaxscore._montecarlo.sampling.ensemble import LARGE_GROUP, NUMBERS_A_PART, SMALL_GROUP, SWEEP
from jaxscore._montecarlo.sampling.model_chains import ModelChains
from jaxscore._montecarlo.sampling.supremum import climb, most_promising, scatter
from jaxscore._montecarlo.sampling.target import Target

CHAINS = 1024
_MOST_COORDINATES = 32_768  # of all the chains together, so that many parts take fewer chains
_TRIAL_DRAWS = 24  # of each chain: three times the longest lag
_STRIDES = (1, 4, 16)  # transitions between a trial's draws; a longer one is tried if it fails
# Steps that are too long for a steep wall diverge, and shorter ones do not. At a jump all do.
_FEW_DIVERGENT, _MOST_DIVERGENT, _HALVINGS = 0.01, 0.05, 3

LONGEST_LAG = 8  # draws that are correlated further apart than this call for a longer stride
_UNCORRELATED = 0.05  # an autocorrelation that adds about a tenth to the variance of a mean
# With few chains a density its own R-hat is noisy, so the strict limit is on the mean.
_MOST_MEAN_RHAT, _MOST_RHAT = 1.05, 1.5
_LEAST_VARIANCE = 1e-12  # so that chains that never move have a huge R-hat, and not NaN
_JITTER = 1e-14  # parts that round to 1 would tie, and be ranked in the order drawn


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
    remembered = np.cumprod(np.abs(correlations) > _UNCORRELATED, axis=0)
    within = scores.var(axis=0, ddof=1).mean(axis=0) + _LEAST_VARIANCE
    rhat = np.sqrt(1 - 1 / len(scores) + scores.mean(axis=0).var(axis=0, ddof=1) / within)
    # The variance of a chain's mean is that of one draw over the chain's effective size.
    inflation = len(scores) * scores.mean(axis=0).var(axis=0, ddof=1).mean(axis=0).max()
    return Mixing(
        lag=int(remembered.sum(axis=0).max()) + 1,
        effective_share=1 / max(inflation, 1),
        rhat=rhat.max(),
        agree=rhat.mean(axis=0).max() < _MOST_MEAN_RHAT and rhat.max() < _MOST_RHAT,
    )


def _normal_scores(trace: np.ndarray) -> np.ndarray:
    """Ranks among all of a density's draws, mapped to a standard normal (Vehtari et al., 2021)."""
    pooled = trace.reshape(-1, *trace.shape[2:])
    quantiles = ndtri((np.arange(len(pooled)) + 0.5) / len(pooled))
    scores = np.empty_like(pooled)
    np.put_along_axis(scores, pooled.argsort(axis=0), quantiles[:, None, None], axis=0)
    return scores.reshape(trace.shape)


def draw_many(target: Target, n: int, probes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`n` points from one density, which is finite at some of `probes`; the chains take turns."""
    # Climbing by random steps finds peaks behind jumps and plateaus, where Newton's method stops.
    promising = most_promising(target, np.minimum(target.alpha[0], 1), probes)
    peaks = climb(target, target.log_density, promising, rng)
    chains = _warmed_up(target, peaks, rng)
    mixing, thinning = _trial(chains, rng)
    draws, thinned = np.empty((n, target.dim)), _thinned(chains, thinning)
    with progress("Sampling", n, "draw") as bar:
        for start in range(0, n, chains.chains):
            points = next(thinned)[0, : n - start]
            draws[start : start + chains.chains] = points
            bar.update(len(points))
    _report(target, [mixing], chains.ensemble.divergent_share)
    return draws


def draw_each(target: Target, covariates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One point for each row of `covariates`. A second chain for each row checks the first."""
    n, size = len(covariates), _chains_on_devices(target) // SMALL_GROUP
    draws = np.empty((n, target.dim))
    mixings, divergent = [], []
    with progress("Sampling", n, "draw") as bar:
        for start in range(0, n, size):
            rows = covariates[start : start + size]
            batch = target.given(rows[np.arange(size) % len(rows)])
            chains = _warmed_up(batch, _finite_points(batch, rng), rng)
            mixings.append(_trial(chains, rng)[0])
            divergent.append(chains.ensemble.divergent_share)
            draws[start : start + size] = next(_thinned(chains, 1))[: len(rows), 0]
            bar.update(len(rows))
    _report(target, mixings, max(divergent))
    return draws


def count_chains(p: int) -> int:
    return int(
        np.clip(_MOST_COORDINATES // p // LARGE_GROUP * LARGE_GROUP, 2 * LARGE_GROUP, CHAINS)
    )


def _chains_on_devices(target: Target) -> int:
    return target.blocks.chains(count_chains(target.dim), NUMBERS_A_PART * target.dim)


def _finite_points(target: Target, rng: np.random.Generator) -> np.ndarray:
    """A few uniform points at which one of the densities is positive. NaN is refused."""
    points = scatter(target, np.ones(target.dim), rng, target.batch)
    points = np.concatenate([points, target.interior])
    return rng.permutation(points[np.isfinite(target.checked_log_density(points))])[:LARGE_GROUP]


def _warmed_up(target: Target, peaks: np.ndarray, rng: np.random.Generator) -> ModelChains:
    count = count_chains(target.dim)
    blocks = dataclasses.replace(target.blocks, chunk_size=_chains_on_devices(target))
    chains = ModelChains(target.spec, target.covariates, count, blocks, rng, peaks=peaks)
    with _refusing_improper():
        chains.move_to(target.arrays)
    for _ in range(_HALVINGS):
        if chains.ensemble.divergent_share > _FEW_DIVERGENT:
            chains.ensemble.halve_steps()
            chains.draw(1)
    return chains


def _thinned(chains: ModelChains, stride: int) -> Iterator[np.ndarray]:
    """The (densities, chains, p) points after every `stride` transitions."""
    for sweep in itertools.count():
        points = chains.draw(1).points
        kept = (sweep * SWEEP + np.arange(1, SWEEP + 1)) % stride == 0
        yield from np.moveaxis(points[:, :, kept], 2, 0)


def _trial(chains: ModelChains, rng: np.random.Generator) -> tuple[Mixing, int]:
    """Run ever longer trials until one shows how far apart draws must be."""
    with progress("Warming up", unit="draw") as bar, _refusing_improper():
        for stride in _STRIDES:
            trace = []
            for points in itertools.islice(_thinned(chains, stride), _TRIAL_DRAWS):
                chains.densities.check_escape(points)
                trace.append(points + rng.uniform(0, _JITTER, points.shape))
                bar.update()
            mixing = assess(np.stack(trace).swapaxes(1, 2))
            if mixing.is_good:
                return mixing, stride * mixing.lag
    return mixing, stride  # more thinning would cost much and cure little


@contextlib.contextmanager
def _refusing_improper() -> Iterator[None]:
    try:
        yield
    except Improper as reason:
        raise NotADensity(
            f"The density cannot be normalised, because {reason}.",
            "check the parameters, and how log_density behaves as several parts near 0",
        ) from None


def _report(target: Target, mixings: Sequence[Mixing], divergent_share: float) -> None:
    if poor := [mixing for mixing in mixings if not mixing.is_good]:
        warn(
            Message(
                Kind.MONTE_CARLO,
                f"The Markov chains mixed poorly: R-hat is {max(m.rhat for m in poor):.3g}, and "
                f"the effective sample size is {min(m.effective_share for m in poor):.1%} of "
                "the draws. The rows may be dependent, or weight separate modes wrongly.",
                "if the density is a mixture, sample its components one by one; check too that it "
                "can be normalised",
            )
        )
    # A path that leaves the support is rightly rejected, though it counts as a divergence.
    elif divergent_share > _MOST_DIVERGENT and target.spec.support is None:
        warn(
            Message(
                Kind.MONTE_CARLO,
                f"{divergent_share:.0%} of the Markov chains' transitions diverged, so the draws "
                "may miss regions where the density changes sharply.",
                "smooth any jumps in log_density, and if it is -inf on a region, declare the rest "
                "with Model(..., support=g)",
            )
        )
