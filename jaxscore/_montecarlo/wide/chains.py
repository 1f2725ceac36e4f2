"""Hamiltonian chains with one scale for each coordinate, as a pure function of a state.

A coordinate's scale is that of a normal with the same mean squared gradient. That needs no Hessian,
and is right for a count of thousands and for a zero alike.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._core.engine.blocks import take
from jaxscore._core.engine.compiling import Target
from jaxscore._core.engine.criterion import Criterion
from jaxscore._montecarlo.sampling.densities import like
from jaxscore._montecarlo.sampling.hamiltonian import Dynamics, chance

_LEAPFROGS = 6
_ACCEPTANCE, _STEERING = 0.75, 0.3
_FIRST_STEP = 0.2
_JITTER = 0.6, 1.3  # of the step, so that no one length of trajectory can resonate
_MEMORY = 0.9  # of the mean squared gradient, from one move to the next
_WIDEST = 10.0  # scale, which a flat stretch would make infinite

LogDensity = Callable[[Any, jax.Array], jax.Array]  # of what sets a chain apart, and its x


class Chains(NamedTuple):
    """A row for each chain."""

    x: Any
    precision: Any
    step: Any

    @classmethod
    def at(cls, x: Any, precision: Any) -> "Chains":
        return cls(x, precision, np.full(len(x), _FIRST_STEP, x.dtype))


class Plan(NamedTuple):
    """What compiled code depends on. The devices take `chunk` chains at once between them."""

    criterion: Criterion
    chunk: int
    devices: tuple[Any, ...]
    single: bool

    def shared(self, items: Any) -> Any:
        """Inside compiled code: with their rows shared among the devices."""
        if len(self.devices) == 1:
            return items
        return jax.lax.with_sharding_constraint(items, Target(self.devices).by_rows)


def move(
    plan: Plan, key: jax.Array, log_density: LogDensity, each: Any, chains: Chains, tuning: Any
) -> Chains:
    """One transition. The scales adapt at the rate `tuning`: 1 at first, and 0 to keep them."""

    def transition(given: Any) -> Chains:
        own, chain, momentum, jitter, margin = given
        scale = chain.precision**-0.5

        def target(position: jax.Array) -> jax.Array:
            origin, unit = like(position, (chain.x, scale))
            return log_density(own, origin + unit * position)

        dynamics = Dynamics(target, plan.single)
        start = dynamics.state_at(jnp.zeros_like(momentum))
        end, rise = dynamics.propose(start, momentum, chain.step * jitter, _LEAPFROGS)
        squares = jnp.nan_to_num(start.logdensity_grad / scale, posinf=0, neginf=0) ** 2
        precision = chain.precision + tuning * (1 - _MEMORY) * (squares - chain.precision)
        return Chains(
            jnp.where(rise > -margin, chain.x + scale * end.position, chain.x),
            jnp.maximum(precision, _WIDEST**-2),
            chain.step * jnp.exp(tuning * _STEERING * (chance(rise) - _ACCEPTANCE)),
        )

    for_momenta, for_rest = jax.random.split(key)
    # Random numbers cost as much as a gradient, and single precision halves that.
    momenta = jax.random.normal(for_momenta, chains.x.shape, jnp.float32).astype(chains.x.dtype)
    uniforms = jax.random.uniform(for_rest, (2, len(momenta)), momenta.dtype)
    jitters = _JITTER[0] + (_JITTER[1] - _JITTER[0]) * uniforms[0]
    return in_chunks(plan, transition, (each, chains, momenta, jitters, -jnp.log(uniforms[1])))


def in_chunks(plan: Plan, function: Callable[[Any], Any], items: Any) -> Any:
    """`vmap`, on a chunk of items at once. Unlike `lax.map` it compiles for one size only."""
    n = len(jax.tree.leaves(items)[0])
    count = -(-n // plan.chunk)
    if count == 1:
        return jax.vmap(function)(plan.shared(items))
    index = jnp.arange(count * -(-n // count)).clip(max=n - 1).reshape(-1, count).T
    results = jax.lax.map(lambda i: jax.vmap(function)(plan.shared(take(items, i))), index)
    return jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(-1, *x.shape[2:])[:n], results)
