"""Boundary weights: functions from a point z = sqrt(u) to w = h(z)².

Score matching integrates by parts, and the weight is there to cancel the boundary term. Any JAX
function of z will do in place of these; `jaxscore.tuning` checks, compares and tunes candidates.
A `cap` is the a_c of Scealy and Wood (2023): it bounds h, so w is at most cap². It may be traced.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxscore._core.declare.basis import is_traced
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.specification import as_vector
from jaxscore._core.declare.weight import Product, Static, Weight, WeightFunction, as_weight

__all__ = ["inside", "minimum", "none", "product", "squared_minimum"]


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


def inside(
    model: Model, cap: ArrayLike | None = None, *, faces: WeightFunction | None = None
) -> Weight:
    """A weight that vanishes at the edge of `model.support`, whose entries are g_1, ..., g_k.

        w = faces(z) min(g_1 / cap_1, ..., g_k / cap_k, 1)²

    Args:
        model: A model with a support.
        cap: One number, or one for each entry, in the units of g. With None, w has min(g)².
        faces: A weight such as `minimum(0.1)`, if the region meets faces of the simplex that need
            one. By default 1.

    >>> from jaxscore import models
    >>> model = models.von_mises_fisher(2).restrict(lambda z: z[0] - 0.5)
    >>> round(float(inside(model, cap=0.2)(jnp.array([0.6, 0.8]))), 4)
    0.25
    """
    if not isinstance(model, Model) or model.support is None:
        raise ValueError(
            "weights.inside takes a model with a support. Declare it with Model(..., support=g), "
            "or model.restrict(g)."
        )
    if cap is not None and not is_traced(cap):
        cap = np.vectorize(_checked, otypes=[float])(cap)
        cap = None if np.isinf(cap).all() else cap
    formula = _inside_of_u if model.on == "simplex" else _inside
    return Product(
        formula, (as_weight(none() if faces is None else faces), Static(model.support), cap)
    )


def _inside(z: jax.Array, faces: Weight, support: Static, cap: Any, point: Any = None) -> jax.Array:
    margins = as_vector(support.function(z if point is None else point))
    if cap is not None:
        if jnp.shape(cap) not in ((), margins.shape):
            raise ValueError(
                f"cap needs one number, or {len(margins)}: one for each entry of support."
            )
        margins = jnp.minimum(margins / cap, 1)
    # The gradient of `min` is 0 / 0 if the compiler rounds g in two ways, as fused operations do.
    is_least = (margins <= margins.min()) | (jnp.arange(len(margins)) == margins.argmin())
    nearest = jnp.where(is_least, margins, 0).sum() / is_least.sum(dtype=margins.dtype)
    return faces(z) * jnp.where(nearest > 0, nearest, 0) ** 2


def _inside_of_u(z: jax.Array, faces: Weight, support: Static, cap: Any) -> jax.Array:
    return _inside(z, faces, support, cap, z**2)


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
