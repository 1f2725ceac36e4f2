"""Plots for choosing: along a penalty path, and among compared candidates."""

from typing import TYPE_CHECKING

import numpy as np

from jaxscore._base.errors import BadArgument, Phrase
from jaxscore._base.optional import require
from jaxscore._fits.comparing.comparison import Comparison
from jaxscore._sparse.network.objective import pairs
from jaxscore._sparse.path.result import PenaltyPath
from jaxscore.plots._canvas import BLUE, GREY, PLAIN, RED, label, panels, width_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LINES = 400


def path(path: PenaltyPath) -> "Figure":
    """The penalised entries along a path, and the curve by which the penalty was chosen.

    A network's entries are shown as partial correlations, and others on the penalty's scale.
    """
    if not isinstance(path, PenaltyPath):
        raise BadArgument(
            Phrase("Pass the result of {fit_path} or {fit_network}, not {}.", type(path).__name__)
        )
    figure, (entries, curve) = panels(None, (10, 3.8), columns=2)
    _entries(entries, path)
    chosen = path.n_nonzero[path.penalties == path.best.penalty][0]
    if path.select == "ebic":
        _criterion(curve, path)
        curve.set_title(f"The extended BIC keeps {chosen} edges")
    else:
        _held_out(curve, path)
        curve.set_title(f"Cross-validation keeps {chosen} entries")
    ticker = require("matplotlib.ticker", "plot")
    for ax in (entries, curve):
        ax.axvline(path.best.penalty or 0, color=GREY, ls="--", lw=1)
        ax.set(xscale="log", xlabel="Penalty", xlim=(path.penalties[0], path.penalties[-1]))
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    return figure


def _entries(ax: "Axes", path: PenaltyPath) -> None:
    used = np.flatnonzero(path.thetas.any(axis=0) & (path.thresholds > 0))
    if path.best._is_network:
        row, column = pairs(len(path.best.params["K"]))
        roots = np.sqrt(path.thetas[:, np.flatnonzero(row == column)])
        values = -path.thetas[:, used] / (roots[:, row[used]] * roots[:, column[used]])
        title, unit = "Edges", "Partial correlation"
    else:
        values = path.thetas[:, used] * path.thresholds[used]
        title, unit = "Penalised entries", "Scaled estimate"
    for line in values.T[np.argsort(-np.abs(values).sum(axis=0))[:_MOST_LINES]]:
        ax.plot(path.penalties, line, color=RED if line.sum() > 0 else BLUE, lw=0.6, alpha=0.5)
    most = f", the {_MOST_LINES} largest" if len(used) > _MOST_LINES else ""
    ax.set(ylabel=unit, title=title + most)


def _criterion(ax: "Axes", path: PenaltyPath) -> None:
    assert path.ebic is not None
    ax.plot(path.penalties, path.ebic - path.ebic[0], color="black")
    ax.set(ylabel="Extended BIC, less the empty graph's")


def _held_out(ax: "Axes", path: PenaltyPath) -> None:
    mean, stderr, relaxed, _ = (np.where(np.isfinite(x), x, np.nan) for x in path.held_out)
    ax.fill_between(path.penalties, mean - stderr, mean + stderr, color=GREY, alpha=0.3, lw=0)
    ax.plot(path.penalties, mean, color="black", label="lasso")
    ax.plot(path.penalties, relaxed, color=RED, label="refitted")
    depth = -np.nanmin([mean, relaxed]) or np.nanmax(np.abs(mean))  # overfitting soars out of sight
    ax.set(ylim=(-1.3 * depth, 0.6 * depth), ylabel="Held-out objective, less the empty graph's")
    ax.legend(frameon=False)


def comparison(comparison: Comparison) -> "Figure":
    """One panel of bars for each column of a table from `tuning` or `cross_validate`."""
    if not isinstance(comparison, Comparison):
        raise BadArgument(
            f"Pass a table of compared weights or models, not {type(comparison).__name__}."
        )
    names, count = [label(name) for name in comparison.names], len(comparison.columns)
    figure, axes = panels(
        None, (2 * count + width_of(names, 10), 1.1 + 0.35 * len(names)), columns=count
    )
    colours = [BLUE if name == comparison.best else GREY for name in comparison.names]
    for ax, (column, values) in zip(axes, comparison.columns.items(), strict=True):
        ax.bar_label(
            ax.barh(range(len(names)), values, color=colours), fmt="%.4g", padding=2, size=8
        )
        ax.set_yticks(range(len(names)), names if ax is axes[0] else [""] * len(names), **PLAIN)
        ax.set(title=column.replace("_", " "), xticks=[])
        ax.margins(x=0.35)
        ax.invert_yaxis()
        ax.spines[["top", "right", "bottom"]].set_visible(False)
    figure.suptitle(comparison.title)
    return figure
