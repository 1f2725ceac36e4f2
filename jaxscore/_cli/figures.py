"""The plots that each command writes."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import jaxscore as js
from jaxscore._base.files import replacing
from jaxscore._base.optional import require

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

OF_FIT = ("interactions", "qq", "pairs", "margins", "correlations", "ternary")
OF_PATH = ("path", "network")
_DRAWS = 20_000
_FEW_PARTS = 6  # which the plots of pairs show in full


def of_fit(fit: "js.Fit", table: "pd.DataFrame") -> Iterator[tuple[str, "Figure"]]:
    """Those of `OF_FIT` that apply. The first needs no draws, which an improper fit cannot give."""
    if _has_interactions(fit):
        yield "interactions", js.plots.interactions(fit)
    check = js.diagnostics.check_fit(fit, table, n=_DRAWS)
    yield "qq", js.plots.qq(check)
    yield "pairs", js.plots.pairs(check)
    if len(check.parts) > _FEW_PARTS:
        yield "margins", js.plots.margins(check)
        yield "correlations", js.plots.correlations(check)
    if fit.model and fit.model.dim == 3 and fit.model.on != "sphere":
        yield "ternary", js.plots.ternary(fit, table)


def of_path(path: "js.PenaltyPath") -> Iterator[tuple[str, "Figure"]]:
    yield "path", js.plots.path(path)
    yield "network", js.plots.network(path.best)


def write(figures: Iterable[tuple[str, "Figure"]], folder: Path) -> None:
    for name, figure in figures:
        with replacing(folder / f"{name}.png") as draft:
            figure.savefig(draft, dpi=150)
        require("matplotlib.pyplot", "plot").close(figure)


def _has_interactions(fit: "js.Fit") -> bool:
    try:
        return bool(fit._interactions(None).values.any())
    except ValueError:
        return False
