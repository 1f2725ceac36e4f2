"""A symmetric parameter as a heat map."""

from typing import TYPE_CHECKING

import numpy as np

from jaxscore._base.optional import require
from jaxscore._fits.result.fit import Fit
from jaxscore._matching.inference.contrasts import half_width
from jaxscore.plots._canvas import PLAIN, matrix_of, panels, part_labels, width_of
from jaxscore.plots._nodes import community_order, most_linked

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure

_MOST_DECADES = 8
_MOST_NODES = 150  # of a network; the figure grows with their number
_MOST_ROWS_WITH_NUMBERS = 8


def interactions(fit: Fit, name: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
    """A heat map of a symmetric parameter, with a dot on entries that are significant at 5%.

    Colour is logarithmic on each side of zero, since rare parts have entries that are orders of
    magnitude larger. The tests are not adjusted for their number. Held entries get no dot, and
    nor does a fit without standard errors. A fit from `fit_network` shows partial correlations, on
    a linear scale, with linked parts together.

    Args:
        fit: A fit.
        name: The parameter. It may be left out if only one is a symmetric matrix.
        ax: Where to draw.
    """
    name, nodes, values, stderr = matrix_of(fit, name)
    names, is_network, omission = part_labels(nodes), fit._is_network, ""
    if is_network:
        shown, omission = most_linked(values, _MOST_NODES)
        shown = shown[community_order(values[np.ix_(shown, shown)] != 0)]
        names, values = [names[i] for i in shown], values[np.ix_(shown, shown)]
    k = len(names)
    side = float(np.clip(1.5 + 0.6 * k, 3, max(6.5, 0.1 * k)))
    points = min(10, 60 * side / k)
    room = width_of(names, points)
    figure, (ax,) = panels(ax, (side + room + 1.2 + 0.1 * max(side, 4), side + 0.7 * room + 0.5))

    norm = require("matplotlib.colors", "plot").Normalize(-1, 1) if is_network else _decades(values)
    image = ax.imshow(values, cmap="RdBu_r", norm=norm, interpolation="nearest")
    ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.04, 1)))
    ink = np.where(np.abs(norm(values) - 0.5) > 0.3, "white", "black")

    with_numbers = k <= _MOST_ROWS_WITH_NUMBERS
    if with_numbers:
        for (i, j), value in np.ndenumerate(values):
            ax.text(j, i, _number(value), color=ink[i, j], ha="center", va="center", size="small")
    title = name + omission if is_network else f"{name} (no standard errors)"
    if stderr is not None:
        title = f"{name} (• p < 0.05)"
        rows, columns = np.nonzero((stderr > 0) & (np.abs(values) > half_width(0.95) * stderr))
        below = 0.25 if with_numbers else 0
        ax.scatter(columns, rows + below, s=min(20, 400 / k), c=ink[rows, columns], linewidths=0)
    ax.set_title(title, **PLAIN)

    font = {"size": points, **PLAIN}
    slanted = (
        {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if k <= 30 else {"rotation": 90}
    )
    ax.set_xticks(range(k), names, **font, **(slanted if max(map(len, names)) > 2 else {}))
    ax.set_yticks(range(k), names, **font)
    return figure


def _decades(values: np.ndarray) -> "Normalize":
    sizes = np.log10(np.abs(values[values != 0])) if values.any() else np.zeros(1)
    top = np.floor(sizes.max()) + 1
    bottom = max(np.floor(sizes.min()), top - _MOST_DECADES)
    return require("matplotlib.colors", "plot").SymLogNorm(
        10**bottom, linscale=0.7, vmin=-(10**top), vmax=10**top
    )


def _number(value: float) -> str:
    text = f"{value:.0f}" if 1e2 <= abs(value) < 1e6 else f"{value:.3g}"
    return text.replace("-", "−")
