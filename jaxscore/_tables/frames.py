"""From the parts that were read to the DataFrame that the user gets."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxscore._base.data.limits import attach_limits
from jaxscore._base.optional import require
from jaxscore._tables.cells import Amounts, Ids, names

if TYPE_CHECKING:
    import pandas as pd

NOTES = "notes"  # the key in `attrs` of what was left out or converted
IDS = "ids"  # and that of where the ids were

_MOST_DENSE_CELLS = 50_000_000  # 400 MB
_MOST_EXACT = 2**53  # floats above this are all whole


def to_frame(table: Amounts, origin: Ids, notes: list[str]) -> "pd.DataFrame":
    ids = names(table.rows)
    frame = labelled(
        _whole_if_possible(table.values), ids if any(ids) else None, names(table.columns)
    )
    frame.index.name = origin.heading
    if origin.source:
        frame.attrs[IDS] = origin.source
    attach_limits(frame, table.limits)
    if notes:
        frame.attrs[NOTES] = "; ".join(notes)
    return frame


def labelled(values: Any, ids: Any, parts: list[str]) -> "pd.DataFrame":
    """A sparse matrix gives sparse columns only if dense ones would be too large."""
    pandas = require("pandas", "tables")
    if not hasattr(values, "toarray"):
        return pandas.DataFrame(values, ids, parts)
    if values.shape[0] * values.shape[1] <= _MOST_DENSE_CELLS:
        return pandas.DataFrame(values.toarray(), ids, parts)
    frame = pandas.DataFrame.sparse.from_spmatrix(values, ids, parts)
    # pandas 3 takes the gaps in a matrix of floats for NaN.
    return frame if frame.dtypes.iloc[0].fill_value == 0 else frame.fillna(0)


def _whole_if_possible(values: Any) -> Any:
    stored = values.data if hasattr(values, "toarray") else values
    is_whole = np.all((stored == np.round(stored)) & (np.abs(stored) < _MOST_EXACT))
    return values.astype(np.int64) if is_whole else values
