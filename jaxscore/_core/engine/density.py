"""The log-density alone, at points that are made up, for a small part of the cost of a kernel."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxscore._base.jax_settings import standard_promotion
from jaxscore._base.xla_options import compiler_options
from jaxscore._core.engine.blocks import Blocks
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.memory import chunk_rows
from jaxscore._core.engine.region import BATCH
from jaxscore._core.engine.rows import Rows


def log_density_at(
    rows: Rows, arrays: Arrays, points: np.ndarray, covariates: np.ndarray | None
) -> np.ndarray:
    """In the coordinates of the geometry of `rows`. `covariates` is one row, for every point."""
    size = min(chunk_rows(rows.criterion.light_cost, len(points), rows.devices[0]), BATCH)
    evaluate = functools.partial(_compiled(rows.criterion, rows.is_small), arrays)
    with jax.default_device(rows.devices[0]):
        return Blocks().map(lambda batch: evaluate(batch, covariates, rows.floor), points, size)


@functools.lru_cache(maxsize=64)
def _compiled(criterion: Criterion, is_small: bool) -> Callable[..., jax.Array]:
    @standard_promotion()
    def evaluate(arrays: Arrays, batch: jax.Array, covariates: Any, floor: Any) -> jax.Array:
        moving, f = criterion.split(arrays)
        x = jax.vmap(criterion.geometry.locate, (0, None))(batch, floor)
        return jax.vmap(f, (None, 0, None))(moving, x, covariates)

    return jax.jit(evaluate, compiler_options=compiler_options(is_small))
