"""A symmetric parameter as a graph."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from jaxscore._base.optional import require
from jaxscore._fits.result.fit import Fit
from jaxscore.plots._canvas import (
    BLUE,
    GREY,
    PLAIN,
    RED,
    matrix_of,
    panels,
    part_labels,
    width_of,
)
from jaxscore.plots._nodes import community_order, most_linked

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SOLID_EDGES = 200
_MOST_NODES = 200  # more names than this do not fit around the circle


def network(fit: Fit, name: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
    """The non-zero off-diagonal entries of a symmetric parameter, as edges between parts.

    Positive entries are red and negative ones blue. Width follows the rank of an entry's size.
    The parts stand on a circle, where no name can hide another, with each community of linked
    parts together and the unlinked ones in grey. The same fit always gives the same picture.
    Of more than 200 parts, only the most linked are drawn, and the title says so. A fit from
    `fit_network` shows partial correlations.

    Args:
        fit: A fit, usually a sparse one.
        name: The parameter. It may be left out if only one is a symmetric matrix.
        ax: Where to draw.
    """
    name, nodes, values, _ = matrix_of(fit, name)
    shown, omission = most_linked(values, _MOST_NODES)
    labels = part_labels(nodes)
    names, values, k = [labels[i] for i in shown], values[np.ix_(shown, shown)], len(shown)
    linked = (values != 0) & ~np.eye(k, dtype=bool)
    angles = 2 * np.pi * np.argsort(community_order(linked)) / k
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    radius = min(1.5 + 0.02 * k, 6)
    points = min(9, 300 * radius / k)
    reach = radius + width_of(names, points) + 0.15
    figure, (ax,) = panels(ax, (2 * reach, 2 * reach + (1 if omission else 0.7)))

    edges = np.argwhere(np.triu(linked))
    weights = values[tuple(edges.T)]
    ranks = stats.rankdata(np.abs(weights)) / len(weights)
    widths = (0.3 + 0.7 * ranks) * (3 if len(edges) <= 50 else 1.5)
    # In a crowd, only the strongest edges stay solid.
    opacities = np.maximum(0.7 * ranks ** max(0, len(edges) / _SOLID_EDGES - 1), 0.05)
    for sign, colour, word in [(-1, BLUE, "negative"), (1, RED, "positive")]:
        mine = np.sign(weights) == sign
        lines = require("matplotlib.collections", "plot").LineCollection(
            [_arc(*places[edge]) for edge in edges[mine]],
            colors=colour,
            linewidths=widths[mine] if mine.any() else 1,
            alpha=opacities[mine] if mine.any() else 1,
            label=f"{mine.sum()} {word}",
        )
        ax.add_collection(lines)

    inks = np.where(linked.any(axis=1), "black", GREY)
    ax.scatter(places[:, 0], places[:, 1], s=min(60, 2500 / k), c=inks, linewidths=0, zorder=3)
    for text, place, angle, ink in zip(names, places, np.degrees(angles), inks, strict=True):
        on_left = place[0] < 0
        ax.annotate(
            text,
            place,
            7 * place,
            textcoords="offset points",
            color=ink,
            size=points,
            rotation=angle + 180 * on_left,
            rotation_mode="anchor",
            ha="right" if on_left else "left",
            va="center",
            **PLAIN,
        )
    limits = -reach / radius, reach / radius
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    ax.set_axis_off()
    ax.set_title((name if len(edges) else f"{name} (no edges)") + omission, **PLAIN)
    legend = ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    for line in legend.get_lines():
        line.set(linewidth=2, alpha=0.7)
    return figure


def _arc(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """A Bézier curve bent towards the centre, so that short edges stay clear of the rim."""
    t = np.linspace(0, 1, 25)[:, None]
    control = (start + end) / 2 * 0.8 * (1 - np.linalg.norm(end - start) / 2)
    return (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end
