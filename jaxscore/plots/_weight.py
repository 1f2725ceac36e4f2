"""Where on the simplex a weight puts its mass."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.data.cells import by_position, normalised_columns
from jaxscore._base.data.tables import Table, as_table, dense
from jaxscore._base.errors import BadArgument
from jaxscore._base.jax_settings import double_precision
from jaxscore._base.messages import unknown
from jaxscore._core.declare.checks import checked_weight
from jaxscore._core.declare.weight import MetricWeight, Weight
from jaxscore._core.geometry.moves import normalised
from jaxscore._fits.checking import unnamed_parts
from jaxscore.plots._canvas import PLAIN, label, panels, part_labels
from jaxscore.plots._ternary import CORNERS, draw_frame, lattice

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL = 3.6  # inches
_LEVELS = np.linspace(0, 1 + 1e-9, 11)  # a plateau at the last level would be left blank


def weight(
    weight: Any, data: Any = None, *, parts: Sequence[Any] | None = None, ax: "Axes | None" = None
) -> "Figure":
    """A weight on the triangle of three parts, as a share of its largest value there.

    A scalar weight has one panel. `per_part` and `matrix` have one for each part j, with the
    metric's entry D_jj, which is how much the score in that part counts. A combination has a row
    of panels for each of its weights.

    Args:
        weight: A weight of any kind, for compositions.
        data: Rows to draw on top. They also give the number of parts, which is otherwise 3.
        parts: Three parts, by name or position. By default the first three. Any others are held at
            their mean shares in `data`.
        ax: Where to draw a scalar weight.
    """
    table = Table(np.ones((1, 3))) if data is None else as_table(data)
    p = table.values.shape[1]
    rows = normalised_columns(dense(table.values[:]), False, by_position).T
    names, shown = table.parts or unnamed_parts(p), _positions(parts, table.parts, p)
    grid, mean = lattice(), rows.mean(axis=0)
    u = np.tile(mean, (len(grid), 1))
    u[:, shown] = grid * mean[shown].sum()
    with double_precision():
        components = checked_weight(weight, p).components
        values = [_values(component, u, shown) for component in components]

    columns = max(map(len, values))
    figure, axes = panels(ax, (_PANEL * columns + 1, _PANEL * len(values)), len(values), columns)
    corners = part_labels(names[j] for j in shown)
    seen = rows[:, shown][rows[:, shown].any(axis=1) & (data is not None)]
    (across, up), dots = (grid @ CORNERS).T, normalised(seen, on_sphere=False) @ CORNERS
    for number, panel in enumerate(axes):
        i, j = divmod(number, columns)
        panel.set_axis_off()
        if j >= len(values[i]):
            continue
        share = np.nan_to_num(values[i][j] / np.nanmax(values[i][j])).clip(0, 1)
        shades = panel.tricontourf(across, up, share, levels=_LEVELS, cmap="Blues")
        draw_frame(panel, np.eye(3), corners)
        panel.scatter(dots[:, 0], dots[:, 1], s=2, color="black", linewidths=0)
        of_part = f"\nin the direction of {corners[j]}" * (len(values[i]) > 1)
        panel.set_title(label(repr(components[i]), 40) + of_part, size="medium", **PLAIN)
    figure.colorbar(shades, ax=axes, shrink=0.6, pad=0.08, label="share of the largest value")
    return figure


def _values(weight: Weight, u: np.ndarray, shown: list[int]) -> np.ndarray:
    """(panels, points)."""
    scalar = np.asarray(jax.vmap(weight.scalar)(jnp.sqrt(u)))
    if not isinstance(weight, MetricWeight):
        return scalar[None]
    given = np.asarray(jax.vmap(weight.function)(jnp.asarray(u)))
    if given.ndim == 3:
        entries = given.diagonal(axis1=1, axis2=2)
    else:  # the diagonal of Q diag(h) Q'
        entries = given * (1 - 2 * u) + u**2 * given.sum(axis=1, keepdims=True)
    return scalar * entries[:, shown].T


def _positions(parts: Sequence[Any] | None, names: Sequence[str] | None, p: int) -> list[int]:
    known = list(names or ())
    for part in parts or ():
        if part not in known and part not in range(p):
            raise unknown("part", part, known or list(map(str, range(p))))
    shown = [
        known.index(part) if part in known else int(part) for part in parts or range(min(p, 3))
    ]
    if len(shown) != 3 or len(set(shown)) != 3:
        raise BadArgument(
            f"A triangle shows 3 different parts, not {len(set(shown))}.", "name three in parts="
        )
    return shown
