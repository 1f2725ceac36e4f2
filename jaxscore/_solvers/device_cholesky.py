"""What `cholesky` does, for a matrix that is on an accelerator and should stay there."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve

from jaxscore._matching.solvers.cholesky import SINGULAR

_INVERSE_ITERATIONS = 4  # a direction that is flat to rounding stands out after one


class DeviceCholesky(NamedTuple):
    factor: jax.Array
    scale: np.ndarray

    def solve(self, vector: np.ndarray) -> np.ndarray:
        return self.scale * np.asarray(_solve(self.factor, self.scale * vector))

    def inverse(self) -> np.ndarray:
        return np.array(_inverse(self.factor, self.scale))


def factorise_on_device(W: jax.Array, ridge: float) -> DeviceCholesky | None:
    """The factor of W + ridge I at a unit diagonal, or None if that is singular or indefinite."""
    factor, scale, condition = _factorise(W, ridge, np.random.default_rng(0).normal(size=len(W)))
    return DeviceCholesky(factor, np.asarray(scale)) if float(condition) < SINGULAR else None


@jax.jit
def _factorise(W: jax.Array, ridge: float, start: jax.Array) -> tuple[jax.Array, ...]:
    """The condition number is NaN if the factorisation fails."""
    scale = (W.diagonal() + ridge) ** -0.5
    scaled = jnp.fill_diagonal(W * scale * scale[:, None], 1, inplace=False)
    factor = jnp.linalg.cholesky(
        scaled * jnp.where(jnp.isfinite(scale).all(), 1, jnp.nan), upper=True
    )

    def towards_flattest(_: int, vector: jax.Array) -> jax.Array:
        return _solve(factor, vector / jnp.linalg.norm(vector))

    grown = jax.lax.fori_loop(0, _INVERSE_ITERATIONS, towards_flattest, start)
    return factor, scale, jnp.linalg.norm(scaled, 1) * jnp.linalg.norm(grown)


@jax.jit
def _solve(factor: jax.Array, vector: jax.Array) -> jax.Array:
    return cho_solve((factor, False), vector)


@jax.jit
def _inverse(factor: jax.Array, scale: jax.Array) -> jax.Array:
    inverse = _solve(factor, jnp.eye(len(factor)))
    return (inverse + inverse.T) / 2 * scale * scale[:, None]
