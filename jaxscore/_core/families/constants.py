"""log Z of the built-in densities, with derivatives in their parameters.

On the sphere each is an integral over the angle t from an axis. That is taken as it stands, since
Bessel's and Kummer's functions overflow in high dimensions and JAX lacks them at general orders.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

_NODES = 64  # Gauss-Legendre; on a bell that is cut off at _DEPTH, the error is that of rounding
_DEPTH = 40.0  # nats below the peak, past which there is no mass in double precision
_ZOOMS = 5  # each narrows the range by up to 30 times, which serves a concentration of 1e14
_SMALL = 1e-4  # a squared concentration below which three terms of the series are exact


def dirichlet(alpha: jax.Array) -> jax.Array:
    """Of ∏ u_j^(alpha_j - 1), over the first p - 1 parts."""
    return jnp.where((alpha > 0).all(), gammaln(alpha).sum() - gammaln(alpha.sum()), jnp.nan)


def normal(precision: jax.Array, linear: jax.Array) -> jax.Array:
    """Of exp(-y' precision y / 2 + linear'y)."""
    root = jnp.linalg.cholesky(precision)
    whitened = jax.scipy.linalg.solve_triangular(root, linear, lower=True)
    log_determinant = 2 * jnp.log(root.diagonal()).sum()
    return (len(linear) * math.log(2 * math.pi) - log_determinant + whitened @ whitened) / 2


def von_mises_fisher(eta: jax.Array) -> jax.Array:
    """Of exp(eta'z). The length of eta has no derivative at 0, so there a series takes over."""
    p, squared = len(eta), eta @ eta
    kappa = jnp.sqrt(jnp.where(squared < _SMALL, 1, squared))
    integral = kappa + _about_an_axis(lambda t: -2 * kappa * jnp.sin(t / 2) ** 2, p, math.pi)
    terms = squared / (2 * p) * (1 + squared / (4 * (p + 2)) * (1 + squared / (6 * (p + 4))))
    return jnp.where(squared < _SMALL, log_area(p) + jnp.log1p(terms), integral)


def watson(kappa: jax.Array, p: int) -> jax.Array:
    """Of exp(kappa (axis'z)²), for kappa of either sign."""
    half = _about_an_axis(lambda t: kappa * jnp.cos(t) ** 2, p, math.pi / 2)
    return math.log(2) + half


def kent(kappa: jax.Array, beta: jax.Array) -> jax.Array:
    """Of exp(kappa z_0 + beta (z_1² - z_2²)). Around the axis, the mean is I_0(beta sin² t)."""

    def log_mean(t: jax.Array) -> jax.Array:
        return _log_bessel(beta * jnp.sin(t) ** 2) - 2 * jnp.abs(kappa) * jnp.sin(t / 2) ** 2

    return jnp.abs(kappa) + _about_an_axis(log_mean, 3, math.pi)


def log_area(p: int) -> float:
    """Of the unit vectors of p coordinates."""
    return math.log(2) + p / 2 * math.log(math.pi) - math.lgamma(p / 2)


def _log_bessel(x: jax.Array) -> jax.Array:
    """log I_0(x). JAX has it only over exp |x|, whose second derivative is wrong at 0."""
    size = jnp.abs(jnp.where(x**2 < _SMALL, 1, x))
    series = x**2 / 4 - x**4 / 64 + x**6 / 576
    return jnp.where(x**2 < _SMALL, series, size + jnp.log(jax.scipy.special.i0e(size)))


def _about_an_axis(log_f: Callable[[jax.Array], jax.Array], p: int, widest: float) -> jax.Array:
    """log ∫ f over the directions within `widest` of the axis, if f sin^(p-2) t has one peak."""

    def log_integrand(t: jax.Array) -> jax.Array:
        return log_f(t) + (p - 2) * jnp.log(jnp.sin(t))

    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    fractions = (nodes + 1) / 2

    def zoom(ends: jax.Array, _: None) -> tuple[jax.Array, None]:
        t = ends[0] + (ends[1] - ends[0]) * fractions
        heights = jax.lax.stop_gradient(log_integrand(t))
        is_high = heights >= heights.max() - _DEPTH
        first, last = jnp.where(is_high, t, jnp.inf).min(), jnp.where(is_high, t, 0).max()
        below, above = jnp.where(t < first, t, ends[0]), jnp.where(t > last, t, ends[1])
        return jnp.stack([below.max(), above.min()]), None

    (low, high), _ = jax.lax.scan(zoom, jnp.array([0, widest]), length=_ZOOMS)
    terms = log_integrand(low + (high - low) * fractions) + np.log(weights / 2)
    return log_area(p - 1) + jnp.log(high - low) + jax.nn.logsumexp(terms)
