"""Rows as points in a geometry's coordinates, with their weights evaluated.

The weight enters the engine only here, so a new weight function compiles nothing else.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxscore._base.data.dataset import Batch
from jaxscore._base.data.summary import ZERO
from jaxscore._base.jax_settings import standard_promotion
from jaxscore._base.messages import unknown
from jaxscore._core.declare.weight import MetricWeight, Weight
from jaxscore._core.geometry.metrics import Geometry, Metric
from jaxscore._core.geometry.own_metrics import OwnGeometry

# Zeros are evaluated here. Second derivatives of log u reach 1/u², which must not overflow.
FLOORS = {"float64": ZERO, "float32": 1e-16}


def check_precision(precision: Any) -> None:
    if precision not in tuple(FLOORS):
        raise unknown("precision", precision, list(FLOORS))


class Points(NamedTuple):
    """A chunk of rows. `weight` is the boundary weight w. `sample_weight` is 0 on padding.

    `metric` is that of a weight which brings its own.
    """

    x: jax.Array
    weight: jax.Array
    weight_gradient: jax.Array
    sample_weight: jax.Array
    covariates: Any
    metric: Metric | None = None

    @property
    def row_weight(self) -> jax.Array:
        """What a row counts for in W."""
        return self.sample_weight * self.weight


@standard_promotion()
@jax.default_matmul_precision("highest")  # a weight may hold products too
def locate(geometry: Geometry, batch: Batch, weight: Weight, floor: Any) -> Points:
    x = jax.vmap(geometry.locate, (0, None))(batch.rows, floor)
    w, gradient = jax.vmap(jax.value_and_grad(lambda x: weight.scalar(geometry.z(x))))(x)
    if not isinstance(weight, MetricWeight):
        return Points(x, w, gradient, batch.sample_weight, batch.covariates)
    assert isinstance(geometry, OwnGeometry)
    own = functools.partial(
        geometry.own_metric, function=weight.function, is_elementwise=weight.is_elementwise
    )
    metric, is_valid = jax.vmap(own)(x)
    w = jnp.where(is_valid, w, jnp.nan)  # which the check of the rows explains
    return Points(x, w, gradient, batch.sample_weight, batch.covariates, metric)


def to_single(points: Points, unit: Any) -> Points:
    """In float32, with the weight measured in `unit`s so that it does not underflow."""
    scaled = points._replace(
        weight=points.weight / unit, weight_gradient=points.weight_gradient / unit
    )
    return jax.tree.map(jnp.float32, scaled)
