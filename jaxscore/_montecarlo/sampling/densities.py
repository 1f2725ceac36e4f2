"""Many densities of one model at once: one for each row of covariates, or each row's posterior."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.errors import NotADensity
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.blocks import Blocks
from jaxscore._core.geometry.moves import LOG_FLOOR
from jaxscore._montecarlo.sampling.charts import Chart
from jaxscore._montecarlo.sampling.target import log_density_at

_NEVER = -50.0  # the log of a chance that no run of a proper density would meet
_SINGLE_FLOOR = -70.0  # of log u in float32, where 1 / u overflows at 88


class Improper(NotADensity):
    """At these parameters a density cannot be normalised, or cannot be evaluated."""


class Density(NamedTuple):
    """What sets one density apart. `alpha` continues it as a power law below the floor."""

    chart: Chart
    alpha: Any
    covariates: Any


@dataclasses.dataclass(frozen=True)
class Densities:
    """A model at given parameters. The arrays of `each` have a row for each density."""

    spec: Specification
    arrays: list[Any]
    each: Density
    blocks: Blocks

    @property
    def count(self) -> int:
        return len(self.each.alpha)

    @property
    def on_sphere(self) -> bool:
        return self.spec.on == "sphere"

    def map(self, kernel: Callable[..., Any], items: Any, *more: Any, **sizes: int) -> Any:
        """`kernel(spec, arrays, *more, block)` over the items."""
        bound = functools.partial(kernel, self.spec, self.arrays, *more)
        return self.blocks.map(bound, items, **sizes)

    def check_escape(self, points: np.ndarray) -> None:
        """Refuse (densities, any, p) points that only the floor keeps from running away."""
        is_too_rare = points * self.each.alpha[:, None] < _NEVER
        for *_, part in np.argwhere((points < 0.9 * LOG_FLOOR) & is_too_rare)[:1]:
            raise Improper(f"it has infinite mass where u[{part}] tends to 0: chains ran off there")


def log_target(
    spec: Specification, arrays: list[Any], density: Density, x: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The unnormalised log-density of the coordinates `x`, and the point that they stand for.

    All of the work is in the precision of `x`.
    """
    arrays, density = like(x, (arrays, density))
    point, log_factor = density.chart.locate(x)
    floored = jnp.maximum(point, _SINGLE_FLOOR if x.dtype == jnp.float32 else LOG_FLOOR)
    value = log_density_at(spec, arrays, floored, density.covariates)
    value += density.alpha @ (point - floored) + log_factor
    return jnp.where(value < jnp.inf, value, -jnp.inf), point


def like(x: jax.Array, tree: Any) -> Any:
    """`tree`, with its real arrays in the precision of `x`."""

    def cast(array: Any) -> Any:
        is_real = jnp.issubdtype(jnp.result_type(array), jnp.floating)
        return jnp.asarray(array, x.dtype) if is_real else array

    return jax.tree.map(cast, tree)
