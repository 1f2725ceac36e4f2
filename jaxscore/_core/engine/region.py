"""A declared support, evaluated on rows: which are inside it, and where its inside is."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.data.summary import ZERO
from jaxscore._core.declare.specification import Specification
from jaxscore._core.geometry.moves import moved, normalised, random_steps, scattered
from jaxscore._support.promotion import standard_promotion

BATCH = 2048  # one size, so that one compilation serves
_SEARCHERS, _MOST_ROUNDS = 32, 400


def margins(spec: Specification, rows: np.ndarray) -> np.ndarray:
    """(rows, k): the entries of the support at rows of data."""
    points = normalised(rows, spec.on == "sphere")
    padded = np.resize(points, (-(-len(points) // BATCH), BATCH, spec.dim))
    return np.concatenate([_margins(spec, batch) for batch in padded])[: len(points)]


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
        steps = random_steps((_SEARCHERS, BATCH // _SEARCHERS, spec.dim), 1e-4, 3, random)
        points = moved(best[:, None], steps, on_sphere).reshape(BATCH, -1)
    raise ValueError(
        "No point was found at which every entry of support is positive. Check its signs, and "
        f"that it is written for {'u' if spec.on == 'simplex' else 'z'}, as log_density is."
    )


@functools.partial(jax.jit, static_argnums=0)
@standard_promotion()
def _margins(spec: Specification, points: jax.Array) -> jax.Array:
    if spec.on != "sphere":
        points = jnp.maximum(points, ZERO)
    return jax.vmap(spec.margins)(jnp.sqrt(points) if spec.on == "orthant" else points)
