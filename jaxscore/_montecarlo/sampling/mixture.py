"""A mixture of normal distributions in a chart: the proposal, whose constant is known."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class Mixture(NamedTuple):
    """Arrays are (densities, components, ...). The methods see one density, under `vmap`.

    The first component stands for the bulk, and is also the metric of the Hamiltonian moves.
    """

    log_weight: Any
    mean: Any
    root: Any
    inverse_root: Any
    log_volume: Any  # the log of the normal's constant

    def draw(self, uniform: jax.Array, noise: jax.Array) -> jax.Array:
        """A draw, from a uniform number and a standard normal vector."""
        below = np.tri(len(self.mean), k=-1) @ jnp.exp(self.log_weight)
        which = ((below <= uniform) * np.arange(len(below)) * (self.log_weight > -jnp.inf)).max()
        return self.mean[which] + self.root[which] @ noise

    def log_density(self, x: jax.Array) -> jax.Array:
        # Whitening the means apart from x leaves one large product for all the chains.
        whitened = self.inverse_root @ x - jnp.einsum("kij,kj->ki", self.inverse_root, self.mean)
        return jax.nn.logsumexp(self.log_weight - self.log_volume - (whitened**2).sum(axis=1) / 2)

    def widened(self, factor: float) -> "Mixture":
        return self._replace(
            root=self.root * factor,
            inverse_root=self.inverse_root / factor,
            log_volume=self.log_volume + self.mean.shape[-1] * np.log(factor),
        )


def at_modes(modes: Any) -> Mixture:
    """Laplace's approximation at each of the `Modes`, with weights of 1."""
    weights = np.zeros_like(modes.height)
    return Mixture(weights, modes.x, modes.root, modes.inverse_root, modes.log_volume)


def matching(x: np.ndarray, ridge: np.ndarray) -> Mixture:
    """One component with the moments of (densities, draws, d) coordinates, plus `ridge`."""
    mean = x.mean(axis=1, keepdims=True)
    root = np.linalg.cholesky((x - mean).swapaxes(1, 2) @ (x - mean) / x.shape[1] + ridge)
    log_volume = np.log(np.sqrt(2 * np.pi) * root.diagonal(axis1=1, axis2=2)).sum(axis=1)
    arrays = np.zeros(len(x)), mean[:, 0], root, np.linalg.inv(root), log_volume
    return Mixture._make(array[:, None] for array in arrays)


def mixed(*parts: tuple[Any, Mixture]) -> Mixture:
    """The components of each (weights, mixture) pair together."""
    with np.errstate(divide="ignore"):
        weighted = [
            m._replace(log_weight=np.log(w) + np.zeros_like(m.log_weight)) for w, m in parts
        ]
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1), *weighted)
