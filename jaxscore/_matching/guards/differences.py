"""Whether the derivatives from autodiff add up to the differences of the values, about the rows.

A search for one break misses a fault that is spread everywhere: a wrong derivative rule, or the
many small kinks of a table or a network. Here each row has a short path. The trapezoid rule
integrates a derivative along it, to an error that the second differences of that derivative bound.
"""

from typing import Literal

import numpy as np

from jaxscore._core.engine import region
from jaxscore._core.engine.criterion import Arrays
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.moves import moved
from jaxscore._matching.guards.lines import Lines
from jaxscore._matching.guards.probe import probe_around, tilt

_KNOTS = 9
_REACH = 0.5  # of a line's `near`: a tenth of the data's spread, so one break spoils few paths
_TOLERANCE = 2e-3  # of the integral: one faulty term may be mixed with hundreds of sound ones
_ROUNDING = 1e-5  # of a value; float32 leaves less
_MOST_SPOILT = 0.25  # of the paths, by their weight


def unfaithful_order(
    rows: Rows, arrays: Arrays, lines: Lines, step: np.ndarray | None
) -> Literal[1, 2] | None:
    """The lowest order of derivative that is wrong on many paths, if any is."""
    points, lengths = _paths(lines)
    probe = probe_around(rows, arrays, points, lines.covariates, step, along_tilt=True)
    exists = np.isfinite(probe.log_density) & region.is_inside(rows.criterion.spec, points)
    # Where the weight vanishes, a break does no harm.
    weights = np.where(exists, np.nan_to_num(probe.weight), 0)
    allowed = _MOST_SPOILT * weights[:, _KNOTS // 2].sum()

    def is_wrong(values: np.ndarray, derivatives: np.ndarray) -> bool:
        return weights.min(axis=1) @ _disagree(values, derivatives, lengths) > allowed

    if is_wrong(probe.log_density, probe.density_derivative):
        return 1
    if is_wrong(probe.statistic, probe.statistic_derivative):
        return 1
    return 2 if is_wrong(probe.statistic_derivative, probe.statistic_curvature) else None


def _paths(lines: Lines) -> tuple[np.ndarray, np.ndarray]:
    """(rows, knots, p) points along `tilt`, and the time from each to the next at its velocity."""
    direction, anchors = tilt(lines.anchors.shape[1]), lines.anchors[:, None]
    speed = np.linalg.norm(direction) if lines.on_sphere else 1.0
    times = np.linspace(-1, 1, _KNOTS) * _REACH * np.median(lines.near) / speed
    points = moved(anchors, times[:, None] * direction, lines.on_sphere)
    if not lines.on_sphere:
        return points, np.diff(times)[None]
    middles = (times[1:] + times[:-1]) / 2
    return points, np.diff(times) / np.linalg.norm(anchors + middles[:, None] * direction, axis=2)


def _disagree(values: np.ndarray, derivatives: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """For each path, whether its derivatives fail to add up to the change in its values."""
    areas = lengths * (derivatives[:, 1:] + derivatives[:, :-1]) / 2
    gap = np.abs(values[:, -1] - values[:, 0] - areas.sum(axis=1))
    of_rule = lengths.max(axis=1) * np.abs(np.diff(derivatives, 2)).sum(axis=1)
    of_rounding = _ROUNDING * (np.abs(values[:, 0]) + np.median(np.nan_to_num(np.abs(values))))
    return gap > of_rule + of_rounding + _TOLERANCE * np.abs(areas).sum(axis=1)
