"""Boundary weights: functions from a point z = sqrt(u) to w = h(z)².

Score matching integrates by parts, and the weight is there to cancel the boundary term. Any JAX
function of z will do in place of these; `jaxscore.tuning` checks, compares and tunes candidates.
`per_part` and `matrix` make weights that differ by direction, and `combine` joins several. Weights
multiply with `*`, by one another, by a function of z and by a positive number.

A `cap` is the a_c of Scealy and Wood (2023): it bounds h, so w is at most cap². It may be traced.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxscore._base.errors import BadArgument
from jaxscore._core.declare.basis import is_traced
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.specification import as_vector
from jaxscore._core.declare.weight import (
    ONE,
    Combination,
    Matrix,
    PerPart,
    Product,
    Static,
    Weight,
    WeightFunction,
    as_weight,
)

__all__ = [
    "combine",
    "inside",
    "matrix",
    "minimum",
    "none",
    "per_part",
    "product",
    "squared_minimum",
]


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

    It is valid under the "alr" and "clr" geometries, and under "sqrt" when every free term is
    smooth in u, as in `ppi` with beta held.
    """
    return ONE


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
        raise BadArgument(
            "weights.inside takes a model with a support.",
            "declare it with Model(..., support=g), or model.restrict(g)",
        )
    if cap is not None and not is_traced(cap):
        cap = np.vectorize(_checked, otypes=[float])(cap)
        cap = None if np.isinf(cap).all() else cap
    formula = _inside_of_u if model.on == "simplex" else _inside
    faces = as_weight(none() if faces is None else faces)
    return faces.with_scalar(lambda scalar: Product(formula, (scalar, Static(model.support), cap)))


def per_part(h: Callable[[jax.Array], Any]) -> Weight:
    """A weight for each part: `h(u)` gives p numbers, of at least 0.

    With Q = I - u1', scores are compared in the metric D = Q diag(h) Q', so no `geometry` is
    needed. h = u is the "sqrt" geometry up to a constant, and h = u² is "clr". A part whose h falls
    as u² near 0 leaves no boundary term, and does not silence its row for the other parts.

    On the sphere, `h` takes z and Q = I - zz'.

    >>> from jaxscore import fit, models
    >>> u = np.random.default_rng(0).dirichlet([0.2, 1, 3], size=5000)
    >>> knee = per_part(lambda u: u**2 / (u + 0.05))
    >>> (fit(models.dirichlet(3), u, weight=knee).params["beta"] + 1).round(1)
    array([0.2, 1. , 3. ])
    """
    return PerPart.of(_as_function("per_part", h))


def matrix(D: Callable[[jax.Array], Any]) -> Weight:
    """Any metric: `D(u)` is p by p, symmetric and positive semi-definite, with rows that sum to 0.

    With s the score in u, the objective is the mean of s'Ds / 2 + div(Ds). It costs about p times
    as much as a scalar weight or `per_part`. On the sphere, `D` takes z, and is projected.

    >>> sqrt_geometry = matrix(lambda u: jnp.diag(u) - jnp.outer(u, u))
    """
    return Matrix.of(_as_function("matrix", D))


def combine(*weights: Any) -> Weight:
    """The equations of each weight, joined by the two-step generalised method of moments.

    With ψ the scores under all the weights, and S their covariance at the first weight's estimate,
    the estimate minimises mean(ψ)'S⁻¹mean(ψ). In a large sample that is at least as precise as any
    one of them. With under 25 rows an equation it overfits, and its errors are too small.
    Scalar weights among them are in the call's `geometry`.

    >>> combine(minimum(0.1), per_part(jnp.square))
    combine(minimum(cap=0.1), per_part(square))
    """
    components = [one for weight in weights for one in as_weight(weight).components]
    if not components:
        raise BadArgument("weights.combine was given no weights.", "give it two or more")
    return Combination.of(components) if len(components) > 1 else components[0]


def _as_function(name: str, function: Any) -> Weight:
    if isinstance(function, Weight) or not callable(function):
        raise BadArgument(
            f"weights.{name} takes a plain function of the point, not {function!r}.",
            "give it one such as lambda u: u**2, and multiply the result by any scalar weight "
            "with *",
        )
    return as_weight(function)


def _inside(z: jax.Array, faces: Weight, support: Static, cap: Any, point: Any = None) -> jax.Array:
    margins = as_vector(support.function(z if point is None else point))
    if cap is not None:
        if jnp.shape(cap) not in ((), margins.shape):
            raise BadArgument(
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
    raise BadArgument(f"cap must be a positive number, or None for no cap, not {cap!r}.")
