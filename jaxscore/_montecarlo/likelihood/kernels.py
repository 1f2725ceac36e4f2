"""The log-density and its derivatives in θ, at the samplers' points."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.jax_settings import standard_promotion
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.blocks import Blocks, add_to_runs, take
from jaxscore._core.engine.gram import gram_tiles, join_tiles
from jaxscore._core.geometry.moves import LOG_FLOOR
from jaxscore._montecarlo.sampling.target import log_density_at

_BLOCK = 4096  # points, on a CPU
_TEMPORARIES = 8  # numbers that a kernel holds for each one that it gives or takes


class Statistics(NamedTuple):
    """With t = ∂(log f)/∂θ and w the weights: sums of w t over runs of points, and over all
    points of w t t' and of w ∂t/∂θ.
    """

    sums: np.ndarray
    gram: np.ndarray
    curvature: Any


@dataclasses.dataclass(frozen=True)
class Evaluator:
    model: Model
    spec: Specification
    affine: bool
    blocks: Blocks

    def values(self, theta: np.ndarray, points: np.ndarray, covariates: Any) -> np.ndarray:
        """log f at each point, as the samplers measure it."""
        arrays = arrays_at(self.model, theta)
        return log_densities(self.spec, arrays, points, covariates, self.blocks)

    def statistics(
        self, theta: np.ndarray, points: np.ndarray, covariates: Any, weights: np.ndarray, run: int
    ) -> Statistics:
        """Each `run` consecutive points are summed together."""
        kernel = functools.partial(
            _statistics, self.spec, self.affine, arrays_at(self.model, theta)
        )
        # Points of no weight may lie outside the support, so a sound one takes their place.
        # One more ends the list, to fill up the last block.
        n, weights = len(points), np.append(weights, 0)
        usable = np.where(weights > 0, np.arange(n + 1), weights.argmax())
        sums, totals, start = np.zeros((n // run, len(theta))), None, 0
        items = *take((points, covariates), usable), weights
        numbers = _TEMPORARIES * (len(theta) + self.spec.dim)
        for weighted, *more in self.blocks.each(kernel, items, _BLOCK, numbers=numbers):
            if start < n:
                add_to_runs(sums, weighted[:, : n - start], start, run)
            totals = more if totals is None else jax.tree.map(np.add, totals, more)
            start += weighted.shape[1]
        assert totals is not None
        tiles, curvature = totals
        return Statistics(sums, join_tiles(tiles), curvature)


def log_densities(
    spec: Specification, arrays: list[Any], points: np.ndarray, covariates: Any, blocks: Blocks
) -> np.ndarray:
    kernel = functools.partial(_values, spec, arrays)
    return blocks.map(kernel, (points, covariates), _BLOCK, numbers=_TEMPORARIES * spec.dim)


def continued(
    spec: Specification, arrays: list[Any], point: jax.Array, covariates: Any, may_rise: bool = True
) -> Any:
    """The log-density, continued below the floor as the power law that it has there."""
    floored = jnp.maximum(point, LOG_FLOOR)
    at = functools.partial(log_density_at, spec, arrays, covariates=covariates)
    value, beyond = jax.jvp(at, (floored,), (point - floored,))
    return value + jnp.where((point < LOG_FLOOR).any() & (may_rise | (beyond < 0)), beyond, 0)


@functools.partial(jax.jit, static_argnums=0)
@standard_promotion()
def _values(spec: Specification, arrays: list[Any], block: Any) -> jax.Array:
    values = jax.vmap(functools.partial(continued, spec, arrays))(*block)
    return jnp.where(values < jnp.inf, values, -jnp.inf)


@functools.partial(jax.jit, static_argnums=(0, 1))
@standard_promotion()
def _statistics(spec: Specification, affine: bool, arrays: list[Any], block: Any) -> Any:
    points, covariates, weights = block
    layout = spec.layout

    def log_density(moving: list[Any], point: jax.Array, covariates: Any) -> jax.Array:
        merged = dict(enumerate(arrays)) | dict(zip(layout.active, moving, strict=True))
        return continued(spec, list(merged.values()), point, covariates)

    def total(step: jax.Array) -> jax.Array:
        at_each = jax.vmap(functools.partial(continued, spec, layout.stepped(arrays, step)))
        return weights @ at_each(points, covariates)

    moving = [arrays[i] for i in layout.active]
    t = layout.pull(jax.vmap(jax.grad(log_density), (None, 0, 0), -1)(moving, points, covariates))
    curvature = 0.0 if affine else jax.hessian(total)(jnp.zeros(layout.size))
    return t * weights, gram_tiles(t * weights, t), curvature
