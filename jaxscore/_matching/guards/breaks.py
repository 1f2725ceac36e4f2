"""Where integration by parts breaks among the data: at a jump, a kink or an undeclared edge.

Along a line, the estimating equations take the change in the flux to be the integral of its
derivative. A piece of the line across which the flux jumps adds a term that they miss. That term
over their sampling error is the piece's bias: how many standard errors it moves the estimate.

n rows see nothing narrower than the gap between them, so to them a narrow bend is a jump too. The
search therefore zooms in on each piece with a bias, until the piece is resolved: it holds about
two rows. A smooth flux has lost its bias by then, and a break has kept it.

Only values are used, so it does not matter which operations the function is made of. A model that
is merely wrong has a smooth flux, and passes.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from jaxscore._matching.guards.flux import SIDE, ZOOM, Flux, Knots, Windows
from jaxscore._matching.guards.lines import COUNT
from jaxscore._matching.guards.singularities import HEAVY

_MOST_WINDOWS, _MOST_ZOOMS = 512, 16  # these bound the cost; rounding ends the search sooner
_LEAST_FIRST_ZOOM = 3  # whole lines are too coarse to say how many rows a piece holds
_ROWS_IN_PIECE = 2
_RESOLVED = 1.5 * _ROWS_IN_PIECE  # a zoom hits its aim only roughly

# In standard errors, and only to within a factor of a few. So a break that stays as sharp at a
# 500th of that width, and is surely real, counts at far less than a bend that is merely narrow.
_MATERIAL_IF_NARROW, _MATERIAL_IF_SHARP, _SHARP = 6.0, 0.05, 500

# A line that grazes the tip of a cone meets a narrow bend that the rows do not, so others must
# meet one too, if a part has that many lines.
_CONFIRMING_LINES, _CONFIRMING_BIAS = 4, _MATERIAL_IF_NARROW / 2

_CLOSER_ZOOMS, _UNBOUNDED = 7, 2  # over the last two, a singular gradient grows by this much
_CLIFF = 700  # nats: after such a fall, as to -1e30, the density has underflowed to 0


class Break(NamedTuple):
    """`points` run across it. `beyond` is the log-density past an edge."""

    kind: Literal["kink", "singularity", "edge"]
    point: np.ndarray
    points: np.ndarray
    covariates: np.ndarray | None
    beyond: float


def find_break(flux: Flux) -> Break | None:
    """The worst break, if any would move the estimate."""
    is_heavy = flux.problem.usage.tail.tail_index < HEAVY
    needed = np.clip(COUNT // flux.problem.model.dim, 1, _CONFIRMING_LINES)
    confirming: set[int] = set()
    is_harmless = False
    for windows, bias in _resolved_biases(flux):
        confirming.update(windows.lines[(bias > _CONFIRMING_BIAS).any(axis=1)])
        sharp = (bias > _MATERIAL_IF_SHARP) & (windows.fineness[:, None] > _SHARP)
        narrow = (bias > _MATERIAL_IF_NARROW) & (len(confirming) >= needed and not is_harmless)
        if (sharp | narrow).any():
            worst = _classify(flux, windows, np.where(sharp | narrow, bias, 0))
            if sharp.any() or worst.kind == "kink" or is_heavy:
                return worst
            is_harmless = True  # the density vanishes there fast enough, as the rows show
    return None


def has_edge(flux: Flux) -> bool:
    """Whether the log-density is -inf somewhere that data could fall."""
    return bool((flux.whole.counted & np.isneginf(flux.whole.probe.log_density)).any())


def _resolved_biases(flux: Flux) -> Iterator[tuple[Windows, np.ndarray]]:
    """Ever finer windows, with the bias of each resolved piece, and 0 for the others."""
    knots = flux.whole
    for depth in range(_MOST_ZOOMS):
        windows, pieces = knots.windows, flux.pieces(knots)
        resolved = (windows.fineness[:, None] > 0) | ((pieces.rows < _RESOLVED) & (depth > 0))
        bias = np.where(resolved & ~pieces.is_rough, 0, pieces.bias)
        yield windows, np.where(resolved, bias, 0)

        window, piece = _worth_a_closer_look(bias)
        if not len(window):
            return
        # Zoom as far as the rows resolve, and after that at full speed, to see how sharp it is.
        resolved, rows = resolved[window, piece], pieces.rows[window, piece]
        to_rows = np.clip(rows / _ROWS_IN_PIECE, 1 if depth else _LEAST_FIRST_ZOOM, ZOOM)
        closer = windows.around(window, piece, np.where(resolved, ZOOM, to_rows))
        knots = flux.at(closer._replace(fineness=np.maximum(closer.fineness, resolved * ZOOM)))


def _worth_a_closer_look(bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Windows, and a piece of each."""
    worth = np.flatnonzero(bias > _MATERIAL_IF_SHARP)
    worth = worth[np.argsort(-bias.ravel()[worth])[:_MOST_WINDOWS]]
    return np.divmod(worth, bias.shape[1])


def _classify(flux: Flux, windows: Windows, bias: np.ndarray) -> Break:
    """Go closer to the largest `bias`. At an edge the density ends, at a singularity the
    statistic's gradient grows without bound, and anything else is a kink.
    """
    window, piece = np.unravel_index([bias.argmax()], bias.shape)
    first = knots = flux.at(windows.around(window, piece, _LEAST_FIRST_ZOOM))
    covariates, fields = flux.lines.covariates_of(first.windows.lines[0]), []
    for _ in range(_CLOSER_ZOOMS + 1):
        if (ended := _beyond_edge(knots)).any():
            nearest = np.abs(np.arange(len(ended)) - np.diff(ended).argmax() - 0.5)
            knot = np.where(ended, nearest, np.inf).argmin()
            beyond = float(knots.probe.log_density[0, knot])
            return Break("edge", knots.points[0, knot], first.points[0], covariates, beyond)
        field = knots.probe.statistic_field[0]
        fields.append(np.abs(field[[0, -1]]).max())
        change = np.nan_to_num(np.abs(np.diff(field)))[SIDE:-SIDE]
        knots = flux.at(knots.windows.around(np.array([0]), change.argmax()[None], ZOOM))
    is_singular = fields[-1] > _UNBOUNDED * fields[-3] > 0
    kind: Literal["kink", "singularity"] = "singularity" if is_singular else "kink"
    point = flux.lines.points(knots.windows.lines, knots.windows.centres[:, None])[0, 0]
    return Break(kind, point, first.points[0], covariates, np.nan)


def _beyond_edge(knots: Knots) -> np.ndarray:
    """The knots of one window at which the density has ended."""
    values = knots.probe.log_density[0]
    highest = values[np.isfinite(values)].max(initial=-np.inf)
    return knots.counted[0] & (~np.isfinite(values) | (values < highest - _CLIFF))
