"""Plots for choosing: along a penalty path, and among compared candidates."""

from typing import TYPE_CHECKING

import numpy as np

from jaxscore._results.comparison import Comparison
from jaxscore._results.path import PenaltyPath
from jaxscore.plots._canvas import BLUE, GREY, PLAIN, RED, label, panels, width_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 400


def path(path: PenaltyPath) -> "Figure":
    """The scaled entries along a path, and the cross-validation curve with the chosen penalty."""
    if not isinstance(path, PenaltyPath):
        raise ValueError(f"Pass the result of fit_path, not {type(path).__name__}.")
    figure, (entries, curve) = panels(None, (10, 3.8), columns=2)
    scaled = path.thetas * path.thresholds
    shown = np.argsort(-np.abs(scaled).sum(axis=0))[:_MOST_LINES]
    for line in scaled.T[shown[scaled[:, shown].any(axis=0)]]:
        entries.plot(path.penalties, line, color=RED if line.sum() > 0 else BLUE, lw=0.6, alpha=0.5)
    most = f", the {_MOST_LINES} largest" if path.n_nonzero.max() > _MOST_LINES else ""
    entries.set(ylabel="Scaled estimate", title=f"Penalised entries{most}")

    mean, stderr, relaxed, _ = (np.where(np.isfinite(x), x, np.nan) for x in path.held_out)
    curve.fill_between(path.penalties, mean - stderr, mean + stderr, color=GREY, alpha=0.3, lw=0)
    curve.plot(path.penalties, mean, color="black", label="lasso")
    curve.plot(path.penalties, relaxed, color=RED, label="refitted")
    depth = -np.nanmin([mean, relaxed]) or np.nanmax(np.abs(mean))  # overfitting soars out of sight
    curve.set(ylim=(-1.3 * depth, 0.6 * depth), ylabel="Held-out objective, less the empty graph's")
    chosen = path.n_nonzero[path.penalties == path.best.penalty][0]
    curve.set_title(f"Cross-validation keeps {chosen} entries")
    curve.legend(frameon=False)
    for ax in (entries, curve):
        ax.axvline(path.best.penalty or 0, color=GREY, ls="--", lw=1)
        ax.set(xscale="log", xlabel="Penalty", xlim=(path.penalties[0], path.penalties[-1]))
    return figure


def comparison(comparison: Comparison) -> "Figure":
    """One panel of bars for each column of a table from `tuning` or `cross_validate`."""
    if not isinstance(comparison, Comparison):
        raise ValueError(
            f"Pass a table of compared weights or models, not {type(comparison).__name__}."
        )
    names, count = [label(name) for name in comparison.names], len(comparison.columns)
    figure, axes = panels(
        None, (2 * count + width_of(names, 10), 1.1 + 0.35 * len(names)), columns=count
    )
    colours = [BLUE if name == comparison.best else GREY for name in comparison.names]
    for ax, (column, values) in zip(axes, comparison.columns.items(), strict=True):
        ax.bar_label(
            ax.barh(range(len(names)), values, color=colours), fmt="%.3g", padding=2, size=8
        )
        ax.set_yticks(range(len(names)), names if ax is axes[0] else [""] * len(names), **PLAIN)
        ax.set(title=column.replace("_", " "), xticks=[])
        ax.margins(x=0.35)
        ax.invert_yaxis()
        ax.spines[["top", "right", "bottom"]].set_visible(False)
    figure.suptitle(comparison.title)
    return figure
