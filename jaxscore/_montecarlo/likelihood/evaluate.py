"""The normalising constant, each row's likelihood, and means, at given parameters."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxscore._base.errors import NotADensity, Phrase
from jaxscore._base.progress import progress
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.blocks import Blocks
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.posterior import Posterior
from jaxscore._montecarlo.sampling.bridge import log_constants
from jaxscore._montecarlo.sampling.densities import Improper
from jaxscore._montecarlo.sampling.ensemble import SWEEP, Draws
from jaxscore._montecarlo.sampling.model_chains import ModelChains
from jaxscore._montecarlo.sampling.target import Target
from jaxscore._montecarlo.wide.posterior import WidePosterior

_CHAINS = 2048
_BURN_IN = 2  # times that the chart and the mixture are fitted to the chains
_BATCH = 8  # sweeps between looks at the error
_CONSTANT_ERROR, _ROW_ERROR = 0.004, 0.012  # sought in log Z, and in a row's log-likelihood
_MOST_NUMBERS = 6e6  # drawn coordinates for either: some seconds on a CPU
_MOST_FOR_MATRICES = 40  # parts; past here a p-by-p proposal for each row costs more than annealing
_WIDE_ROW_ERROR = 0.15


def distinct(covariates: np.ndarray | None, n: int) -> tuple[np.ndarray | None, np.ndarray]:
    """The covariates of each distinct density, and the density of each of `n` rows."""
    if covariates is None:
        return None, np.zeros(n, int)
    rows, which = np.unique(covariates, axis=0, return_inverse=True)
    return rows, which.ravel()


def settled_chains(
    spec: Specification,
    arrays: list[Any],
    covariates: np.ndarray | None,
    blocks: Blocks,
    rng: np.random.Generator,
    anchors: np.ndarray | None = None,
) -> ModelChains:
    chains = ModelChains(spec, covariates, _CHAINS, blocks, rng, anchors)
    with _normalisable():
        for _ in range(_BURN_IN):
            chains.move_to(arrays)
            chains.draw(1)
    return chains


def cannot_normalise(reason: Improper) -> ValueError:
    return NotADensity(
        f"The density cannot be normalised, because {reason}.",
        Phrase("use {fit_likelihood}, whose estimate is always a density"),
    )


def log_normalisers(chains: ModelChains) -> tuple[np.ndarray, np.ndarray]:
    """log Z of each density, in the samplers' measure, and its variance."""
    return _bridge(chains, _CONSTANT_ERROR if chains.densities.count < 8 else _ROW_ERROR)


def log_evidence(
    spec: Specification,
    arrays: list[Any],
    observed: Observations,
    rng: np.random.Generator,
    error: float = _ROW_ERROR,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log-likelihood but for the model's constant, and its variance."""
    values = Target(spec, arrays, observed.covariates).log_density(observed.points)
    variances = np.zeros(len(values))
    if observed.is_latent.any():
        with _normalisable():
            if _is_wide(spec):
                found = WidePosterior(spec, arrays, observed, rng).log_evidence(_WIDE_ROW_ERROR)
            else:
                found = _bridge(_settled_posterior(spec, arrays, observed, rng), error)
        values[observed.is_latent], variances[observed.is_latent] = found
    return values + observed.log_constant, variances


def posterior_means(
    spec: Specification, arrays: list[Any], observed: Observations, rng: np.random.Generator
) -> np.ndarray:
    """The mean composition of each row."""
    means = observed.filled.copy()
    if observed.is_latent.any():
        with _normalisable():
            means[observed.is_latent] = (
                WidePosterior(spec, arrays, observed, rng).mean_compositions()
                if _is_wide(spec)
                else mean_points(_settled_posterior(spec, arrays, observed, rng), on_sphere=False)
            )
    return means


def _is_wide(spec: Specification) -> bool:
    """Annealing starts from normals, which a support may cut off."""
    return spec.dim > _MOST_FOR_MATRICES and spec.support is None


def _settled_posterior(
    spec: Specification, arrays: list[Any], observed: Observations, rng: np.random.Generator
) -> Posterior:
    posterior = Posterior(spec, observed, _CHAINS, rng)
    for _ in range(_BURN_IN):
        posterior.move_to(arrays)
    return posterior


@contextlib.contextmanager
def _normalisable() -> Iterator[None]:
    try:
        yield
    except Improper as reason:
        raise cannot_normalise(reason) from None


def mean_points(chains: ModelChains | Posterior, on_sphere: bool) -> np.ndarray:
    """(densities, p): the mean composition, or the mean unit vector."""
    means = [
        (draws.points if on_sphere else np.exp(draws.points)).mean(axis=(1, 2))
        for draws in _batches(chains, effort=0.5)
    ]
    return np.mean(means, axis=0)


def _bridge(chains: ModelChains | Posterior, error: float) -> tuple[np.ndarray, np.ndarray]:
    kept = []
    for draws in _batches(chains, effort=1.0):
        kept.append(draws._replace(points=None, proposals=None))
        log_z, variance = log_constants(jax.tree.map(lambda *x: np.concatenate(x, axis=2), *kept))
        if variance.mean() <= error**2:
            break
    return log_z, variance


def _batches(chains: ModelChains | Posterior, effort: float) -> Iterator[Draws]:
    """Draws, until this fraction of the budget is spent."""
    drawn, budget = 0, effort * _MOST_NUMBERS
    with progress("Drawing", unit="transition") as bar:
        while drawn < budget:
            draws = chains.draw(_BATCH)
            drawn += draws.points.size
            bar.update(_BATCH * SWEEP)
            yield draws
