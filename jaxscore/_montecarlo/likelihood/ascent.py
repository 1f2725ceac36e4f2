"""Rounds of Monte Carlo maximum likelihood: draw at θ, and climb the surface of those draws."""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import log_expit, logsumexp, softmax

from jaxscore._base.jax_settings import standard_promotion
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine.blocks import take
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.posterior import Posterior
from jaxscore._montecarlo.latent.rounds import Round, invert
from jaxscore._montecarlo.likelihood.barrier import WEIGHT, Barrier, barrier_at
from jaxscore._montecarlo.likelihood.evaluate import distinct
from jaxscore._montecarlo.likelihood.kernels import Evaluator
from jaxscore._montecarlo.likelihood.pool import Pool
from jaxscore._montecarlo.likelihood.surface import LocalMaximum, Surface, whitener_squared
from jaxscore._montecarlo.sampling.bridge import log_constants
from jaxscore._montecarlo.sampling.densities import Improper
from jaxscore._montecarlo.sampling.mixture import Mixture
from jaxscore._montecarlo.sampling.model_chains import ModelChains

# A pool's maximum has a bias of order q / draws, and a standard error is of order 1 / √n.
_CHAINS_A_ROW, _CHAINS_A_PARAMETER = 2, 8
_FEWEST_CHAINS, _MOST_CHAINS = 1024, 8192
_CLIMBING_SWEEPS, _SETTLED_SWEEPS = 2, 4
_MOST_CUTS = 6
_NEGLIGIBLE = np.log(1e-7)  # of the mass: a far mode this light moves no mean of t
_FALL = 0.5  # nats a row; a round that is this much worse than the last has met a new mode
_BARRIER_OF_GAIN = 0.02  # while climbing it is larger, so that steps slide along the edge


class Iterate(NamedTuple):
    """The mean penalised log-likelihood at a θ that was drawn at, up to a constant."""

    theta: np.ndarray
    value: float
    error: float
    log_z: np.ndarray


class Ascent:
    """`run_round` is a round for `find_root`. `iterates` records every one."""

    def __init__(
        self, evaluator: Evaluator, observed: Observations, ridge: float, rng: np.random.Generator
    ):
        self._evaluator, self._observed, self._ridge = evaluator, observed, ridge
        n, q, spec = len(observed.values), len(evaluator.model.names), evaluator.spec
        wanted = max(_CHAINS_A_ROW * n, _CHAINS_A_PARAMETER * q, _FEWEST_CHAINS)
        total = min(-(-wanted // _FEWEST_CHAINS) * _FEWEST_CHAINS, _MOST_CHAINS)
        self.covariates, self.density_of_row = distinct(observed.covariates, n)
        self.chains = ModelChains(
            spec, self.covariates, total, observed.blocks, rng, observed.points
        )
        self._posterior = (
            Posterior(spec, observed, total, rng) if observed.is_latent.any() else None
        )
        self.pilot_covariates = take(self.covariates, self.chains.pilots)
        self.share = np.bincount(self.density_of_row, observed.weights)
        self.iterates: list[Iterate] = []
        self.barrier: Barrier | None = None
        self._last_gain = 1.0

    def run_round(self, theta: np.ndarray, settled: bool) -> Round:
        if not (self.iterates and self._evaluator.affine):
            self.barrier = barrier_at(self._evaluator, theta, self.pilot_covariates)
        if self.barrier and self.barrier.value(theta) == -np.inf:
            raise Improper(
                "a beta is at or below -1, or its quadratic form in log u is not definite"
            )
        pools = self._draw(theta, settled)
        maximum = self._climb(theta, pools, settled)
        self.derivatives = derivatives = maximum.derivatives
        self._last_gain = maximum.gain

        model, *rows = derivatives.moments
        scores = -model.means[self.density_of_row]
        for index, moments in zip(self._indices, rows, strict=True):
            scores[index] += moments.means
        by_noise = max(
            np.sum(derivatives.noise * invert(derivatives.information)[0]),
            np.sum(derivatives.noise * whitener_squared(derivatives.metric)),
        )
        gain = 2 * maximum.gain / by_noise
        residuals = np.concatenate([moments.residuals for moments in derivatives.moments])
        metric = (
            None if self._evaluator.affine else model.covariance + self._ridge * np.eye(len(theta))
        )
        return Round(
            maximum.theta,
            maximum.is_cut_short,
            gain,
            scores,
            derivatives.information,
            residuals,
            metric,
        )

    def rough_log_z(self, arrays: list[Any]) -> np.ndarray:
        """Of each density, well enough to choose a start by. Raises `Improper`."""
        return logsumexp(self.chains.inspect(arrays).log_mass, axis=1)

    @property
    def _indices(self) -> list[np.ndarray]:
        """The rows of each pool but the model's: the exact ones, and the latent."""
        is_latent = self._observed.is_latent
        return [np.flatnonzero(rows) for rows in (~is_latent, is_latent) if rows.any()]

    def _model_pool(self, theta: np.ndarray, settled: bool) -> tuple[Any, np.ndarray, np.ndarray]:
        """With log Z of each density, and its variance."""
        self.chains.move_to(arrays_at(self._evaluator.model, theta), tune=not settled)
        draws = self.chains.draw(_SETTLED_SWEEPS if settled else _CLIMBING_SWEEPS)
        log_z, variance = log_constants(draws)
        # The chains' draws and the mixture's together are a sample of their average density.
        log_ratios = np.concatenate([draws.log_ratio, draws.proposal_log_ratio], axis=2)
        log_weights = log_expit(log_ratios - log_z[:, None, None]) - np.log(draws.log_ratio[0].size)
        points = np.concatenate([draws.points, draws.proposals], axis=2)
        pool = Pool.of(self._evaluator, theta, points, log_weights, self.share, self.covariates)
        return pool, log_z, variance

    def _draw(self, theta: np.ndarray, settled: bool) -> list[Pool]:
        evaluator, observed = self._evaluator, self._observed
        arrays = arrays_at(evaluator.model, theta)
        sweeps = _SETTLED_SWEEPS if settled else _CLIMBING_SWEEPS
        pool, log_z, variance = self._model_pool(theta, settled)
        pools, value, variance = [pool], -self.share @ log_z, self.share**2 @ variance

        for index in self._indices:
            share, covariates = take((observed.weights, observed.covariates), index)
            if self._posterior and observed.is_latent[index[0]]:
                self._posterior.move_to(arrays, tune=not settled)
                draws = self._posterior.draw(sweeps)
                evidence, variances = log_constants(draws)
                pools.append(Pool.of(evaluator, theta, draws.points, 0.0, share, covariates))
                value, variance = value + share @ evidence, variance + share**2 @ variances
            else:
                points = observed.points[index, None, None]
                pools.append(Pool(points, np.zeros((len(index), 1, 1)), share, covariates))
                value += pools[-1].log_constant(pools[-1].log_weights(evaluator, theta))
        self._record(Iterate(theta, value - self._ridge * theta @ theta / 2, variance**0.5, log_z))
        return pools

    def _record(self, iterate: Iterate) -> None:
        for last in self.iterates[-1:]:
            if not iterate.value > last.value - _FALL - 5 * np.hypot(iterate.error, last.error):
                self.chains.restart()
                raise Improper("it has a far mode")
        self.iterates.append(iterate)

    def _surface(self, pools: list[Pool], settled: bool) -> Surface:
        weight = WEIGHT / len(self._observed.values)
        weight = weight if settled else max(weight, _BARRIER_OF_GAIN * self._last_gain)
        return Surface(self._evaluator, pools, self._ridge, self.barrier, weight)

    def _climb(self, theta: np.ndarray, pools: list[Pool], settled: bool) -> LocalMaximum:
        """Climb, and look for modes at the top that the draws could not see. Add those, and repeat.

        Each such mode enters as one point with the volume of Laplace's approximation. A mode that
        matters soon gets draws of its own, in the next round's mixture.
        """
        length = pools[0].offset.shape[2]
        for _ in range(_MOST_CUTS):
            maximum, climbed = self._surface(pools, settled).climb(theta), pools[0]
            points, offset = self._unseen_modes(theta, maximum, climbed, length)
            if np.isneginf(offset).all():
                break
            pools = [climbed.with_points(points, offset), *pools[1:]]
        else:
            maximum = maximum._replace(theta=(theta + maximum.theta) / 2, is_cut_short=True)
        if not settled or maximum.is_cut_short:
            weights = softmax(maximum.model_log_weights, axis=(1, 2)).reshape(len(self.share), -1)
            self.chains.resample(climbed.points, weights)
        return maximum

    def _unseen_modes(
        self, theta: np.ndarray, maximum: LocalMaximum, pool: Pool, length: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The modes at the maximum, and their offsets, which are -inf unless the pool needs them.

        Each chain of the pool has `length` draws, and after them the modes added so far.
        """
        evaluator, log_z = self._evaluator, self.iterates[-1].log_z[:, None]
        try:
            modes = self.chains.modes_at(arrays_at(evaluator.model, maximum.theta))
        except Improper:  # the next round retreats from it
            return pool.points[:, 0], np.full(1, -np.inf)
        mass = modes.log_mass - log_z
        as_pool = Pool.of(
            evaluator,
            maximum.theta,
            modes.point[:, None],
            mass[:, None],
            pool.share,
            pool.covariates,
        )
        # How many draws were to be expected at each mode, from the chains and from the mixture.
        of_chains = as_pool.log_weights(evaluator, theta)[:, 0]
        of_mixture = np.asarray(_log_densities(self.chains.mixture, modes.x)) + modes.log_volume
        expected = self.chains.chains * length / 2 * np.exp(np.logaddexp(of_chains, of_mixture))
        weights = maximum.model_log_weights
        already = weights[:, :, length:].max(axis=(1, 2), initial=-np.inf)
        least = np.maximum(logsumexp(weights, axis=(1, 2)) + _NEGLIGIBLE, already + 1)
        unseen = (expected < 1) & (mass > least[:, None])
        return modes.point, np.where(unseen, as_pool.offset[:, 0], -np.inf)


@jax.jit
@standard_promotion()
def _log_densities(mixture: Mixture, x: jax.Array) -> jax.Array:
    return jax.vmap(jax.vmap(Mixture.log_density, (None, 0)))(mixture, x)
