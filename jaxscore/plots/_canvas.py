"""What the plots share: figures, colours and labels."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from jaxscore._base.errors import BadArgument
from jaxscore._base.optional import require
from jaxscore._fits.result.edges import Interactions
from jaxscore._fits.result.fit import Fit
from jaxscore._tables.short_names import cut, short_lineages

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RED, BLUE, GREY = "#b2182b", "#2166ac", "#a0a0a0"

# Names are users' text, in which a dollar sign is not mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def panels(
    ax: "Axes | None", size: tuple[float, float], rows: int = 1, columns: int = 1
) -> "tuple[Figure, list[Axes]]":
    """A new figure of `size` inches and its panels row by row, or the user's own panel."""
    if ax is None:
        figure, grid = require("matplotlib.pyplot", "plot").subplots(
            rows, columns, figsize=size, layout="constrained", squeeze=False
        )
        return figure, list(grid.flat)
    if rows * columns > 1:
        raise BadArgument("ax holds one panel, but this plot has several.", "name fewer parts")
    return ax.figure.figure, [ax]  # the second step leads out of a subfigure


def label(name: object, most: int = 28) -> str:
    """A name on one line, of at most so many characters."""
    return cut(" ".join(str(name).split()), most)


def part_labels(parts: Iterable[object], most: int = 34) -> list[str]:
    """A label for each part. Lineages are named by their ends, as in a summary."""
    names = list(map(str, parts))
    short = short_lineages(names)
    return [label(short.get(name, name), most) for name in names]


def width_of(labels: list[str], points: float) -> float:
    """About how many inches the longest label takes at this font size."""
    return 0.62 * points / 72 * max(map(len, labels))


def matrix_of(fit: Fit, name: str | None) -> Interactions:
    """The symmetric parameter to draw."""
    if not isinstance(fit, Fit):
        raise BadArgument(
            f"Pass a Fit, such as fit(model, data) returns, not {type(fit).__name__}."
        )
    return fit._interactions(name)
