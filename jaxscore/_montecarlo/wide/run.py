"""The rounds of one fit, in blocks. The host sees a mean of each block, and nothing of a round."""

import math
from typing import Any

import jax
import numpy as np

from jaxscore._base.data.dataset import Batch
from jaxscore._core.declare.parameters import arrays_at, starting_theta
from jaxscore._core.engine.blocks import take
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.shuffling import donors
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.wide import rounds
from jaxscore._montecarlo.wide.chains import Chains
from jaxscore._montecarlo.wide.latent import chunk_of, densities_at, first_chains

BLOCK = 10  # rounds
_FEWEST_CHAINS, _CHAINS_A_PART = 800, 2  # in all; a W of fewer draws is too noisy to step by
_CHAINS_A_SHUFFLED_ROW = 3


class Run:
    """Call `restart`, and then `advance`. `problem` has the model, the weight and the geometry.

    Only the chains of rows with some weight inform θ. The others follow it.
    """

    def __init__(
        self, problem: Problem, observed: Observations, is_shrunk: bool, rng: np.random.Generator
    ):
        n, p = observed.values.shape
        self._problem, self._observed, self._rng = problem, observed, rng
        self._copies = math.ceil(max(_FEWEST_CHAINS, _CHAINS_A_PART * p) / n)
        self._owner = np.tile(np.arange(n), self._copies)
        chains = len(self._owner)
        self._shuffled = is_shrunk * max(chains // _CHAINS_A_SHUFFLED_ROW, p)
        chunk = chunk_of(observed, chains + self._shuffled)
        self._plan = rounds.Plan(problem.criterion, chunk)

    @property
    def is_latent(self) -> bool:
        return bool(self._observed.is_latent.any())

    def restart(self, weights: np.ndarray, shrink: float) -> None:
        """From the model's start, fitted to draws that each row gives with no model."""
        problem, observed, owner = self._problem, self._observed, self._owner
        theta, each = starting_theta(problem.model), None
        chains = Chains.at(observed.filled[owner], np.ones(len(owner)))
        if self.is_latent:
            each = self._densities(theta, plain=True)
            chains = first_chains(each.chart, observed, owner, self._rng)
        origin, covariates = arrays_at(problem.model, 0 * theta), take(observed.covariates, owner)
        self._table = rounds.Table(origin, problem.rows.weight, each, covariates, *[None] * 4, 0)
        self.weigh(weights, shrink)
        guesses = np.concatenate([owner, owner[self._table.hosts]])
        spread = np.full(len(guesses), 1 / len(guesses))
        rows = Batch(observed.filled[guesses], spread, take(observed.covariates, guesses))
        self._state = rounds.State(theta, chains, rows)
        self._by = rounds.whiten(self._plan, self._table, self._state, self._key())
        self._state = self._state._replace(rows=self._rounds(self._table, 1, False)[0].rows)
        self.advance(BLOCK, moving=False)

    def weigh(self, weights: np.ndarray, shrink: float) -> None:
        """Go on with these weights for the rows, and this share of shuffled ones."""
        of_chains = weights[self._owner] / weights.sum() / self._copies
        places = (np.arange(self._shuffled) + self._rng.random(self._shuffled)) / self._shuffled
        self._table = self._table._replace(
            weights=(1 - shrink) * of_chains,
            shrink=np.float64(shrink),
            hosts=np.searchsorted(of_chains.cumsum()[:-1], places, side="right"),
            donors=donors(weights, self._observed.covariates, self._rng),
            n=len(weights),
        )

    def advance(self, count: int, moving: bool = True) -> rounds.Info:
        if moving and self.is_latent:
            each = self._densities(np.asarray(self._state.theta))
            self._table = self._table._replace(each=each)
        self._by = rounds.whiten(self._plan, self._table, self._state, self._key())
        self._state, info = self._rounds(self._table, count, moving)
        return jax.device_get(info)

    def newton(self, weights: np.ndarray, shrink: float) -> rounds.Info:
        """The gradient and the step that other weights would give here. Nothing moves."""
        of_chains = weights[self._owner] / weights.sum() / self._copies
        table = self._table._replace(weights=of_chains, shrink=np.float64(shrink))
        return jax.device_get(self._rounds(table, 1, False)[1])

    def standard_errors(self, step: np.ndarray) -> float:
        """About how many standard errors `step` is, as a root mean square over the parameters.

        The scale is that of a normal model, in which sampling adds a share 2 q / (n p) to the mean
        squared gradient.
        """
        problem, rows = self._problem, 1 / (self._observed.weights**2).sum()
        change = float(rounds.relative_change(self._plan, self._table, self._state, step))
        return math.sqrt(abs(change) * rows * problem.model.dim / (2 * problem.size))

    def _densities(self, theta: np.ndarray, plain: bool = False) -> Any:
        arrays = None if plain else arrays_at(self._problem.model, theta)
        return densities_at(self._plan.criterion.spec, arrays, self._observed, self._owner)

    def _rounds(self, table: rounds.Table, count: int, moving: bool) -> Any:
        arguments = table, self._state, self._by, self._key(), count, moving
        return rounds.run_rounds(self._plan, *arguments)

    def _key(self) -> jax.Array:
        return jax.random.key(self._rng.integers(2**31))
