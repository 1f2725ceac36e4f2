"""What the estimating equations miss of the flux w f M∇t, piece by piece along lines.

They say that the flux has no net change along a line, but autodiff sees only its smooth change.
Here the rest is measured from values alone, and divided by the sampling error of the equations.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxscore._core.engine import region
from jaxscore._core.engine.criterion import Arrays
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.guards.lines import COUNT, Lines
from jaxscore._matching.guards.probe import Probe, probe_around

# A jump between the middle two of six knots is their fifth difference over 6. For a smooth
# function, that falls as the fifth power of their spacing.
_ORDER, _GAIN = 5, 6
SIDE = _ORDER // 2  # knots of a stencil on each side of its piece
_LINE_KNOTS = 63  # odd, so that the middle one is the line's row
_KNOTS = 32
ZOOM = (_KNOTS - _ORDER) / 3  # a window spans a rough piece and its two neighbours

_ROUGH = 0.02  # a jump's least share of all the change over its stencil
_ROUNDING = 1e-5  # of a value; float32 leaves less
_TRIMMED = 16  # knots that fall on a spike, which a sample would seldom hold


class Windows(NamedTuple):
    """Evenly spaced knots on some of the lines."""

    lines: np.ndarray
    centres: np.ndarray
    spacings: np.ndarray
    fineness: np.ndarray  # how many times closer the knots are than rows resolve; 0 until they do
    knots: int = _KNOTS

    @property
    def positions(self) -> np.ndarray:
        offsets = np.arange(self.knots) - (self.knots - 1) / 2
        return self.centres[:, None] + self.spacings[:, None] * offsets

    def around(self, window: np.ndarray, piece: np.ndarray, zoom: np.ndarray | float) -> "Windows":
        """New windows about these pieces, with knots `zoom` times closer."""
        centres = self.positions[window, piece + SIDE] + self.spacings[window] / 2
        spacings, fineness = self.spacings[window] / zoom, self.fineness[window] * zoom
        return Windows(self.lines[window], centres, spacings, fineness)


class Knots(NamedTuple):
    """The probe in some windows. `counted` marks the knots that data could fall on."""

    windows: Windows
    points: np.ndarray
    probe: Probe
    counted: np.ndarray


class Pieces(NamedTuple):
    """(windows, pieces): what each would move the estimate by, and the rows that it holds."""

    bias: np.ndarray
    rows: np.ndarray
    is_rough: np.ndarray


class Flux:
    """That of the statistic of `step`, or with None, of the whole log-density.

    `stderr` is the error in the equation of `step` that would move a parameter by its standard
    error. If it is not known, it is judged from the lines.
    """

    def __init__(
        self,
        problem: Problem,
        arrays: Arrays,
        lines: Lines,
        step: np.ndarray | None,
        stderr: float | None,
    ):
        self.problem, self.arrays, self.lines, self.step = problem, arrays, lines, step
        zeros, spacings = np.zeros(COUNT), np.full(COUNT, 2 / (_LINE_KNOTS - 1))
        self.whole = self.at(Windows(np.arange(COUNT), zeros, spacings, zeros, _LINE_KNOTS))

        probe, at_row = self.whole.probe, _LINE_KNOTS // 2
        self._levels = self._log_density(self.whole)[:, at_row]
        masses = self._relative_density(self.whole) * np.gradient(self._along(self.whole), axis=1)
        self._normalisers = masses.sum(axis=1)
        shares = np.nan_to_num(masses / self._normalisers[:, None]) / COUNT
        self._statistic_spread = _spread(probe.statistic - probe.statistic[:, [at_row]], shares)
        # The direction mixes q equations, of which a break may touch only one.
        equations = problem.summary.n * problem.size
        self._stderr = stderr or _spread(probe.equation, shares) / np.sqrt(equations)

    def at(self, windows: Windows) -> Knots:
        points = self.lines.points(windows.lines, windows.positions)
        covariates, axes = self.lines.covariates_of(windows.lines), windows.lines % points.shape[-1]
        probe = probe_around(self.problem.rows, self.arrays, points, covariates, self.step, axes)
        if self.step is None:
            probe = probe._replace(statistic_field=probe.density_field)
        counted = self.lines.within_data(points)
        if self.problem.criterion.spec.support is None:
            return Knots(windows, points, probe, counted)
        # A declared edge has its own check, so beyond it there is nothing to see.
        inside = region.is_inside(self.problem.criterion.spec, points)
        probe = Probe._make(np.where(inside, probe, np.nan))
        return Knots(windows, points, probe, counted & inside)

    def pieces(self, knots: Knots) -> Pieces:
        probe, normalisers = knots.probe, self._normalisers[knots.windows.lines, None]
        density = _finite(self._relative_density(knots) / normalisers)
        weighted = _finite(density * probe.weight)
        flux = np.maximum(*_ends(_finite(weighted * np.abs(probe.statistic_field))))

        exists = np.isfinite(probe.log_density)
        is_edge = np.not_equal(*_ends(exists)) & np.logical_and(*_ends(knots.counted))
        field = np.where(exists, probe.statistic_field, np.nan)
        # A jump in a statistic is one in the log-density, whatever its coefficient came out as.
        statistic = np.where(exists, probe.statistic, np.nan) / self._statistic_spread
        (kink, leap, step), stand_out = _jumps(np.stack([field, probe.log_density, statistic]))
        missing = np.stack(
            [
                kink * np.minimum(*_ends(weighted)),
                np.minimum(leap, 1) * flux,
                np.minimum(step, 1) * flux,
                is_edge * flux,
            ]
        )
        start, end = _ends(self._along(knots))
        return Pieces(
            bias=np.nan_to_num(missing.max(axis=0) / self._stderr),
            rows=self.problem.summary.n * np.maximum(*_ends(density)) * (end - start),
            is_rough=np.choose(missing.argmax(axis=0), [*stand_out, is_edge]),
        )

    def _along(self, knots: Knots) -> np.ndarray:
        return self.lines.distances(knots.windows.lines, knots.windows.positions)

    def _log_density(self, knots: Knots) -> np.ndarray:
        """Against the measure in which the lines are straight: that of log u, or of the sphere."""
        exponent = self.problem.criterion.geometry.exponent
        if self.lines.on_sphere or not exponent:
            return knots.probe.log_density
        log_u = np.log(np.maximum(knots.points, self.problem.rows.floor))
        return knots.probe.log_density + exponent * np.einsum("...p->...", log_u)

    def _relative_density(self, knots: Knots) -> np.ndarray:
        """At most that at the line's row, lest a mode far from the data outweigh them."""
        above_row = self._log_density(knots) - self._levels[knots.windows.lines, None]
        return np.where(knots.counted, _finite(np.exp(np.minimum(above_row, 0))), 0)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0)


def _spread(values: np.ndarray, shares: np.ndarray) -> float:
    """The root mean square over the data, of which each knot has a share."""
    squares = np.sort(_finite(shares * values**2), axis=None)
    return np.sqrt(squares[:-_TRIMMED].sum())


def _ends(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values at the two ends of each piece that has a whole stencil."""
    return values[..., SIDE : -SIDE - 1], values[..., SIDE + 1 : -SIDE]


def _jumps(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The jump in each piece that is rougher than its neighbours, and whether it stands out."""
    jumps = _finite(np.abs(np.diff(values, _ORDER)) / _GAIN)
    jumps *= jumps > _ROUNDING * np.maximum(*_ends(np.abs(values)))
    is_peak = np.ones(jumps.shape, bool)
    is_peak[..., 1:] &= jumps[..., 1:] >= jumps[..., :-1]
    is_peak[..., :-1] &= jumps[..., :-1] > jumps[..., 1:]
    jumps *= is_peak
    stencils = sliding_window_view(np.abs(np.diff(values)), _ORDER, axis=-1)
    return jumps, jumps > _ROUGH * np.einsum("...k->...", stencils)
