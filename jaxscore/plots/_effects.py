"""The effects of a regression, as estimates and intervals by part."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxscore._base.errors import BadArgument
from jaxscore._base.optional import require
from jaxscore._regression.result import Regression
from jaxscore._regression.term_test import TermTest
from jaxscore.plots._canvas import BLUE, GREY, PLAIN, RED, label, panels, part_labels, width_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PARTS, _MOST_PANELS, _PANELS_A_ROW = 40, 24, 4
_LEVEL = 0.05


def effects(
    result: Regression | TermTest | Sequence[TermTest], *, ax: "Axes | None" = None
) -> "Figure":
    """Each part's effect with its 95% interval, one panel for each column of the design.

    Args:
        result: What `regress` returns, for all its terms. Or what its `test` returns, or a list of
            those: a dot is then filled only if its adjusted p-value is below 0.05.
        ax: Where to draw, if there is one column.
    """
    table, axis = _table(result)
    terms = list(table.index.unique("term"))
    if len(terms) > _MOST_PANELS:
        raise BadArgument(
            f"{len(terms)} columns are too many to draw.", "pass fit.test(term) for one"
        )
    by_term = [table[table.index.get_level_values("term") == term] for term in terms]
    evidence = np.max([abs(t["estimate"] / t["stderr"]).fillna(0) for t in by_term], axis=0)
    shown = np.argsort(-evidence, kind="stable")[:_MOST_PARTS]
    shown = shown[np.argsort(by_term[0]["estimate"].to_numpy()[shown], kind="stable")]
    labels = part_labels(by_term[0].index.get_level_values("part"))
    names = [labels[j] for j in shown]

    columns, rows = min(len(terms), _PANELS_A_ROW), math.ceil(len(terms) / _PANELS_A_ROW)
    size = width_of(names, 9) + 3.4 * columns + 0.5, rows * (0.24 * len(names) + 1.2) + 0.3
    figure, axes = panels(ax, size, rows, columns)
    for i, (panel, term, own) in enumerate(zip(axes, terms, by_term, strict=False)):
        _draw(panel, own.iloc[shown])
        panel.set_yticks(range(len(names)), names, fontsize=9, **PLAIN)
        panel.tick_params(labelleft=i % columns == 0)
        panel.set_title(label(term, 36), fontsize="medium", **PLAIN)
        panel.set_xlabel(label(axis, 46), **PLAIN)
    for unused in axes[len(terms) :]:
        unused.remove()
    remarks = [f"Filled: adjusted p < {_LEVEL}"] * ("adjusted" in table)
    remarks += [f"The {len(shown)} clearest of {len(evidence)}"] * (len(shown) < len(evidence))
    if remarks and ax is None:
        figure.suptitle(". ".join(remarks), fontsize="medium")
    return figure


def _table(result: Any) -> tuple["pd.DataFrame", str]:
    """The effects, and the label of their axis."""
    if isinstance(result, Regression):
        return result.to_frame().loc[list(result.covariate_names or ())], result._effects.scale
    tests = list(result) if isinstance(result, list | tuple) else [result]
    if not tests or not all(isinstance(test, TermTest) for test in tests):
        raise BadArgument(
            f"Pass the result of regress or of its test, not {type(result).__name__}."
        )
    table = require("pandas", "tables").concat([test.effects for test in tests])
    return table[~table.index.duplicated()], tests[0].scale


def _draw(panel: "Axes", table: "pd.DataFrame") -> None:
    heights, colours = np.arange(len(table)), np.where(table["estimate"] > 0, RED, BLUE)
    is_filled = table["adjusted"] < _LEVEL if "adjusted" in table else True
    panel.axvline(0, color=GREY, linewidth=1, zorder=0)
    panel.hlines(heights, table["lower"], table["upper"], colors=list(colours), linewidth=1.2)
    faces = np.where(is_filled, colours, "white")
    panel.scatter(table["estimate"], heights, s=28, c=faces, edgecolors=list(colours), zorder=3)
    panel.set_ylim(-0.7, len(table) - 0.3)
