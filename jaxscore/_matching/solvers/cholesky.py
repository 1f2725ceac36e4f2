"""Factorising a symmetric matrix whose entries span many orders of magnitude.

On the host that is LAPACK's work. A matrix that is on an accelerator stays there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular

from jaxscore._matching.linalg import equilibrate

# Past this condition number, at a unit diagonal, rounding cannot be told from information.
SINGULAR = 1e12


class Cholesky(NamedTuple):
    """W = diag(1 / scale) R'R diag(1 / scale), with R the upper triangle of `factor`."""

    factor: np.ndarray
    scale: np.ndarray

    def solve(self, vector: np.ndarray) -> np.ndarray:
        return self.scale * cho_solve((self.factor, False), self.scale * vector, check_finite=False)

    def inverse(self) -> np.ndarray:
        upper = lapack.dpotri(self.factor)[0]
        inverse = upper + upper.T
        np.fill_diagonal(inverse, upper.diagonal())
        inverse *= self.scale
        inverse *= self.scale[:, None]
        return inverse


def factorise(W: np.ndarray) -> Cholesky | None:
    """The factor of W at a unit diagonal, or None if W is singular or indefinite."""
    if not (W.diagonal() > 0).all():
        return None
    scaled, scale = equilibrate(W, W.diagonal())
    norm = lapack.dlange("1", scaled.T)
    factor, failed = lapack.dpotrf(scaled.T, overwrite_a=True)
    reciprocal = 0.0 if failed else lapack.dpocon(factor, norm)[0]
    return Cholesky(factor, scale) if reciprocal * SINGULAR > 1 else None


def undetermined(W: np.ndarray) -> np.ndarray:
    """Which parameters take part in a direction along which a singular W is flat."""
    flat = ~(W.diagonal() > 0)
    if flat.any():
        return flat
    factor, order, rank, _ = lapack.dpstrf(
        equilibrate(W, W.diagonal())[0].T, tol=1e-10, overwrite_a=True
    )
    rank, order = min(rank, len(W) - 1), order - 1
    ties = solve_triangular(factor[:rank, :rank], factor[:rank, rank:], check_finite=False)
    flat[order[rank:]] = True
    flat[order[:rank]] = (np.abs(ties) > 1e-4).any(axis=1)
    return flat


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
    scaled, scale = equilibrate(W, W.diagonal() + ridge)
    scaled = jnp.fill_diagonal(scaled, 1, inplace=False)
    factor = jnp.linalg.cholesky(
        scaled * jnp.where(jnp.isfinite(scale).all(), 1, jnp.nan), upper=True
    )

    def towards_flattest(_: int, vector: jax.Array) -> jax.Array:
        return _solve(factor, vector / jnp.linalg.norm(vector))

    grown = jax.lax.fori_loop(0, _INVERSE_ITERATIONS, towards_flattest, start)
    return factor, scale, jnp.linalg.norm(scaled, 1) * jnp.linalg.norm(grown)


@jax.jit
def _solve(factor: jax.Array, vector: jax.Array) -> jax.Array:
    return jax.scipy.linalg.cho_solve((factor, False), vector)


@jax.jit
def _inverse(factor: jax.Array, scale: jax.Array) -> jax.Array:
    inverse = _solve(factor, jnp.eye(len(factor)))
    return (inverse + inverse.T) / 2 * scale * scale[:, None]
