"""The gradient and the Laplace-Beltrami operator of any function on the unit sphere."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxscore._base.errors import BadArgument


def projected_gradient(f: Callable[..., Any]) -> Callable[..., jax.Array]:
    """The gradient of `f` along the sphere: z -> (I - zz') ∇f(z).

    `f` maps a unit vector, and any further arguments, to a scalar. The result does not depend on
    how `f` behaves off the sphere.

    >>> projected_gradient(lambda z: z[0])(jnp.array([0.0, 1.0])).tolist()
    [1.0, 0.0]
    """

    def gradient(z: jax.Array, *args: Any) -> jax.Array:
        z = _as_point(z)
        g = jax.grad(f)(z, *args)
        return g - z * (z @ g)

    return gradient


def laplacian(f: Callable[..., Any]) -> Callable[..., jax.Array]:
    """The Laplace-Beltrami operator: z -> tr H - z'Hz - (p - 1) z'g.

    g and H are the Euclidean gradient and Hessian of `f`, as in `projected_gradient`.

    >>> float(laplacian(lambda z: z[0])(jnp.array([1.0, 0.0, 0.0])))
    -2.0
    """

    def laplace_beltrami(z: jax.Array, *args: Any) -> jax.Array:
        z = _as_point(z)
        g, hessian_times = jax.linearize(lambda x: jax.grad(f)(x, *args), z)
        H = jax.vmap(hessian_times)(jnp.eye(len(z), dtype=z.dtype))
        return jnp.trace(H) - z @ H @ z - (len(z) - 1) * (z @ g)

    return laplace_beltrami


def _as_point(z: Any) -> jax.Array:
    z = jnp.asarray(z)
    if z.ndim != 1:
        raise BadArgument(
            f"z must be one unit vector, not of shape {z.shape}.", "use jax.vmap for rows"
        )
    return z.astype(jnp.result_type(z, float))
