"""Where integration by parts breaks among the data: at a jump, a kink or an undeclared edge.

The estimating equations say that the flux w f M∇t has no net change along a line. Autodiff sees
only its smooth change, and n rows see nothing narrower than the gap between them. So the flux is
followed along lines through the rows, ever more finely where it is rough, down to pieces that hold
about two rows. What still changes across such a piece is missing from the equations. That is
compared with their sampling error, so a break counts only where it would move the estimate.

Only values are used, so it does not matter which operations the function is made of. A model that
is merely wrong has a smooth flux, and passes.
"""

import dataclasses
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxscore._engine import region
from jaxscore._engine.criterion import Arrays
from jaxscore._engine.problem import Problem
from jaxscore._geometry.moves import moved
from jaxscore._validity.lines import COUNT, Lines, lines_through
from jaxscore._validity.probe import Probe, probe_around, tilt
from jaxscore._validity.singularities import HEAVY

# A jump between the middle two of six knots is their fifth difference over 6. For a smooth
# function, that falls as the fifth power of their spacing.
_ORDER, _GAIN = 5, 6
_SIDE = _ORDER // 2  # knots of a stencil on each side of its piece
_FIRST_KNOTS, _KNOTS, _MOST_WINDOWS = 63, 32, 512
_ZOOM = (_KNOTS - _ORDER) / 3  # a window spans a rough piece and its two neighbours
_LEAST_FIRST_ZOOM, _MOST_ZOOMS = 3, 16

_ROWS_IN_PIECE = 2
# In standard errors, and only to within a factor of a few. So a break that stays as sharp at a
# 500th of that width, and is surely real, counts at far less than a bend that is merely narrow.
_MATERIAL_IF_NARROW, _MATERIAL_IF_SHARP, _SHARP = 6.0, 0.05, 500
_ROUGH = 0.02  # a jump's least share of all the change over its stencil
_ROUNDING = 1e-5  # of a value; float32 leaves less
_TRIMMED = 16  # knots that fall on a spike, which a sample would seldom hold
_CLOSER_ZOOMS, _UNBOUNDED = 7, 2  # over the last two, a singular gradient grows by this much

_NUDGE, _MISMATCH, _MISMATCHED_SHARE = 1e-3, 0.02, 0.25


class Break(NamedTuple):
    """`points` run across it. `beyond` is the log-density past an edge."""

    kind: Literal["kink", "singularity", "edge"]
    point: np.ndarray
    points: np.ndarray
    covariates: np.ndarray | None
    beyond: float


class Findings(NamedTuple):
    """The worst break; whether the log-density ends undeclared; whether autodiff is faithful."""

    worst: Break | None = None
    has_edge: bool = False
    faithful: bool = True


class _Windows(NamedTuple):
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

    def around(self, window: np.ndarray, piece: np.ndarray, zoom: np.ndarray | float) -> "_Windows":
        centres = self.positions[window, piece + _SIDE] + self.spacings[window] / 2
        return _Windows(
            self.lines[window], centres, self.spacings[window] / zoom, self.fineness[window] * zoom
        )


class _Pieces(NamedTuple):
    """(windows, pieces): what each would move the estimate by, and the rows that it holds."""

    bias: np.ndarray
    rows: np.ndarray
    is_rough: np.ndarray


def find_breaks(
    problem: Problem, arrays: Arrays, step: np.ndarray | None, stderr: float | None = None
) -> Findings:
    """Examine the flux of the statistic of `step`, or with None, of the whole log-density.

    `stderr` is the error in the equation of `step` that would move a parameter by its standard
    error. If it is not known, it is judged from the lines.
    """
    if not len(problem.rows.dataset.sample.rows):
        return Findings()
    search = _Search(problem, arrays, step, stderr, lines_through(problem.rows, problem.summary))
    with np.errstate(all="ignore"):
        return search.run()


@dataclasses.dataclass
class _Search:
    problem: Problem
    arrays: Arrays
    step: np.ndarray | None
    stderr: float | None
    lines: Lines

    def run(self) -> Findings:
        spacing = np.full(COUNT, 2 / (_FIRST_KNOTS - 1))
        windows = _Windows(
            np.arange(COUNT), np.zeros(COUNT), spacing, np.zeros(COUNT), _FIRST_KNOTS
        )
        probe, counted = self._probe(windows)
        self._set_scales(windows, probe, counted)
        has_edge = bool((counted & np.isneginf(probe.log_density)).any())
        findings = Findings(None, has_edge, self._is_faithful())
        is_heavy, if_narrow = self.problem.usage.tail.tail_index < HEAVY, _MATERIAL_IF_NARROW
        for depth in range(_MOST_ZOOMS):
            pieces = self._pieces(windows, probe, counted)
            fineness = windows.fineness[:, None]
            resolved = (fineness > 0) | ((pieces.rows < 1.5 * _ROWS_IN_PIECE) & (depth > 0))
            bias = np.where(resolved & ~pieces.is_rough, 0, pieces.bias)
            material = np.where(fineness > _SHARP, _MATERIAL_IF_SHARP, if_narrow)
            found = np.where(resolved & (bias > material), bias, 0)
            if found.any():
                worst = self._describe(windows, found)
                if worst.kind != "singularity" or is_heavy or (found * (fineness > _SHARP)).any():
                    return findings._replace(worst=worst)
                if_narrow = np.inf  # the density vanishes there fast enough, as the rows show
            window, piece = _largest(bias)
            if not len(window):
                break
            resolved, least = resolved[window, piece], 1 if depth else _LEAST_FIRST_ZOOM
            to_rows = (pieces.rows[window, piece] / _ROWS_IN_PIECE).clip(least, _ZOOM)
            windows = windows.around(window, piece, np.where(resolved, _ZOOM, to_rows))
            windows = windows._replace(fineness=np.maximum(windows.fineness, resolved * _ZOOM))
            probe, counted = self._probe(windows)
        return findings

    def _probe(self, windows: _Windows) -> tuple[Probe, np.ndarray]:
        """The probe at the knots, and which of them data could fall on."""
        points = self.lines.points(windows.lines, windows.positions)
        probe = self._at(points, windows.lines)
        inside = region.is_inside(self.problem.criterion.spec, points)
        # A declared edge has its own check, so beyond it there is nothing to see.
        probe = Probe._make(np.where(inside, probe, np.nan))
        return probe, inside & self.lines.within_data(points)

    def _at(self, points: np.ndarray, lines: np.ndarray) -> Probe:
        covariates = None if self.lines.covariates is None else self.lines.covariates[lines]
        axes = lines % points.shape[-1]
        probe = probe_around(self.problem.rows, self.arrays, points, covariates, self.step, axes)
        return (
            probe if self.step is not None else probe._replace(statistic_field=probe.density_field)
        )

    def _set_scales(self, windows: _Windows, probe: Probe, counted: np.ndarray) -> None:
        """From the whole lines: their normalising constants, and the spreads over the data."""
        at_row = _FIRST_KNOTS // 2
        self._levels = self._log_density(windows, probe)[:, at_row]
        lengths = np.gradient(self.lines.distances(windows.lines, windows.positions), axis=1)
        masses = self._relative_density(windows, probe, counted) * lengths
        self._constants = masses.sum(axis=1)
        masses = np.nan_to_num(masses / self._constants[:, None]) / COUNT

        def spread(values: np.ndarray) -> float:
            squares = np.sort(np.nan_to_num(masses * values**2, posinf=0), axis=None)
            return np.sqrt(squares[:-_TRIMMED].sum())

        self._statistic_spread = spread(probe.statistic - probe.statistic[:, at_row, None])
        # The direction mixes q equations, of which a break may touch only one.
        equations = self.problem.summary.n * self.problem.size
        self._stderr = self.stderr or spread(probe.equation) / np.sqrt(equations)

    def _log_density(self, windows: _Windows, probe: Probe) -> np.ndarray:
        """Against the measure in which the lines are straight: that of log u, or of the sphere."""
        exponent = self.problem.criterion.geometry.exponent
        if self.lines.on_sphere or not exponent:
            return probe.log_density
        points = self.lines.points(windows.lines, windows.positions)
        return probe.log_density + exponent * np.log(points.clip(self.problem.rows.floor)).sum(-1)

    def _relative_density(self, windows: _Windows, probe: Probe, counted: np.ndarray) -> np.ndarray:
        """At most that at the line's row, lest a mode far from the data outweigh them."""
        above_row = self._log_density(windows, probe) - self._levels[windows.lines, None]
        return np.where(counted, np.nan_to_num(np.exp(np.minimum(above_row, 0))), 0)

    def _pieces(self, windows: _Windows, probe: Probe, counted: np.ndarray) -> _Pieces:
        density = self._relative_density(windows, probe, counted)
        density = np.nan_to_num(density / self._constants[windows.lines, None])
        weighted = np.nan_to_num(density * probe.weight)
        flux = np.maximum(*_ends(np.nan_to_num(weighted * np.abs(probe.statistic_field))))

        exists = np.isfinite(probe.log_density)
        is_edge = np.not_equal(*_ends(exists)) & np.logical_and(*_ends(counted))
        kink, has_kink = _jumps(np.where(exists, probe.statistic_field, np.nan))
        leap, has_leap = _jumps(probe.log_density)
        # A jump in a statistic is one in the log-density, whatever its coefficient came out as.
        step, has_step = _jumps(np.where(exists, probe.statistic, np.nan) / self._statistic_spread)
        missing = np.stack(
            [
                kink * np.minimum(*_ends(weighted)),
                np.minimum(leap, 1) * flux,
                np.minimum(step, 1) * flux,
                is_edge * flux,
            ]
        )
        largest = missing.argmax(axis=0)
        start, end = _ends(self.lines.distances(windows.lines, windows.positions))
        return _Pieces(
            bias=np.nan_to_num(missing.max(axis=0) / self._stderr),
            rows=self.problem.summary.n * np.maximum(*_ends(density)) * (end - start),
            is_rough=np.choose(largest, [has_kink, has_leap, has_step, is_edge]),
        )

    def _describe(self, windows: _Windows, found: np.ndarray) -> Break:
        """Go closer to the largest of `found`, to see what kind of break it is."""
        window, piece = np.unravel_index([found.argmax()], found.shape)
        closer = windows.around(window, piece, _LEAST_FIRST_ZOOM)
        across = self.lines.points(closer.lines, closer.positions)[0]
        line, covariates = closer.lines[0], self.lines.covariates
        fields = []
        for _ in range(_CLOSER_ZOOMS + 1):
            probe, counted = self._probe(closer)
            point = self.lines.points(closer.lines, closer.centres[:, None])[0, 0]
            ended = probe.log_density[counted & ~np.isfinite(probe.log_density)]
            fields.append(np.abs(probe.statistic_field[0, [0, -1]]).max())
            if len(ended):
                break
            change = np.abs(np.diff(probe.statistic_field[0]))[_SIDE:-_SIDE]
            closer = closer.around(np.array([0]), np.nan_to_num(change).argmax()[None], _ZOOM)
        is_singular = not len(ended) and fields[-1] > _UNBOUNDED * fields[-3] > 0
        return Break(
            "edge" if len(ended) else "singularity" if is_singular else "kink",
            point,
            across,
            None if covariates is None else covariates[line],
            float(ended[0]) if len(ended) else np.nan,
        )

    def _is_faithful(self) -> bool:
        """Whether autodiff agrees with differences of the values, at most of the lines' rows."""
        lines = self.lines
        nudge = _NUDGE * min(1.0, lines.near.mean() * 10)
        steps = nudge * np.array([-1, 0, 1])[:, None] * tilt(lines.anchors.shape[1])
        probe = self._at(moved(lines.anchors[:, None], steps, lines.on_sphere), np.arange(COUNT))
        mismatched = np.zeros(COUNT, bool)
        for values, derivatives in [
            (probe.log_density, probe.density_derivative),
            (probe.statistic, probe.statistic_derivative),
        ]:
            slope = (values[:, 2] - values[:, 0]) / (2 * nudge)
            # By the mean value theorem, the slope is a derivative from somewhere in between.
            allowed = np.ptp(derivatives, axis=1) + _MISMATCH * np.abs(slope)
            allowed += _ROUNDING * np.abs(values[:, 1]) / (10 * nudge) + 1e-9
            mismatched |= np.abs(slope - derivatives[:, 1]) > allowed
        return bool(mismatched.mean() < _MISMATCHED_SHARE)


def _ends(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values at the two ends of each piece that has a whole stencil."""
    return values[:, _SIDE : -_SIDE - 1], values[:, _SIDE + 1 : -_SIDE]


def _jumps(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The jump in each piece that is rougher than its neighbours, and whether it stands out."""
    size = np.maximum(*_ends(np.abs(values)))
    jumps = np.abs(np.diff(values, _ORDER)) / _GAIN
    jumps = np.where(np.isfinite(jumps) & (jumps > _ROUNDING * size), jumps, 0)
    padded = np.pad(jumps, ((0, 0), (1, 1)))
    jumps = jumps * (jumps >= padded[:, :-2]) * (jumps > padded[:, 2:])
    change = sliding_window_view(np.abs(np.diff(values)), _ORDER, axis=1).sum(axis=-1)
    return jumps, jumps > _ROUGH * change


def _largest(bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The windows and pieces that are worth a closer look."""
    worth = np.flatnonzero(bias > _MATERIAL_IF_SHARP)
    worth = worth[np.argsort(-bias.ravel()[worth])[:_MOST_WINDOWS]]
    return np.divmod(worth, bias.shape[1])
