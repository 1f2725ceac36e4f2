"""Searching a weight for jumps, which autodiff cannot see."""

import numpy as np

from jaxscore._base.data.dataset import Batch
from jaxscore._core.engine import region
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.moves import describe, normalised
from jaxscore._matching.guards.probe import axis, found_once, tilt

_SEGMENTS, _KNOTS, _ZOOMS = 64, 16, 9
_OF_OTHERS = 0.1
_REACH = 5  # the largest spread of the logarithms of the parts


def find_jump(rows: Rows) -> str | None:
    """A point at which the weight jumps, as messages give it."""
    return found_once(_find_jump, rows)


def _find_jump(rows: Rows) -> str | None:
    """Cut many segments into pieces, and cut again the piece most unlike the rest.

    Only a jump keeps its size.
    """
    p, on_sphere = rows.dataset.dim, not rows.criterion.geometry.has_boundary
    spread = np.geomspace(0.3, _REACH, _SEGMENTS)[:, None]
    start, end = spread * np.random.default_rng(0).normal(size=(2, _SEGMENTS, p))
    start[::2] *= on_sphere  # on the simplex, half of the segments leave from the centre
    segment, height = np.arange(_SEGMENTS), np.zeros(_SEGMENTS)
    # Of a weight's own metric, each segment watches mainly one part.
    watched = (axis(segment[:, None] // 2 % p, p) + _OF_OTHERS * tilt(p)).repeat(_KNOTS, axis=0)
    with np.errstate(all="ignore"):
        for zoom in range(_ZOOMS):
            path = start[:, None] + np.linspace(0, 1, _KNOTS)[:, None] * (end - start)[:, None]
            points = (path if on_sphere else np.exp(path)).reshape(-1, p)
            values = rows.over(Batch(points, None)).weights(watched)
            values = np.where(region.is_inside(rows.criterion.spec, points), values, np.nan)
            values = values.reshape(_SEGMENTS, _KNOTS)
            steps, height = np.diff(values), np.maximum(height, np.abs(values).max(axis=1))
            if zoom:
                odd = np.abs(steps - np.median(steps, axis=1, keepdims=True)).argmax(axis=1)
            else:  # at first the smooth part is curved too
                odd = np.abs(np.diff(steps, 2)).argmax(axis=1) + 1
            start, end = path[segment, odd], path[segment, odd + 1]
        rounding = 1e-12 * np.median(np.nan_to_num(height))
        jumps = np.abs(steps).max(axis=1) > 1e-4 * height + rounding
    places = normalised(start if on_sphere else np.exp(start), on_sphere)[jumps]
    return describe(places[0], on_sphere) if jumps.any() else None
