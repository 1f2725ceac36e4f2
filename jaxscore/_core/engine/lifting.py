"""A geometry's metric in the coordinates (x, s), where s(x) are a model's shared scalars.

With S the Jacobian of s, a gradient in x is [I S'] times that in (x, s). So the objective keeps its
form, with M replaced by [I; S] M [I S'], and the scalars' own Laplacians added to the drift. The
diagonal E of M becomes

    [E  0]   [ 0   ES' ]
    [0  0] + [SE   SES'],

and the second matrix is two outer products for each scalar. So no derivative along the diagonal
moves s, and the kernels see sparse gradients, plus a few more factors.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxscore._core.engine.derivatives import second_derivative
from jaxscore._core.geometry.metrics import Metric


def lifted_metric(
    metric: Metric, scalars: Callable[[jax.Array], jax.Array], x: jax.Array
) -> Metric:
    """The geometry's own factors come first."""
    S = jax.jacrev(scalars)(x)
    count, SE = len(S), S * metric.diagonal
    gram = SE @ S.T

    # The second matrix is Σ (c b' + b c'), over the unit vectors b of s, and that is
    # ((c + b)(c + b)' - (c - b)(c - b)') / 2. With c and b of one size, nothing cancels.
    size = jax.lax.stop_gradient(jnp.where(gram.diagonal() > 0, gram.diagonal(), 1))[:, None] ** 0.5
    c = jnp.hstack([SE, gram / 2]) / size
    b = jnp.hstack([jnp.zeros_like(S), jnp.eye(count, dtype=x.dtype)]) * size
    own = jnp.hstack([metric.factors, metric.factors @ S.T])

    directions, signs = metric.outer_products()
    laplacians = signs @ jax.vmap(lambda v: second_derivative(scalars, x, v))(directions)
    return Metric(
        diagonal=jnp.pad(metric.diagonal, (0, count)),
        factors=jnp.vstack([own, c + b, c - b]),
        signs=lifted_signs(metric.signs, count),
        drift=jnp.concatenate([metric.drift, S @ metric.drift + laplacians]),
    )


def lifted_signs(signs: jax.Array, count: int) -> jax.Array:
    """Those of the geometry's factors, and then of c + b and c - b for `count` scalars."""
    half = jnp.full(count, 0.5, signs.dtype)
    return jnp.concatenate([signs, half, -half])
