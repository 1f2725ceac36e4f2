"""Rows as points in a geometry's coordinates, with their weights evaluated.

The weight enters the engine only here, so a new weight function compiles nothing else.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxscore._data.dataset import Batch
from jaxscore._data.survey import ZERO
from jaxscore._declare.weight import Weight
from jaxscore._geometry.metrics import Geometry

# Zeros are evaluated here. Second derivatives of log u reach 1/u², which must not overflow.
FLOORS = {"float64": ZERO, "float32": 1e-16}


class Points(NamedTuple):
    """A chunk of rows. `slope` is the gradient of `weight` in `x`; `mass` is 0 on padding."""

    x: jax.Array
    weight: jax.Array
    slope: jax.Array
    mass: jax.Array
    covariates: Any


def locate(geometry: Geometry, batch: Batch, weight: Weight, floor: Any) -> Points:
    x = jax.vmap(geometry.locate, (0, None))(batch.rows, floor)
    w, slope = jax.vmap(jax.value_and_grad(lambda x: weight(geometry.z(x))))(x)
    return Points(x, w, slope, batch.mass, batch.covariates)


def to_single(points: Points, unit: Any) -> Points:
    """In float32, with the weight measured in `unit`s so that it does not underflow."""
    scaled = points._replace(weight=points.weight / unit, slope=points.slope / unit)
    return jax.tree.map(jnp.float32, scaled)
