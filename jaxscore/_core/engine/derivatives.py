"""Directional derivatives, by forward-mode autodiff."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp


def derivative(f: Callable[[jax.Array], Any], x: jax.Array, direction: Any) -> Any:
    """v'∇f(x), for v = `direction`."""
    return jax.jvp(f, (x,), (jnp.asarray(direction, x.dtype),))[1]


def second_derivative(f: Callable[[jax.Array], Any], x: jax.Array, direction: Any) -> Any:
    """v'Hv, for v = `direction` and H the Hessian of `f` at `x`."""
    return derivative(lambda y: derivative(f, y, direction), x, direction)
