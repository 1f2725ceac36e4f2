"""Observed against simulated rows: one part or two at a time, or all at a glance."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxscore._base.errors import BadArgument
from jaxscore._base.messages import unknown, whole_number
from jaxscore._tables.names import in_full
from jaxscore.diagnostics import FitCheck
from jaxscore.plots._canvas import BLUE, GREY, PLAIN, panels, part_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_QUANTILES = 1000
_MOST_NAMED = 25  # parts, beside a matrix


def qq(
    check: FitCheck, parts: Sequence[str | int] | None = None, *, ax: "Axes | None" = None
) -> "Figure":
    """Simulated against observed quantiles, one panel a part. A good fit follows the diagonal.

    Args:
        check: The result of `diagnostics.check_fit`.
        parts: Names or positions. By default all, or the 20 with the largest KS statistics.
        ax: Where to draw, if there is one part.
    """
    chosen, title = _choose(check, parts, most=20)
    rows = round(math.sqrt(len(chosen) / 1.5))
    columns = math.ceil(len(chosen) / rows)
    figure, axes = panels(ax, (2.7 * columns + 0.3, 2.7 * rows + 0.3), rows, columns)
    count, names = min(len(check.observed), _QUANTILES), part_labels(check.parts, 26)
    levels = (np.arange(count) + 0.5) / count
    for panel, j in zip(axes, chosen, strict=False):
        x, y = (
            np.quantile(points[:, j], levels, method="inverted_cdf")
            for points in (check.observed, check.simulated)
        )
        _against(panel, x, y, size=12)
        pvalue = "p < 1e-16" if check.pvalue[j] < 1e-16 else f"p = {check.pvalue[j]:.2g}"
        heading = f"{names[j]}\nKS {check.statistic[j]:.2g}, {pvalue}"
        panel.set_title(heading, fontsize="medium", **PLAIN)
        _thin_ticks(panel)
    for unused in axes[len(chosen) :]:
        unused.remove()
    if title:
        figure.suptitle(title)
    return figure


def pairs(
    check: FitCheck,
    parts: Sequence[str | int] | None = None,
    *,
    n: int = 1000,
    ax: "Axes | None" = None,
) -> "Figure":
    """Observed rows over simulated ones, one panel for each pair of parts.

    Args:
        check: The result of `diagnostics.check_fit`.
        parts: Names or positions. By default all, or the 6 with the largest KS statistics.
        n: The most rows of each kind to draw. If there are more, a random choice is drawn.
        ax: Where to draw, if there are two parts.
    """
    chosen, title = _choose(check, parts, most=6)
    if len(chosen) < 2:
        raise BadArgument("A pair needs two parts, but one was given.", "name at least two")
    n, rng = whole_number("n", n, 1), np.random.default_rng(0)
    simulated, observed = (
        rng.choice(points, min(n, len(points)), replace=False).T
        for points in (check.simulated, check.observed)
    )
    size = np.clip(1500 / observed.shape[1], 3, 10)  # many large dots would hide the draws
    k, names = len(chosen) - 1, part_labels(check.parts, 22)
    side = max(4.5, 2.1 * k + 1)
    figure, axes = panels(ax, (side, side), k, k)
    for panel, (row, column) in zip(axes, itertools.product(range(k), repeat=2), strict=True):
        if column > row:
            panel.remove()
            continue
        x, y = chosen[column], chosen[row + 1]
        panel.scatter(
            simulated[x], simulated[y], s=8, color=GREY, alpha=0.6, lw=0, label="simulated"
        )
        panel.scatter(observed[x], observed[y], s=size, color=BLUE, lw=0, label="observed")
        panel.set_xlabel(names[x], **PLAIN)
        panel.set_ylabel(names[y], **PLAIN)
        _thin_ticks(panel)
        if k > 1:
            panel.label_outer()
    if k > 1:  # the corner above the diagonal is empty
        figure.legend(handles=axes[0].collections, title=title, markerscale=2, loc="upper right")
    else:
        axes[0].legend(markerscale=2)
    return figure


def margins(check: FitCheck) -> "Figure":
    """Every part's margin at a glance: its mean, its spread and its share of zeros.

    Each dot is a part, and a good fit follows the diagonals.

    Args:
        check: The result of `diagnostics.check_fit`.
    """
    _require_check(check)
    zeros = [(points == 0).mean(axis=0) for points in (check.observed, check.simulated)]
    shown = {
        "mean": (check.observed_mean, check.simulated_mean),
        "standard deviation": (check.observed_sd, check.simulated_sd),
        **({"share of zeros": zeros} if np.any(zeros) else {}),
    }
    figure, axes = panels(None, (3.4 * len(shown), 3.6), 1, len(shown))
    for panel, (title, (x, y)) in zip(axes, shown.items(), strict=True):
        _against(panel, x, y, size=12)
        if title != "share of zeros" and np.min([x, y]) > 0:
            panel.set(xscale="log", yscale="log")
        panel.set_title(title, fontsize="medium")
    figure.suptitle(f"{len(check.parts)} parts, with a mean KS of {check.statistic.mean():.2f}")
    return figure


def correlations(check: FitCheck) -> "Figure":
    """The parts' rank correlations: the table's, the fit's, and the one against the other.

    Parts that go together in the table are drawn side by side.

    Args:
        check: The result of `diagnostics.check_fit`.
    """
    from scipy.cluster.hierarchy import leaves_list, linkage  # slow to import

    _require_check(check)
    shown = {"observed": check.observed_correlation, "simulated": check.simulated_correlation}
    pairs, names = np.triu_indices(len(check.parts), 1), part_labels(check.parts, 18)
    order = leaves_list(linkage((1 - shown["observed"][pairs]).clip(0), "average"))
    named = order if len(order) <= _MOST_NAMED else []
    figure, axes = panels(None, (12, 4), 1, 3)
    for panel, (title, matrix) in zip(axes, shown.items(), strict=False):
        image = panel.imshow(matrix[np.ix_(order, order)], cmap="RdBu_r", vmin=-1, vmax=1)
        panel.set(title=title, xticks=[], yticks=[])
    axes[0].set_yticks(range(len(named)), [names[j] for j in named], fontsize="small", **PLAIN)
    figure.colorbar(image, ax=axes[1], shrink=0.8)
    x, y = (matrix[pairs] for matrix in shown.values())
    _against(axes[2], x, y, size=np.clip(3000 / len(x), 0.5, 12))
    axes[2].set_title("each pair")
    figure.suptitle("Rank correlations of the parts")
    return figure


def _against(panel: "Axes", observed: np.ndarray, simulated: np.ndarray, size: float) -> None:
    ends = [np.min([observed, simulated]), np.max([observed, simulated])]
    panel.plot(ends, ends, color=GREY, linewidth=1, zorder=0)
    panel.scatter(observed, simulated, s=size, color=BLUE, linewidths=0)
    panel.set(xlabel="observed", ylabel="simulated")


def _require_check(check: FitCheck) -> None:
    if not isinstance(check, FitCheck):
        raise BadArgument(
            f"Pass the result of diagnostics.check_fit(fit, data), not {type(check).__name__}."
        )


def _choose(
    check: FitCheck, parts: Sequence[str | int] | None, most: int
) -> tuple[list[int], str | None]:
    """The columns to draw, and a remark if some were left out unasked."""
    _require_check(check)
    p = len(check.parts)
    if parts is None:
        worst = np.argsort(-check.statistic, kind="stable")[:most]
        remark = f"The {most} of {p} parts that fit worst" if p > most else None
        return sorted(worst.tolist()), remark
    chosen = []
    for part in [parts] if isinstance(parts, str | int) else parts:
        part = in_full([part], check.parts)[0] if isinstance(part, str) else part
        if part not in check.parts and part not in range(p):
            raise unknown("part", part, check.parts)
        chosen.append(check.parts.index(part) if isinstance(part, str) else int(part))
    if not chosen:
        raise BadArgument("parts is empty.", "name some parts, or leave it out")
    return chosen, None


def _thin_ticks(panel: "Axes") -> None:
    """Rare parts have long tick labels, which would run into each other."""
    panel.locator_params(nbins=4)
    panel.tick_params(labelsize="small")
