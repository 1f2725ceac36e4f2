"""A Hamiltonian proposal, with standard normal momenta.

A leapfrog is reversible and keeps volume whatever force it follows. So the force may be taken in
float32: as long as the two ends are judged in float64, the chain's distribution is the same.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp


class Dynamics(NamedTuple):
    """`log_density` works in the precision of its argument."""

    log_density: Callable[[jax.Array], jax.Array]
    single: bool

    def state_at(self, position: jax.Array) -> Any:
        from blackjax.mcmc import integrators  # slow to import

        state = integrators.new_integrator_state(self._guide, position, jnp.zeros_like(position))
        return self._exact(state)

    def propose(
        self, start: Any, momentum: jax.Array, step: Any, leapfrogs: Any
    ) -> tuple[Any, Any]:
        """The end of the trajectory, and the log of Metropolis' ratio."""
        from blackjax.mcmc import integrators, trajectory

        leapfrog = integrators.velocity_verlet(self._guide, _kinetic_energy)
        integrate = trajectory.static_integration(leapfrog)
        end = self._exact(integrate(start._replace(momentum=momentum), step, leapfrogs))
        rise = end.logdensity - _kinetic_energy(end.momentum)
        return end, rise - start.logdensity + _kinetic_energy(momentum)

    def _guide(self, position: jax.Array) -> jax.Array:
        rough = position.astype(jnp.float32) if self.single else position
        return self.log_density(rough).astype(position.dtype)

    def _exact(self, state: Any) -> Any:
        return state._replace(logdensity=self.log_density(state.position)) if self.single else state


def chance(rise: jax.Array) -> jax.Array:
    """Of accepting a proposal."""
    return jnp.nan_to_num(jnp.exp(jnp.minimum(rise, 0)))


def _kinetic_energy(momentum: jax.Array, **_: Any) -> jax.Array:
    return momentum @ momentum / 2
