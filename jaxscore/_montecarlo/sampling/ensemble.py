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
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.blocks import take
from jaxscore._montecarlo.sampling.densities import Densities, Density, log_target
from jaxscore._montecarlo.sampling.mixture import Mixture

SWEEP = 4  # transitions in one call of the kernel
# The chains of a group share a density. With two sizes of group, any n needs two compilations.
SMALL_GROUP, LARGE_GROUP = 2, 64

_BLOCK = 1024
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
    """The random numbers of a sweep. Drawn in NumPy, they take no compiling, and do not depend on
    how the chains are split into blocks.
    """

    component: Any
    proposal: Any
    momentum: Any
    jitter: Any  # of the step, so that no one length of trajectory can resonate
    jump_margin: Any  # a move is accepted if its log-density falls by less than its margin
    margin: Any

    @classmethod
    def draw(cls, rng: np.random.Generator, chains: tuple[int, ...], d: int) -> "_Noise":
        shape = (*chains, SWEEP)
        return cls(
            component=rng.random(shape),
            proposal=rng.standard_normal((*shape, d)),
            momentum=rng.standard_normal((*shape, d)),
            jitter=rng.uniform(0.7, 1.3, shape),
            jump_margin=rng.standard_exponential(shape),
            margin=rng.standard_exponential(shape),
        )


class Ensemble:
    """The chains' positions `x`, which are (densities, chains, d), and a step size a density."""

    def __init__(self, x: np.ndarray, rng: np.random.Generator):
        self.x, self._rng = x, rng
        self._step = np.full(len(x), x.shape[-1] ** -0.25)
        self.divergent_share = 0.0  # of the last sweep's moves, those with no chance at all

    def tune(self, densities: Densities, mixture: Mixture, sweeps: int) -> None:
        """Burn in, and steer each density's acceptance rate by its step size."""
        for _ in range(sweeps):
            acceptance = self._sweep(densities, mixture)[1]
            self._step = np.clip(self._step * np.exp(acceptance - _ACCEPTANCE), *_STEP_RANGE)

    def halve_steps(self) -> None:
        self._step = self._step / 2

    def draw(self, densities: Densities, mixture: Mixture, sweeps: int) -> Draws:
        runs = [self._sweep(densities, mixture)[0] for _ in range(sweeps)]
        return jax.tree.map(lambda *pieces: np.concatenate(pieces, axis=2), *runs)

    def _sweep(self, densities: Densities, mixture: Mixture) -> tuple[Draws, np.ndarray]:
        count, chains, d = self.x.shape
        group = LARGE_GROUP if chains % LARGE_GROUP == 0 else SMALL_GROUP
        owner = np.arange(count).repeat(chains // group)
        noise = _Noise.draw(self._rng, (len(owner), group), d)
        given = take((densities.each, mixture, self._step), owner)
        # All chains take the same number of leapfrogs, so that none waits for another.
        leapfrogs = min(math.ceil(_TRAJECTORY / np.quantile(self._step, 0.25)), _MOST_LEAPFROGS)
        items = *given, self.x.reshape(-1, group, d), noise
        results = densities.map(_sweep, items, leapfrogs, size=_BLOCK, points_each=group)
        self.x, acceptance, *drawn = (r.reshape(count, chains, *r.shape[2:]) for r in results)
        self.divergent_share = float(np.mean(acceptance == 0))
        return Draws(*drawn), acceptance.mean(axis=(1, 2))


@functools.partial(jax.jit, static_argnums=0)
@standard_promotion()
def _sweep(spec: Specification, arrays: list[Any], leapfrogs: jax.Array, block: Any) -> Any:
    from blackjax.mcmc import integrators, trajectory  # slow to import

    def chain(
        density: Density, mixture: Mixture, step: jax.Array, x: jax.Array, noise: _Noise
    ) -> tuple[jax.Array, ...]:
        # Positions are whitened by the bulk of the mixture, so momenta are standard normal.
        def coordinates(position: jax.Array) -> jax.Array:
            return mixture.mean[0] + mixture.root[0] @ position

        def target(position: jax.Array) -> jax.Array:
            return log_target(spec, arrays, density, coordinates(position))[0]

        def kinetic_energy(momentum: jax.Array, **_: Any) -> jax.Array:
            return momentum @ momentum / 2

        def begin(x: jax.Array) -> tuple[Any, jax.Array]:
            position = mixture.inverse_root[0] @ (x - mixture.mean[0])
            state = integrators.new_integrator_state(target, position, jnp.zeros_like(x))
            return state, state.logdensity - mixture.log_density(x)

        def transition(current: tuple[Any, jax.Array], given: tuple[Any, _Noise]) -> Any:
            proposed, noise = given
            jumps = proposed[1] > current[1] - noise.jump_margin
            start, log_ratio = _choose(jumps, proposed, current)

            start = start._replace(momentum=noise.momentum)
            integrate = trajectory.static_integration(
                integrators.velocity_verlet(target, kinetic_energy)
            )
            end = integrate(start, step * noise.jitter, leapfrogs)
            rise = end.logdensity - kinetic_energy(end.momentum)
            rise -= start.logdensity - kinetic_energy(start.momentum)
            moved = end, end.logdensity - mixture.log_density(coordinates(end.position))
            state, log_ratio = _choose(rise > -noise.margin, moved, (start, log_ratio))
            acceptance = jnp.nan_to_num(jnp.exp(jnp.minimum(rise, 0)))
            return (state, log_ratio), (acceptance, coordinates(state.position), log_ratio)

        proposals = jax.vmap(mixture.draw)(noise.component, noise.proposal)
        begun = jax.vmap(begin)(jnp.concatenate([x[None], proposals]))
        current, proposed = take(begun, 0), take(begun, np.s_[1:])
        acceptance, path, log_ratios = jax.lax.scan(transition, current, (proposed, noise))[1]
        points = jax.vmap(density.chart.locate)(jnp.concatenate([path, proposals]))[0]
        return path[-1], acceptance, points[:SWEEP], log_ratios, points[SWEEP:], proposed[1]

    return jax.vmap(jax.vmap(chain, (None, None, None, 0, 0)))(*block)


def _choose(condition: jax.Array, yes: Any, no: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, condition), yes, no)
