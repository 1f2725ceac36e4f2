"""Markov chains on many densities at once, which persist while the parameters change.

A transition is an independence move from a mixture, which jumps between modes, and then a
Hamiltonian move. The mixture's draws are kept: beside the chains' they give each density's
normalising constant, and they reach places that are too improbable for a chain to visit.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.jax_settings import standard_promotion
from jaxscore._base.xla_options import lightly_compiled
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.blocks import joined, take
from jaxscore._montecarlo.sampling.densities import Densities, Density, like, log_target
from jaxscore._montecarlo.sampling.hamiltonian import Dynamics, chance
from jaxscore._montecarlo.sampling.mixture import Mixture

SWEEP = 4  # transitions
# The chains of a group share a density. With two sizes of group, any n needs two compilations.
SMALL_GROUP, LARGE_GROUP = 2, 64
NUMBERS_A_PART = 256  # that the kernel holds for a chain, its draws included

_BLOCK = 1024
_MOST_SWEEPS = 4  # in one call of the kernel, which has room for their draws
_ACCEPTANCE = 0.75
_TRAJECTORY = 1.4  # in standard deviations; near a quarter period, which decorrelates a normal
_MOST_LEAPFROGS = 12
_STEP_RANGE = 1e-3, 1.2  # the leapfrog is unstable on a standard normal at 2


class Draws(NamedTuple):
    """(densities, chains, transitions, ...). A log-ratio is of the target to the mixture."""

    points: Any
    log_ratio: np.ndarray
    proposals: Any
    proposal_log_ratio: np.ndarray


class _Noise(NamedTuple):
    """The random numbers of one group's sweep, which do not depend on blocks or devices."""

    component: Any
    proposal: Any
    momentum: Any
    jitter: Any  # of the step, so that no one length of trajectory can resonate
    jump_margin: Any  # a move is accepted if its log-density falls by less than its margin
    margin: Any

    @classmethod
    def draw(cls, seed: jax.Array, chains: int, d: int) -> "_Noise":
        """All come from one array of uniforms in float32, to spare time and compiling."""
        key = jax.random.wrap_key_data(seed, impl="threefry2x32")
        uniforms = jax.random.uniform(key, (chains, SWEEP, 4 + 2 * d), jnp.float32) + 2.0**-24
        normals = (2**0.5 * jax.lax.erf_inv(2 * uniforms[..., 4:] - 1)).astype(float)
        component, jitter, *margins = jnp.moveaxis(uniforms[..., :4].astype(float), -1, 0)
        vectors = normals[..., :d], normals[..., d:]
        return cls(component, *vectors, 0.7 + 0.6 * jitter, *(-jnp.log(one) for one in margins))


class Ensemble:
    """The chains' positions `x`, which are (densities, chains, d), and a step size a density."""

    def __init__(self, x: np.ndarray, rng: np.random.Generator):
        self.x, self._rng = x, rng
        self._step = np.full(len(x), x.shape[-1] ** -0.25)
        self.divergent_share = 0.0  # of the last sweep's moves, those with no chance at all

    def tune(self, densities: Densities, mixture: Mixture, sweeps: int) -> None:
        """Burn in, and steer each density's acceptance rate by its step size."""
        self._run(densities, mixture, sweeps, tuning=1.0)

    def halve_steps(self) -> None:
        self._step = self._step / 2

    def draw(self, densities: Densities, mixture: Mixture, sweeps: int) -> Draws:
        counts = np.diff([*range(0, sweeps, _MOST_SWEEPS), sweeps])
        runs = [self._run(densities, mixture, int(count), tuning=0.0) for count in counts]
        return jax.tree.map(lambda *pieces: np.concatenate(pieces, axis=2), *runs)

    def _run(self, densities: Densities, mixture: Mixture, sweeps: int, tuning: float) -> Draws:
        (count, chains, d), blocks = self.x.shape, densities.blocks
        group = LARGE_GROUP if chains % LARGE_GROUP == 0 else SMALL_GROUP
        owner = np.arange(count).repeat(chains // group)
        seeds = self._rng.integers(2**32, size=(len(owner), _MOST_SWEEPS, 2), dtype=np.uint32)
        given = take((densities.each, mixture, self._step), owner)
        # All chains take the same number of leapfrogs, so that none waits for another.
        leapfrogs = min(math.ceil(_TRAJECTORY / np.quantile(self._step, 0.25)), _MOST_LEAPFROGS)
        settings = blocks.single, densities.arrays, sweeps, leapfrogs, tuning
        kernel = functools.partial(lightly_compiled(_sweeps, 2), densities.spec, *settings)
        items = *given, self.x.reshape(-1, group, d), seeds
        results = blocks.each(kernel, items, _BLOCK, group, NUMBERS_A_PART * d)
        filled = ((x, step, take(kept, np.s_[:, :, : sweeps * SWEEP])) for x, step, kept in results)
        x, steps, kept = joined(filled, len(owner))

        self.x = x.reshape(count, chains, d)
        if tuning:
            self._step = np.exp(np.log(steps).reshape(count, -1).mean(axis=1))
        acceptance, *drawn = (one.reshape(count, chains, *one.shape[2:]) for one in kept)
        self.divergent_share = float(np.mean(acceptance[:, :, -SWEEP:] == 0))
        return Draws(*drawn)


@standard_promotion()
@jax.default_matmul_precision("highest")
def _sweeps(
    spec: Specification,
    single: bool,
    arrays: list[Any],
    sweeps: Any,
    leapfrogs: Any,
    tuning: Any,
    block: Any,
) -> Any:
    """The groups' last x and steps; then each transition's acceptance, and its `Draws`."""
    density, mixture, step, x, seeds = block
    chain = functools.partial(_sweep, spec, single, arrays, leapfrogs)

    def sweep(index: jax.Array, state: Any) -> Any:
        x, step, kept = state
        noise = jax.vmap(lambda seed: _Noise.draw(seed, *x.shape[1:]))(seeds[:, index])
        x, *new = jax.vmap(jax.vmap(chain, (None, None, None, 0, 0)))(
            density, mixture, step, x, noise
        )
        steered = (step * jnp.exp(new[0].mean(axis=(1, 2)) - _ACCEPTANCE)).clip(*_STEP_RANGE)
        write = functools.partial(
            jax.lax.dynamic_update_slice_in_dim, start_index=index * SWEEP, axis=2
        )
        return x, jnp.where(tuning > 0, steered, step), list(map(write, kept, new))

    numbers = jnp.zeros((*x.shape[:2], _MOST_SWEEPS * SWEEP))
    points = jnp.zeros((*numbers.shape, spec.dim))
    return jax.lax.fori_loop(
        0, sweeps, sweep, (x, step, [numbers, points, numbers, points, numbers])
    )


def _sweep(
    spec: Specification,
    single: bool,
    arrays: list[Any],
    leapfrogs: jax.Array,
    density: Density,
    mixture: Mixture,
    step: jax.Array,
    x: jax.Array,
    noise: _Noise,
) -> tuple[jax.Array, ...]:
    """Of one chain. Positions are whitened by the bulk of the mixture."""

    def coordinates(position: jax.Array) -> jax.Array:
        mean, root = like(position, (mixture.mean[0], mixture.root[0]))
        return mean + root @ position

    dynamics = Dynamics(lambda at: log_target(spec, arrays, density, coordinates(at))[0], single)

    def begin(x: jax.Array) -> tuple[Any, jax.Array]:
        state = dynamics.state_at(mixture.inverse_root[0] @ (x - mixture.mean[0]))
        return state, state.logdensity - mixture.log_density(x)

    def transition(current: tuple[Any, jax.Array], given: tuple[Any, _Noise]) -> Any:
        proposed, noise = given
        start, log_ratio = _choose(proposed[1] > current[1] - noise.jump_margin, proposed, current)
        end, rise = dynamics.propose(start, noise.momentum, step * noise.jitter, leapfrogs)
        moved = end, end.logdensity - mixture.log_density(coordinates(end.position))
        state, log_ratio = _choose(rise > -noise.margin, moved, (start, log_ratio))
        return (state, log_ratio), (chance(rise), coordinates(state.position), log_ratio)

    proposals = jax.vmap(mixture.draw)(noise.component, noise.proposal)
    begun = jax.vmap(begin)(jnp.concatenate([x[None], proposals]))
    current, proposed = take(begun, 0), take(begun, np.s_[1:])
    acceptance, path, log_ratios = jax.lax.scan(transition, current, (proposed, noise))[1]
    points = jax.vmap(density.chart.locate)(jnp.concatenate([path, proposals]))[0]
    return path[-1], acceptance, points[:SWEEP], log_ratios, points[SWEEP:], proposed[1]


def _choose(condition: jax.Array, yes: Any, no: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, condition), yes, no)
