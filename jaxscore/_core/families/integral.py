"""log Z of any small model as a JAX function of its parameters, for the components of a mixture.

It is importance sampling on fixed Sobol points e of the unit sphere, which a matrix L carries to
where the mass is. On the sphere, Le / |Le| has the angular Gaussian distribution. On the simplex,
the entries of Le over its last are Cauchy, and serve as log-ratios. L follows the weighted points
as in Tyler's (1987) estimate of scatter.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from jaxscore._core.declare.specification import Specification
from jaxscore._core.families.constants import log_area
from jaxscore._core.geometry.moves import LOG_FLOOR, normalised

MOST_PARTS = 12  # beyond this, so few points miss log Z by more than a few hundredths
_POINTS = 1024  # to move L, up to three parts. There are more with more, and for the estimate.
_FEWEST_EFFECTIVE = 64  # points; the weights are flattened until they have as many
_POWERS = 4.0 ** -np.arange(14)  # of the weights, to flatten them
_SETTLING, _MOST_MOVES = 2, 60  # of L, with the weights as they are, and in all


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_integral(spec: Specification, values: list[jax.Array]) -> jax.Array:
    """At one value a block. It is NaN if the points cannot find the mass."""
    return _estimate(spec, _adapted(spec, values), values)


@log_integral.defjvp
def _log_integral_jvp(spec: Specification, primals: Any, tangents: Any) -> Any:
    """The gradient is taken once, or else each row of a table would go back through the points."""
    (values,), (changes,) = primals, tangents
    estimate = functools.partial(_estimate, spec, _adapted(spec, values))
    value, gradient = jax.value_and_grad(estimate)(values)
    return value, sum((g * change).sum() for g, change in zip(gradient, changes, strict=True))


def _estimate(spec: Specification, L: jax.Array, values: list[jax.Array]) -> jax.Array:
    e = _sobol(spec.dim, 4 * _points(spec.dim))
    log_weights = _log_weights(spec, values, L, e)
    is_sound = _effective(jax.lax.stop_gradient(log_weights)) > _FEWEST_EFFECTIVE
    return jnp.where(is_sound, jax.nn.logsumexp(log_weights) - np.log(len(e)), jnp.nan)


def _adapted(spec: Specification, values: list[jax.Array]) -> jax.Array:
    values, e = jax.lax.stop_gradient(values), _sobol(spec.dim, _points(spec.dim))

    def move(state: tuple[Any, ...]) -> tuple[Any, ...]:
        L, settled, moves = state
        flattened = _POWERS[:, None] * _log_weights(spec, values, L, e)
        choice = (_effective(flattened) > _FEWEST_EFFECTIVE).at[-1].set(True).argmax()
        scatter = e.T * jax.nn.softmax(flattened[choice]) @ e
        return L @ jnp.linalg.cholesky(spec.dim * scatter), settled + (choice == 0), moves + 1

    def goes_on(state: tuple[Any, ...]) -> jax.Array:
        return (state[1] <= _SETTLING) & (state[2] < _MOST_MOVES)

    return jax.lax.while_loop(goes_on, move, (jnp.eye(spec.dim), 0, 0))[0]


def _log_weights(spec: Specification, values: list[Any], L: jax.Array, e: np.ndarray) -> jax.Array:
    """Of the declared function, in its own measure, over the density of the points."""
    x, p = e @ L.T, spec.dim
    log_volume = log_area(p) + jnp.log(L.diagonal()).sum()
    power = 0.5 if spec.on == "orthant" else 1.0

    def log_density(values: list[Any], point: jax.Array) -> jax.Array:
        declared = point if spec.on == "sphere" else jnp.exp(power * point)
        value = spec.evaluate_params(spec.layout.nest(values), declared)
        is_inside = spec.support is None or (spec.margins(declared) > 0).all()
        return jnp.where(is_inside & (value < jnp.inf), value, -jnp.inf)

    def continued(values: list[Any], point: jax.Array) -> jax.Array:
        """Below the floor it is a power of u, and then it is that of the log-ratios."""
        floored = jnp.maximum(point, LOG_FLOOR)
        at = functools.partial(log_density, values)
        value, beyond = jax.jvp(at, (floored,), (point - floored,))
        return (
            value + power * floored.sum() + jnp.minimum(beyond + power * (point - floored).sum(), 0)
        )

    if spec.on == "sphere":
        scale = jnp.linalg.norm(x, axis=1)
        points, at_each = x / scale[:, None], jax.vmap(log_density, (None, 0))
    else:
        scale = jnp.abs(x[:, -1])
        points = jax.nn.log_softmax((x / x[:, -1:]).at[:, -1].set(0))
        at_each = jax.vmap(continued, (None, 0))
        log_volume += np.log(power) * (p - 1) - np.log(2)  # e and -e give the same point
    # Where there is no density the derivative may be NaN, so a sound point stands in.
    exists = jnp.isfinite(at_each(jax.lax.stop_gradient(values), points))
    heights = at_each(values, jnp.where(exists[:, None], points, points[exists.argmax()]))
    return jnp.where(exists, heights + log_volume - p * jnp.log(scale), -jnp.inf)


def _effective(log_weights: jax.Array) -> jax.Array:
    return 1 / (jax.nn.softmax(log_weights) ** 2).sum(axis=-1)


def _points(p: int) -> int:
    return _POINTS * (1 if p <= 3 else 4)


@functools.cache
def _sobol(p: int, count: int) -> np.ndarray:
    """Each count is scrambled its own way: an L that was fitted to the same points is biased."""
    from scipy.stats import qmc  # slow to import, and most models do not need it

    return normalised(ndtri(qmc.Sobol(p, seed=count).random(count)), on_sphere=True)
