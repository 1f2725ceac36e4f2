"""Directional derivatives, by forward-mode autodiff."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

_FEW_DIRECTIONS = 10  # a named geometry and four shared scalars have no more


def derivative(f: Callable[[jax.Array], Any], x: jax.Array, direction: Any) -> Any:
    """v'∇f(x), for v = `direction`."""
    return jax.jvp(f, (x,), (jnp.asarray(direction, x.dtype),))[1]


def along_each(derivative_along: Callable[[jax.Array], jax.Array], directions: jax.Array) -> Any:
    """One result a direction. A few are written out, which XLA fuses, and many are mapped."""
    if len(directions) <= _FEW_DIRECTIONS:
        return [derivative_along(direction) for direction in directions]
    return jax.vmap(derivative_along)(directions)


def second_derivative(f: Callable[[jax.Array], Any], x: jax.Array, direction: Any) -> Any:
    """v'Hv, for v = `direction` and H the Hessian of `f` at `x`."""
    return derivative(lambda y: derivative(f, y, direction), x, direction)
