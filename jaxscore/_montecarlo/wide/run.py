"""The rounds of one fit, in blocks. The host sees a mean of each block, and nothing of a round."""

import math
from typing import Any

import jax
import numpy as np

from jaxscore._base.data.dataset import Batch
from jaxscore._core.declare.charts import has_strayed, recentred
from jaxscore._core.declare.parameters import arrays_at, starting_theta
from jaxscore._core.engine.blocks import take
from jaxscore._core.engine.criterion import Arrays
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.shuffling import donors
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.wide import rounds
from jaxscore._montecarlo.wide.chains import Chains
from jaxscore._montecarlo.wide.latent import copies_of, densities_at, first_chains, plan_for

BLOCK = 10  # rounds
_RUNAWAY = 1e6  # times the largest entry of the first θ
_FEWEST_CHAINS, _CHAINS_A_PART = 800, 2  # in all; a W of fewer draws is too noisy to step by
_CHAINS_A_SHUFFLED_ROW, _SHUFFLED_A_PART = 3, 2  # likewise


class Run:
    """Call `restart`, and then `advance`. `problem` has the model, the weight and the geometry.

    Only the chains of rows with some weight inform θ. The others follow it.
    `seen` is the share of the cells that are neither zeros nor gaps.
    A θ belongs to `model`, which changes whenever the anchor of a direction is moved.
    """

    def __init__(
        self, problem: Problem, observed: Observations, is_shrunk: bool, rng: np.random.Generator
    ):
        n, p = observed.values.shape
        self._problem, self._observed, self._rng = problem, observed, rng
        self._copies = copies_of(observed, max(_FEWEST_CHAINS, _CHAINS_A_PART * p))
        self._owner = np.tile(np.arange(n), self._copies)
        self._is_latent = bool(observed.is_latent.any())
        self.chains = len(self._owner)
        self.seen = observed.weights @ (observed.values > 0).mean(axis=1) if self._is_latent else 1
        self._shuffled = is_shrunk * max(
            self.chains // _CHAINS_A_SHUFFLED_ROW, _SHUFFLED_A_PART * p
        )
        self._plan = plan_for(problem.criterion, observed, self.chains + self._shuffled)

    def restart(self, weights: np.ndarray, shrink: float) -> None:
        """From the model's start, fitted to draws that each row gives with no model."""
        observed, owner, self.model = self._observed, self._owner, self._problem.model
        theta, each = starting_theta(self.model), None
        chains = Chains.at(observed.filled[owner], np.ones(len(owner)))
        if self._is_latent:
            each = self._densities(None)
            chains = first_chains(each.chart, observed, owner, self._rng)
        origin, covariates = arrays_at(self.model, 0 * theta), take(observed.covariates, owner)
        self._table = rounds.Table(origin, self._problem.rows.weight, each, covariates)
        self.weigh(weights, shrink)

        guesses = np.concatenate([owner, owner[self._table.hosts]])
        evenly = np.full(len(guesses), 1 / len(guesses))
        rows = Batch(observed.filled[guesses], evenly, take(observed.covariates, guesses))
        self._state = first = rounds.State(theta, chains, rows)
        self._farthest = np.inf
        self.advance(1, tuning=0.0)  # only for its rows, since the guesses give a poor W
        self._state = first._replace(rows=self._state.rows)
        self._farthest = _RUNAWAY * (1 + np.abs(self.advance(BLOCK, tuning=0.0).theta).max())

    def weigh(self, weights: np.ndarray, shrink: float) -> None:
        """Go on with these weights for the rows, and this share of shuffled ones."""
        of_chains = self._of_chains(weights)
        places = (np.arange(self._shuffled) + self._rng.random(self._shuffled)) / self._shuffled
        self._table = self._table._replace(
            weights=(1 - shrink) * of_chains,
            shrink=np.float64(shrink),
            hosts=np.searchsorted(of_chains.cumsum()[:-1], places, side="right"),
            donors=donors(weights, self._observed.covariates, self._rng),
            n=len(weights),
        )

    def advance(self, count: int, tuning: float = 1.0) -> rounds.Info:
        """The means of `count` more rounds. `tuning` is that of `run_rounds`.

        They are NaN if θ has run away, as it does when chains escape from a θ that is no density.
        """
        theta = np.asarray(self._state.theta)
        if has_strayed(self._plan.criterion.spec.layout, theta):
            self.model = recentred(self.model, theta)
            theta = starting_theta(self.model)
            self._table = self._table._replace(origin=arrays_at(self.model, 0 * theta))
            self._state = self._state._replace(theta=theta)
        if tuning and self._is_latent:
            self._table = self._table._replace(each=self._densities(arrays_at(self.model, theta)))
        given = self._plan, self._table, self._state
        by = rounds.whiten(*given, self._key())
        self._state, info = rounds.run_rounds(*given, by, self._key(), count, tuning)
        info = jax.device_get(info)
        return (
            info
            if np.abs(info.theta).max() < self._farthest
            else jax.tree.map(lambda x: x * np.nan, info)
        )

    def draws(self, weights: np.ndarray) -> Batch:
        """The last round's, with these weights for their rows, and none for the shuffled ones."""
        weights = np.pad(self._of_chains(weights), (0, self._shuffled))
        return self._state.rows._replace(sample_weight=weights)

    def fall(self, draws: Batch, before: Arrays, after: Arrays) -> float:
        """How much lower the objective of `draws` is at the parameters `after`."""
        given, key = (self._plan, self._table.weight, draws), self._key()
        return float(rounds.objective(*given, before, key) - rounds.objective(*given, after, key))

    def standard_errors(self, step: np.ndarray) -> float:
        """About how many standard errors `step` is, as a root mean square over the parameters.

        The scale is that of a normal model, in which sampling adds a share 2 q / (n p) to the mean
        squared gradient. That is for rows that show all their parts.
        """
        n, p, q = 1 / (self._observed.weights**2).sum(), self.model.dim, self._problem.size
        change = float(rounds.relative_change(self._plan, self._table, self._state, step))
        return math.sqrt(abs(change) * n * p / (2 * q))

    def _of_chains(self, weights: np.ndarray) -> np.ndarray:
        return weights[self._owner] / weights.sum() / self._copies

    def _densities(self, arrays: list[Any] | None) -> Any:
        return densities_at(self._plan.criterion.spec, arrays, self._observed, self._owner)

    def _key(self) -> jax.Array:
        return jax.random.key(self._rng.integers(2**31))
