"""Boundary weights: functions from a point z = sqrt(u) to w = h(z)².

Score matching integrates by parts, and the weight is there to cancel the boundary term. Any JAX
function of z will do in place of these; `jaxscore.tuning` checks, compares and tunes candidates.
A `cap` is the a_c of Scealy and Wood (2023): it bounds h, so w is at most cap². It may be traced.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp

from jaxscore._declare.basis import is_traced
from jaxscore._declare.weight import Weight

__all__ = ["minimum", "none", "product", "squared_minimum"]


def minimum(cap: float | jax.Array | None = None) -> Weight:
    """w = min(z_1², ..., z_p², cap²). Parts that tie for the minimum share its gradient equally.

    >>> float(minimum(cap=0.5)(jnp.array([0.6, 0.8])))
    0.25
    """
    return Weight(_minimum, (_checked(cap),), "minimum")


def product(cap: float | jax.Array | None = None) -> Weight:
    """w = min(z_1² ⋯ z_p², cap²)."""
    return Weight(_product, (_checked(cap),), "product")


def squared_minimum(cap: float | jax.Array | None = None) -> Weight:
    """w = min(z_1⁴, ..., z_p⁴, cap²), which the "simplex" geometry needs when beta is free."""
    return Weight(_squared_minimum, (_checked(cap),), "squared_minimum")


def none() -> Weight:
    """w = 1, which uses every row, zeros and all.

    It is valid when every free term is smooth in u, as in `ppi` with beta held, and under the
    "alr" and "clr" geometries.
    """
    return Weight(_one, (), "none")


def _minimum(z: jax.Array, cap: Any) -> jax.Array:
    return _capped(jnp.min(z**2), cap)


def _squared_minimum(z: jax.Array, cap: Any) -> jax.Array:
    return _capped(jnp.min(z**2) ** 2, cap)


def _product(z: jax.Array, cap: Any) -> jax.Array:
    return _capped(jnp.prod(z**2), cap)


def _one(z: jax.Array) -> jax.Array:
    return jnp.ones((), z.dtype)


def _capped(w: jax.Array, cap: Any) -> jax.Array:
    return jnp.where(w < cap**2, w, cap**2)


def _checked(cap: Any) -> Any:
    if cap is None:
        return math.inf
    if is_traced(cap):
        return cap
    try:
        if float(cap) > 0:
            return float(cap)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"cap must be a positive number, or None for no cap, not {cap!r}.")
