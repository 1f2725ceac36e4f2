"""The density of three parts, on a triangle."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxscore._base.data.dataset import covariates_by_name
from jaxscore._base.errors import BadArgument, Phrase
from jaxscore._base.jax_settings import double_precision
from jaxscore._base.optional import require
from jaxscore._core.declare.checks import checked_spec
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import complete_arrays, spec_of
from jaxscore._fits.checking import rows_as_fitted, unnamed_parts
from jaxscore._fits.result.fit import Fit, fitted
from jaxscore._montecarlo.sampling.sample import sample
from jaxscore._montecarlo.sampling.target import Target
from jaxscore.plots._canvas import GREY, PLAIN, panels, part_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])
_SHARES = [0, 0.25, 0.5, 0.75, 0.9, 0.99]
_SHADES = ["#2f7ebc", "#5fa6d1", "#97c6df", "#c6dbef", "#e7f0fa"]
_DRAWS, _STEPS = 20_000, 200


def ternary(
    fit: Fit | Model,
    data: Any = None,
    *,
    params: Mapping[str, Any] | None = None,
    covariates: ArrayLike | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """The density of a composition of three parts, with data on top.

    The shades are the smallest regions that hold 25, 50, 75, 90 and 99% of the probability, as
    estimated from draws. Unlike the density's own values, these stay readable when it is infinite
    on an edge. The triangle shrinks to the part of the simplex that the model and data occupy.

    Args:
        fit: A `Fit`, or a `Model` together with `params`.
        data: Counts or proportions. Named columns are matched to the fit's parts by name.
        params: The parameters, if `fit` is a `Model`.
        covariates: The one row of covariates at which to draw the density. A frame of one row,
            or a row of a frame, is matched to the fit's columns by name.
        ax: Where to draw.
    """
    density = fitted(fit, params)
    model, params, parts = density.model, density.params, density.parts
    if model.on == "sphere":
        raise BadArgument(
            "A model on the sphere has directions, not compositions. Plot with pairs."
        )
    if model.dim != 3:
        raise BadArgument(
            f"A ternary plot needs 3 parts, but the model has {model.dim}.",
            Phrase("pool the others with {select_parts} and fit again, or plot with pairs"),
        )
    points = np.empty((0, 3))
    if data is not None:
        parts, points, *_ = rows_as_fitted(fit, density, data)
    rows = None if covariates is None else np.repeat(_one_row(covariates, fit), _DRAWS, axis=0)
    draws = sample(model, params, _DRAWS, key=0, covariates=rows)

    least = np.vstack([np.quantile(draws, 0.001, axis=0), points]).min(axis=0)
    floor = np.floor(10 * least) / 10
    corners = floor + (1 - floor.sum()) * np.eye(3)
    grid = lattice() @ corners
    with double_precision():
        row = None if rows is None else rows[:1].astype(float)
        spec = checked_spec(spec_of(model), None if row is None else row.shape[1:])
        target = Target(spec, complete_arrays(model, params), row)
        heights = np.sort(_log_density(target, draws))
        share_above = 1 - np.searchsorted(heights, _log_density(target, grid), "right") / _DRAWS

    figure, (ax,) = panels(ax, (6.8, 5))
    x, y = (grid @ CORNERS).T
    regions = ax.tricontourf(x, y, share_above, levels=_SHARES, colors=_SHADES)
    ax.figure.colorbar(
        regions,
        cax=ax.inset_axes((0.97, 0.35, 0.035, 0.6)),
        format=lambda share, _: f"{share:.0%}",
        label="probability within the contour",
    )
    draw_frame(ax, corners, part_labels(parts or unnamed_parts(3)))
    if len(points):
        x, y = (points @ CORNERS).T
        ax.scatter(
            x, y, s=np.clip(2000 / len(points), 1, 12), color="black", linewidths=0, zorder=3
        )
    return figure


def _one_row(covariates: Any, fit: Fit | Model) -> np.ndarray:
    """With a leading axis of length 1. A regression also takes the values of its variables."""
    if hasattr(covariates, "to_frame") and hasattr(covariates, "index"):
        covariates = covariates.to_frame().T
    covariates = fit._covariates(covariates) if isinstance(fit, Fit) else covariates
    if not hasattr(covariates, "columns"):
        return np.array([covariates])
    if len(covariates) != 1:
        raise BadArgument(f"covariates has {len(covariates)} rows.", "give the one to draw")
    return np.asarray(covariates_by_name(covariates, getattr(fit, "covariate_names", None)), float)


def lattice() -> np.ndarray:
    """A lattice on the simplex, moved just off the edges, where the density may be infinite."""
    i, j = np.triu_indices(_STEPS + 1)
    points = np.column_stack([i, j - i, _STEPS - j]) + 0.05
    return points / points.sum(axis=1, keepdims=True)


def _log_density(target: Target, u: np.ndarray) -> np.ndarray:
    """The log-density of u itself, rounded so that a flat one has no contours of noise."""
    with np.errstate(divide="ignore"):
        logs = target.floored(np.log(u))
    return np.round(target.checked_log_density(logs) - logs.sum(axis=1), 9)


def draw_frame(ax: "Axes", corners: np.ndarray, parts: Sequence[str]) -> None:
    """The outline, and for each part a scale on the side that rises to its corner."""
    xy, least, most = corners @ CORNERS, corners.min(axis=0), corners.max(axis=0)
    ax.plot(*xy[[0, 1, 2, 0]].T, color="black", linewidth=1)
    locator = require("matplotlib.ticker", "plot").MaxNLocator(6, steps=[1, 2, 5])
    centred: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
    for j, (outward, turn) in enumerate([(150, 60), (-90, 0), (30, -60)]):
        normal = np.array([np.cos(np.radians(outward)), np.sin(np.radians(outward))])
        for tick in locator.tick_values(least[j], most[j]):
            t = (tick - least[j]) / (most[j] - least[j])
            if 0.01 < t < 0.99:
                ends = t * xy[j] + (1 - t) * xy[[j - 1, j - 2]]
                ax.plot(*ends.T, color=GREY, linewidth=0.5, alpha=0.6)
                ax.annotate(
                    f"{tick:g}", ends[0], 9 * normal, size="small", rotation=turn, **centred
                )
        name = f"← {parts[j]}" if j != 1 else f"{parts[j]} →"
        ax.annotate(name, (xy[j] + xy[j - 1]) / 2, 26 * normal, rotation=turn, **centred, **PLAIN)
    margin = 0.04 * (most[0] - least[0])
    ax.set_xlim(xy[0, 0] - margin, xy[1, 0] + margin)
    ax.set_ylim(xy[0, 1] - margin, xy[2, 1] + margin)
    ax.set_aspect("equal")
    ax.set_axis_off()
