"""Searching a weight or a log-density for jumps, which autodiff cannot see."""

from collections.abc import Callable

import numpy as np

from jaxscore._data.dataset import Batch
from jaxscore._engine import hosts
from jaxscore._engine.criterion import Arrays
from jaxscore._engine.rows import Rows
from jaxscore._validity.probe import probe_all

_SEGMENTS, _KNOTS, _ZOOMS = 64, 16, 9


def weight_is_continuous(rows: Rows) -> bool:
    return not _has_jump(rows, lambda points: rows.over(Batch(points, None)).weights(), reach=5)


def density_is_smooth(rows: Rows, arrays: Arrays) -> bool:
    """Whether the log-density, its statistics and their gradients are all continuous."""
    covariates = rows.some_covariates(_SEGMENTS)
    covariates = None if covariates is None else covariates.repeat(_KNOTS, axis=0)

    def jumps(field: str) -> bool:
        def evaluate(points: np.ndarray) -> np.ndarray:
            return getattr(probe_all(rows.over(Batch(points, None, covariates)), arrays), field)

        return _has_jump(rows, evaluate, reach=3)

    return not hosts.add_up(
        int(any(map(jumps, ("log_density", "statistic", "statistic_derivative"))))
    )


def _has_jump(rows: Rows, evaluate: Callable[[np.ndarray], np.ndarray], reach: float) -> bool:
    """Cut many segments into pieces, and cut again the piece most unlike the rest.

    Only a jump keeps its size. `reach` is the largest spread of the logarithms of the parts.
    """
    p, on_sphere = rows.dataset.dim, not rows.criterion.geometry.has_boundary
    spread = np.geomspace(0.3, reach, _SEGMENTS)[:, None]
    start, end = spread * np.random.default_rng(0).normal(size=(2, _SEGMENTS, p))
    start[::2] *= on_sphere  # on the simplex, half of the segments leave from the centre
    segment, height = np.arange(_SEGMENTS), np.zeros(_SEGMENTS)
    with np.errstate(all="ignore"):
        for zoom in range(_ZOOMS):
            path = start[:, None] + np.linspace(0, 1, _KNOTS)[:, None] * (end - start)[:, None]
            values = evaluate((path if on_sphere else np.exp(path)).reshape(-1, p))
            values = values.reshape(_SEGMENTS, _KNOTS)
            steps, height = np.diff(values), np.maximum(height, np.abs(values).max(axis=1))
            if zoom:
                odd = np.abs(steps - np.median(steps, axis=1, keepdims=True)).argmax(axis=1)
            else:  # at first the smooth part is curved too
                odd = np.abs(np.diff(steps, 2)).argmax(axis=1) + 1
            start, end = path[segment, odd], path[segment, odd + 1]
        return bool((np.abs(steps).max(axis=1) > 1e-4 * height + 1e-12 * np.median(height)).any())
