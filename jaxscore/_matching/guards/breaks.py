"""Where integration by parts breaks among the data: at a jump, a kink or an undeclared edge.

n rows see nothing narrower than the gap between them. So the flux is followed along lines through
the rows, ever more finely where it is rough, down to pieces that hold about two rows. What still
changes across such a piece is missing from the equations, and counts if it would move the estimate.

Only values are used, so it does not matter which operations the function is made of. A model that
is merely wrong has a smooth flux, and passes.
"""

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
_MOST_WITNESSES, _WITNESSED = 4, _MATERIAL_IF_NARROW / 2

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
    knots, if_narrow = flux.whole, _MATERIAL_IF_NARROW
    witnesses: set[int] = set()
    needed = np.clip(COUNT // flux.problem.model.dim, 1, _MOST_WITNESSES)
    for depth in range(_MOST_ZOOMS):
        windows, pieces = knots.windows, flux.pieces(knots)
        is_sharp = windows.fineness[:, None] > _SHARP
        resolved = (windows.fineness[:, None] > 0) | ((pieces.rows < _RESOLVED) & (depth > 0))
        bias = np.where(resolved & ~pieces.is_rough, 0, pieces.bias)
        witnesses.update(windows.lines[(resolved & (bias > _WITNESSED)).any(axis=1)])
        bar = np.where(
            is_sharp, _MATERIAL_IF_SHARP, if_narrow if len(witnesses) >= needed else np.inf
        )
        is_material = resolved & (bias > bar)
        if is_material.any():
            worst = _describe(flux, windows, np.where(is_material, bias, 0))
            if worst.kind == "kink" or is_heavy or (is_material & is_sharp).any():
                return worst
            if_narrow = np.inf  # the density vanishes there fast enough, as the rows show

        window, piece = _worth_a_closer_look(bias)
        if not len(window):
            break
        resolved, rows = resolved[window, piece], pieces.rows[window, piece]
        to_rows = np.clip(rows / _ROWS_IN_PIECE, 1 if depth else _LEAST_FIRST_ZOOM, ZOOM)
        closer = windows.around(window, piece, np.where(resolved, ZOOM, to_rows))
        knots = flux.at(closer._replace(fineness=np.maximum(closer.fineness, resolved * ZOOM)))
    return None


def has_edge(flux: Flux) -> bool:
    """Whether the log-density is -inf somewhere that data could fall."""
    return bool((flux.whole.counted & np.isneginf(flux.whole.probe.log_density)).any())


def _worth_a_closer_look(bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Windows, and a piece of each."""
    worth = np.flatnonzero(bias > _MATERIAL_IF_SHARP)
    worth = worth[np.argsort(-bias.ravel()[worth])[:_MOST_WINDOWS]]
    return np.divmod(worth, bias.shape[1])


def _describe(flux: Flux, windows: Windows, bias: np.ndarray) -> Break:
    """Go closer to the largest `bias`, to see what kind of break it is."""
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
