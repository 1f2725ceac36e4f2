"""Each latent row's mean composition and its evidence, with no p-by-p matrix a row.

The evidence is found by annealed importance sampling (Neal, 2001). A chain starts from independent
normals that resemble the row's posterior, and moves as they are turned into it by small steps. Its
weight, the product of the steps' density ratios, has the evidence for its mean.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp

from jaxscore._base.progress import progress
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.blocks import Blocks
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.sampling.densities import Densities, Density, log_target
from jaxscore._montecarlo.wide.chains import Chains, Plan, in_chunks, move
from jaxscore._montecarlo.wide.compiling import compiled
from jaxscore._montecarlo.wide.latent import (
    checked_densities,
    copies_of,
    first_chains,
    plan_for,
    points_of,
)

_CHAINS_A_ROW, _FEWEST_CHAINS = 4, 256
_BURST = 20  # moves between two visits to the host
_BURN_IN, _BURSTS_FOR_A_MEAN = 2, 6
_FIRST_TEMPERATURES, _MOST_TEMPERATURES = 80, 1280
_MOST_WORK = 2e10  # chains × temperatures × p², which is about a minute on a core


class Means(NamedTuple):
    """Of each chain, over some moves."""

    x: Any
    precision: Any
    composition: Any


class WidePosterior:
    """Settled chains. Chain k of the latent row i is number k n + i. Raises `Improper`."""

    def __init__(
        self,
        spec: Specification,
        arrays: list[Any],
        observed: Observations,
        rng: np.random.Generator,
    ):
        self.index = np.flatnonzero(observed.is_latent)
        self._copies = max(_CHAINS_A_ROW, copies_of(observed, _FEWEST_CHAINS))
        owner = np.tile(self.index, self._copies)
        self._plan = plan_for(observed.rows.criterion, observed, len(owner))
        self._arrays, self._rng = arrays, rng
        self._each = checked_densities(spec, arrays, observed, owner)
        self._chains = first_chains(self._each.chart, observed, owner, rng)
        *_, self._settled = self._walk(_BURN_IN, tuning=1.0)

    def mean_compositions(self) -> np.ndarray:
        bursts = self._walk(_BURSTS_FOR_A_MEAN, tuning=0.0)
        return np.mean([means.composition for means in bursts], axis=0)

    def log_evidence(self, error: float) -> tuple[np.ndarray, np.ndarray]:
        """With its variance. The steps are made finer until that is about `error`², or too dear."""
        centre, precision, _ = jax.tree.map(lambda x: np.tile(x, (self._copies, 1)), self._settled)
        normals = Chains(centre, precision, self._chains.step)
        affordable = _MOST_WORK / (centre.size * centre.shape[1])
        most, temperatures = min(affordable, _MOST_TEMPERATURES), _FIRST_TEMPERATURES
        while True:
            logs = self._log_weights(normals, temperatures).reshape(self._copies, -1)
            variance = logs.var(axis=0, ddof=1) / self._copies
            wanted = min(temperatures * variance.mean() / error**2, most)
            if wanted < 2 * temperatures:
                break
            temperatures = _BURST * math.ceil(wanted / _BURST)
        mean = logsumexp(logs, axis=0) - math.log(self._copies)
        # The log of a noisy mean is too low, by half of that mean's relative variance.
        bias = np.exp(logs - mean).var(axis=0, ddof=1) / self._copies / 2
        return mean + bias, variance

    def _walk(self, bursts: int, tuning: float) -> Iterator[Means]:
        """The means of each row, over each burst."""
        with progress("Drawing", bursts * _BURST, "transition") as bar:
            for _ in range(bursts):
                given = self._arrays, self._each, self._chains, tuning, self._key()
                self._chains, means = _walk(self._plan, *given)
                means = jax.device_get(means)
                densities = Densities(self._plan.criterion.spec, self._arrays, self._each, Blocks())
                densities.check_escape(np.log(means.composition.clip(1e-300))[:, None])
                bar.update(_BURST)
                yield jax.tree.map(lambda x: np.mean(np.split(x, self._copies), axis=0), means)

    def _log_weights(self, normals: Chains, temperatures: int) -> np.ndarray:
        # Steps are shortest at the ends, where one density has tails that the other lacks.
        heats = np.sin(np.linspace(0, np.pi / 2, temperatures + 1)) ** 2
        steps = np.column_stack([heats[1:], np.diff(heats)]).reshape(-1, _BURST, 2)
        x = normals.x + self._rng.standard_normal(normals.x.shape) / np.sqrt(normals.precision)
        log_weights = np.zeros(len(x))
        with progress("Annealing", temperatures, "transition") as bar:
            for some in steps:
                given = self._arrays, self._each, normals, x, some, self._key()
                x, gained = _anneal(self._plan, *given)
                log_weights += np.asarray(gained)
                bar.update(_BURST)
        return log_weights

    def _key(self) -> jax.Array:
        return jax.random.key(self._rng.integers(2**31))


@compiled
def _walk(
    plan: Plan, arrays: list[Any], each: Density, chains: Chains, tuning: Any, key: jax.Array
) -> tuple[Chains, Means]:
    def log_density(density: Density, x: jax.Array) -> jax.Array:
        return log_target(plan.criterion.spec, arrays, density, x)[0]

    def advance(so_far: tuple[Chains, Means], key: jax.Array) -> tuple[Any, None]:
        chains = move(plan, key, log_density, each, so_far[0], tuning)
        new = Means(chains.x, chains.precision, jnp.exp(points_of(each.chart, chains.x)))
        return (chains, jax.tree.map(lambda mean, x: mean + x / _BURST, so_far[1], new)), None

    nothing = Means(*[jnp.zeros_like(chains.x)] * 3)
    return jax.lax.scan(advance, (chains, nothing), jax.random.split(key, _BURST))[0]


@compiled
def _anneal(
    plan: Plan, arrays: list[Any], each: Density, normals: Chains, x: Any, steps: Any, key: Any
) -> tuple[jax.Array, jax.Array]:
    """The chains after these steps, each a heat and its rise, and their gain in log weight."""

    def both_ends(own: tuple[Density, Chains], x: jax.Array) -> tuple[jax.Array, jax.Array]:
        density, normal = own
        start = jax.scipy.stats.norm.logpdf(x, normal.x, normal.precision**-0.5).sum()
        return start, log_target(plan.criterion.spec, arrays, density, x)[0]

    def advance(x: jax.Array, given: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        (heat, rise), key = given

        def log_density(own: Any, x: jax.Array) -> jax.Array:
            start, end = both_ends(own, x)
            return start + heat * (end - start)

        start, end = in_chunks(plan, lambda one: both_ends(*one), ((each, normals), x))
        moved = move(plan, key, log_density, (each, normals), normals._replace(x=x), 0.0)
        return moved.x, rise * (end - start)

    x, gains = jax.lax.scan(advance, x, (steps, jax.random.split(key, len(steps))))
    return x, gains.sum(axis=0)
