"""A declared support, evaluated on rows: which are inside it, and where its inside is."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.data.summary import ZERO
from jaxscore._base.errors import BadArgument
from jaxscore._base.jax_settings import standard_promotion
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.blocks import Blocks
from jaxscore._core.geometry.moves import neighbours, normalised, scattered

BATCH = 2048  # one size, so that one compilation serves
_SEARCHERS, _MOST_ROUNDS = 32, 400
_STEPS = 1e-4, 3  # from within a thin support to across the domain


def margins(spec: Specification, rows: np.ndarray) -> np.ndarray:
    """(rows, k): the entries of the support at rows of data."""
    points = normalised(rows, spec.on == "sphere")
    return Blocks().map(functools.partial(_margins, spec), points, BATCH)


def is_inside(spec: Specification, rows: np.ndarray) -> np.ndarray:
    """For rows with any leading axes. With no support, every row is."""
    if spec.support is None:
        return np.ones(rows.shape[:-1], bool)
    least = margins(spec, rows.reshape(-1, spec.dim)).min(axis=1)
    return least.reshape(rows.shape[:-1]) > 0


def interior_points(spec: Specification) -> np.ndarray:
    """Some points of the support. A small one is found by climbing towards it."""
    on_sphere, random = spec.on == "sphere", np.random.default_rng(0)
    points = scattered(BATCH, spec.dim, on_sphere, random)
    for _ in range(_MOST_ROUNDS):
        found = margins(spec, points)
        inside = (found > 0).all(axis=1)
        if inside.sum() >= _SEARCHERS:
            return points[inside]
        shortfall = np.where(inside, -1, np.maximum(-found, 0).sum(axis=1))
        best = points[np.argsort(shortfall)[:_SEARCHERS]]
        points = neighbours(best, BATCH // _SEARCHERS, _STEPS, on_sphere, random)
    raise BadArgument(
        "No point was found at which every entry of support is positive.",
        f"check its signs, and that it is written for {'u' if spec.on == 'simplex' else 'z'}, as "
        "log_density is",
    )


@functools.partial(jax.jit, static_argnums=0)
@standard_promotion()
def _margins(spec: Specification, points: jax.Array) -> jax.Array:
    if spec.on != "sphere":
        points = jnp.maximum(points, ZERO)
    return jax.vmap(spec.margins)(jnp.sqrt(points) if spec.on == "orthant" else points)
