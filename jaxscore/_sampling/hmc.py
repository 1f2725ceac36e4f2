"""Hamiltonian Monte Carlo on many chains at once.

All chains take the same random number of leapfrog steps, so none waits for another as under
NUTS. Only the transition is compiled; tuning is done between transitions, in NumPy.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._declare.specification import Specification
from jaxscore._sampling.coordinates import pull_back, simplex_coordinates
from jaxscore._sampling.target import Target
from jaxscore._support.promotion import standard_promotion

CHAINS = 128
_WINDOWS = (20, 20, 20, 30, 40)
_ACCEPTANCE = 0.85
_MOST_LEAPFROGS = 32  # on average


class Chains:
    """Chains that start at `points`. Chain i follows density i % target.count."""

    def __init__(
        self, target: Target, points: np.ndarray, rng: np.random.Generator, tick: Callable[[], Any]
    ):
        density = np.arange(CHAINS) % target.count
        self._target, self._rng, self._tick = target, rng, tick
        self._alpha = target.alpha[density]
        self._covariates = None if target.covariates is None else target.covariates[density]
        self._x = points if target.on_sphere else np.array(simplex_coordinates(points, self._alpha))
        # The metric: scales for each density, and one correlation matrix as its Cholesky factor.
        self._scales = np.ones_like(self._x)
        self._root = np.eye(self._x.shape[1])
        self._steps = np.ones(CHAINS)
        self._transitions = self._divergences = 0
        self.points = points

    @property
    def divergent_share(self) -> float:
        """The share of transitions since the warm-up that diverged."""
        return self._divergences / (CHAINS * self._transitions)

    def warm_up(self) -> None:
        for window in _WINDOWS:
            self._tune_metric(self._tune_steps(window)[window // 3 :])
        self._tune_steps(20)
        self._steps = self._pool(np.median, self._steps)
        self._transitions = self._divergences = 0

    def advance(self, transitions: int) -> np.ndarray:
        """The chains' points after so many more transitions."""
        for _ in range(transitions):
            self._move()
        return self.points

    def _move(self) -> np.ndarray:
        # A quarter of a period decorrelates a standard normal; aim for that on average.
        quarter = min(np.pi / 2 / np.quantile(self._steps, 0.1), _MOST_LEAPFROGS)
        result = _transition(
            self._target.spec,
            self._target.arrays,
            self._root,
            math.ceil(quarter * self._rng.uniform(0.5, 1.5)),
            self._rng.integers(2**32, size=(CHAINS, 2), dtype=np.uint32),
            self._covariates,
            self._alpha,
            self._x,
            self._scales,
            self._steps * self._rng.uniform(0.6, 1.4, CHAINS),
        )
        self._x, self.points, acceptance, divergent = map(np.asarray, result)
        self._transitions += 1
        self._divergences += divergent.sum()
        self._tick()
        return acceptance

    def _tune_steps(self, transitions: int) -> np.ndarray:
        """Steer each chain's acceptance rate by Robbins-Monro, and return the path taken."""
        self._steps = np.full(CHAINS, len(self._root) ** -0.25)
        path = []
        for t in range(1, transitions + 1):
            self._steps = self._steps * np.exp(2 * (self._move() - _ACCEPTANCE) / np.sqrt(t))
            path.append(self._x)
        return np.stack(path)

    def _tune_metric(self, path: np.ndarray) -> None:
        # Centring each chain keeps the distance between modes out of the metric.
        centred = path - path.mean(axis=0)
        spreads = np.sqrt(self._pool(np.mean, centred.var(axis=0)))
        self._scales = np.maximum(spreads, 1e-3 * self._scales)
        standard = (centred / self._scales).reshape(-1, len(self._root))
        ridge = 1e-3 * len(self._root) * np.eye(len(self._root))
        self._root = np.linalg.cholesky((standard.T @ standard + ridge) / len(standard))

    def _pool(self, average: Callable[..., Any], values: np.ndarray) -> np.ndarray:
        """Give each chain the average over the chains of its density."""
        grouped = values.reshape(-1, self._target.count, *values.shape[1:])
        return average(grouped, axis=0)[np.arange(CHAINS) % self._target.count]


@functools.partial(jax.jit, static_argnums=0)
@standard_promotion()
def _transition(
    spec: Specification, arrays: list[Any], root: jax.Array, leapfrogs: jax.Array, *chains: Any
) -> tuple[jax.Array, ...]:
    from blackjax.mcmc import hmc  # slow to import

    def move(
        seed: jax.Array,
        covariates: Any,
        alpha: jax.Array,
        x: jax.Array,
        scales: jax.Array,
        step: jax.Array,
    ) -> tuple[jax.Array, ...]:
        def locate(whitened: jax.Array) -> jax.Array:
            return x + scales * (root @ whitened)

        def log_density(whitened: jax.Array) -> jax.Array:
            value, _ = pull_back(spec, arrays, covariates, alpha, locate(whitened))
            return jnp.where(value < jnp.inf, value, -jnp.inf)

        key = jax.random.wrap_key_data(seed, impl="threefry2x32")
        state = hmc.init(jnp.zeros_like(x), log_density)
        state, info = hmc.build_kernel()(key, state, log_density, step, jnp.ones_like(x), leapfrogs)
        moved = locate(state.position)
        _, point = pull_back(spec, arrays, covariates, alpha, moved)
        return moved, point, info.acceptance_rate, info.is_divergent

    return jax.vmap(move)(*chains)
