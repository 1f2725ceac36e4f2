"""Detection limits, from the ways in which a user may give them to one for each cell."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxscore._base.data.dataset import Dataset, column_order
from jaxscore._base.data.ids import in_row_order
from jaxscore._base.data.tables import as_table, dense
from jaxscore._base.errors import BadData, Phrase
from jaxscore._base.messages import listing, unknown
from jaxscore._core.declare.layout import as_array

_CLOSED = 0.005  # totals this close together differ by rounding alone


def cell_limits(
    limits: Any, own: np.ndarray | None, values: np.ndarray, dataset: Dataset
) -> tuple[np.ndarray, list[str]]:
    """A limit for every zero of `values`, and a remark if any had to be inferred.

    `own` are those that came with the table. They serve when `limits` is None.
    """
    is_below = values == 0
    smallest = np.where(values > 0, values, np.inf).min(axis=0)
    if isinstance(limits, str):
        if limits != "smallest":
            raise unknown("limits", limits, ["smallest"])
        limits = None
        own = np.full(values.shape, np.nan) if own is None else own
    if limits is None and own is not None:
        unstated = is_below & ~(own > 0)
        remark = (
            "Zeros with no stated limit were taken to be below their part's smallest measured "
            f"value, in {listing(map(dataset.part, np.flatnonzero(unstated.any(axis=0))))}."
        )
        return np.where(unstated, smallest, own), [remark] * bool(unstated.any())
    given = np.full(values.shape, np.nan) if limits is None else _given(limits, values, dataset)
    for row, part in np.argwhere(is_below & ~((given > 0) & np.isfinite(given)))[:1].tolist():
        has = "no limit" if np.isnan(given[row, part]) else f"a limit of {given[row, part]:g}"
        raise BadData(
            f"data is zero in {dataset.place()(row, part)}, which has {has}. A density gives an "
            "exact zero no probability.",
            Phrase(
                "pass the raw counts, or positive detection limits as {limits=}, or "
                "{limits='smallest'} to use each part's smallest measured value"
            ),
        )
    return given, []


def closing_total(values: np.ndarray) -> float:
    """The total that all complete rows have, such as 100, or infinity if they differ."""
    totals = values[(values > 0).all(axis=1)].sum(axis=1)
    is_closed = len(totals) > 1 and np.ptp(totals) <= _CLOSED * totals.mean()
    return float(np.median(totals)) if is_closed else np.inf


def _given(limits: Any, values: np.ndarray, dataset: Dataset) -> np.ndarray:
    n, p = values.shape
    if hasattr(limits, "columns"):
        limits = in_row_order("limits", limits, dataset.samples) if len(limits) > 1 else limits
        table = as_table(limits, "limits")
        limits = dense(table.values)[:, column_order(table.parts, dataset.parts)]
    elif isinstance(limits, Mapping) or (dataset.parts and _has_names(limits)):
        parts = dataset.parts or tuple(map(str, range(p)))
        by_name = {str(name): value for name, value in limits.items()}
        for name in by_name.keys() - set(parts):
            raise unknown("part in limits", name, parts)
        limits = [by_name.get(part, np.nan) for part in parts]
    array = as_array("limits", limits)
    if array.shape not in ((), (p,), (1, p), (n, p)):
        raise BadData(
            f"limits has shape {array.shape}.",
            f"give one number, {p} (one a part), or {n} by {p} (one a cell)",
        )
    return np.broadcast_to(array, values.shape)


def _has_names(limits: Any) -> bool:
    return hasattr(limits, "items") and all(isinstance(name, str) for name, _ in limits.items())
