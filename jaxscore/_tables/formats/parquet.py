"""From a Parquet file to lines of cells, since it may hold any table that a sheet may."""

import math
from collections.abc import Collection
from typing import Any, BinaryIO

import numpy as np

from jaxscore._base.data.ids import is_numbering
from jaxscore._base.data.limits import limits_of
from jaxscore._base.files import MOST_BYTES, MOST_CELLS, MOST_LINES, check_size
from jaxscore._base.optional import require
from jaxscore._tables.cells import Line, trim
from jaxscore._tables.formats.files import damage_as

_UNREADABLE = "This is not a readable Parquet file", "export it again"


def read_parquet(file: BinaryIO, unwanted: Collection[str] = ()) -> tuple[list[Line], str | None]:
    """The names on line 1 and then the rows, and the heading of the ids if the types show it.

    An index that pandas saved comes first. The columns that are `unwanted` cannot stand in for it.
    """
    pandas, parquet = require("pandas", "tables"), require("pyarrow.parquet", "parquet")
    with damage_as(*_UNREADABLE):
        _check_sizes(parquet.read_metadata(file))
        file.seek(0)
        frame = pandas.read_parquet(file, engine="pyarrow", use_threads=False)
        heads = [trim(str(name)) for name in frame.columns]
        columns = [_spelled(column) for _, column in frame.items()]
    _mark_limits(frame, columns)
    ids = None
    if _has_ids_in_index(frame, unwanted):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        heads = [str(name or "") for name in frame.index.names] + heads
        columns = [*map(_spelled, levels), *columns]
        ids = heads[0] or None
    elif frame.size and frame.dtypes.iloc[0].kind == "O" and all(map(str.isdigit, columns[0])):
        ids = heads[0]  # digits that were stored as text
    rows = [heads, *map(list, zip(*columns, strict=True))]
    return [Line(number, cells) for number, cells in enumerate(rows, start=1)], ids


def _has_ids_in_index(frame: Any, unwanted: Collection[str]) -> bool:
    """Unnamed integers before a column of labels are what a filter left of the rows' numbers."""
    if frame.index.names != [None] or frame.index.dtype.kind not in "iu":
        return True
    if is_numbering(frame.index) or not frame.size:
        return False
    first = frame.iloc[:, 0]
    are_labels = first.dtype.kind == "O" and 2 * first.nunique() > len(first)
    return not are_labels or first.name in unwanted


def _check_sizes(metadata: Any) -> None:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    check_size(metadata.num_rows, MOST_LINES, "rows")
    check_size(metadata.num_rows * metadata.num_columns, MOST_CELLS, "cells")
    check_size(sum(group.total_byte_size for group in groups), MOST_BYTES, "bytes when unpacked")


def _spelled(column: Any) -> list[str]:
    """A null is spelled NA, so that a row of nulls is not taken for an empty line."""
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["NA" if is_null else _spell(value) for value, is_null in pairs]


def _spell(value: object) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else trim(str(value))


def _mark_limits(frame: Any, columns: list[list[str]]) -> None:
    """pandas saves the detection limits of a table that `read_table` gave."""
    limits = limits_of(frame)
    if limits is not None:
        for i, j in np.argwhere(frame.to_numpy() == 0):
            columns[j][i] = "bdl" if math.isnan(limits[i, j]) else f"<{limits[i, j]}"
