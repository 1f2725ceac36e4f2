"""The numbers and labels of a table, whichever package it comes from.

Types are recognised by their attributes, so none of those packages is imported here.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxscore._base.data.limits import limits_of
from jaxscore._base.errors import BadArgument, BadData
from jaxscore._base.messages import listing


class Table(NamedTuple):
    """`values` can be sliced by rows, and may be sparse or on disk.

    `limits` has each cell's detection limit, or NaN, if the table came with any.
    """

    values: Any
    parts: tuple[str, ...] | None = None
    samples: Sequence[Any] | None = None
    limits: np.ndarray | None = None


def is_table(data: object) -> bool:
    """Whether `data` is one table, as opposed to a source of batches."""
    if (
        isinstance(data, Table)
        or hasattr(data, "shape")
        or hasattr(data, "__array__")
        or _is_lazy(data)
    ):
        return True
    if isinstance(data, list | tuple):
        return not data or np.ndim(data[0]) < 2
    return False


def as_table(data: Any, name: str = "data") -> Table:
    """Unwrap an array, sparse matrix, pandas or polars frame, AnnData or biom table."""
    if isinstance(data, Table):
        return data
    if _is_lazy(data):  # each pass would run its query again, and perhaps in another order
        raise BadData(f"{name} is a lazy frame.", "pass the result of its collect()")
    if hasattr(data, "var_names") and hasattr(data, "X"):
        if data.X is None:
            raise BadData("This AnnData has no X.", "pass the layer that holds the counts")
        return Table(_matrix(data.X, name), _text(data.var_names), data.obs_names)
    if hasattr(data, "matrix_data") and hasattr(data, "ids"):  # biom has the parts in rows
        parts = _text(data.ids(axis="observation"))
        return Table(_matrix(data.matrix_data.T, name), parts, data.ids(axis="sample"))
    if hasattr(data, "columns") and hasattr(data, "dtypes"):
        return _frame(data, name)
    return Table(_matrix(data, name))


def dense(values: Any) -> np.ndarray:
    """Some rows of `Table.values` as a float64 array. Masked entries become NaN."""
    if hasattr(values, "to_memory"):  # the sparse matrix of a backed AnnData
        values = values.to_memory()
    if hasattr(values, "toarray"):
        values = values.toarray()
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(values, np.float64)


def check_real(values: Any, name: str) -> None:
    if values.dtype.kind in "cSUmM":
        raise BadData(f"{name} holds {values.dtype} values.", "convert it to real numbers")


def _is_lazy(data: object) -> bool:
    return hasattr(type(data), "collect") and hasattr(type(data), "collect_schema")


def _frame(frame: Any, name: str) -> Table:
    words = [c for c, dtype in zip(frame.columns, frame.dtypes, strict=True) if not _numeric(dtype)]
    if words:
        raise BadData(
            f"{name} has columns that are not numbers: {listing(map(repr, words))}.",
            "drop them, make the sample ids the index, or encode them as numbers",
        )
    parts = _text(frame.columns)
    if not hasattr(frame, "index"):
        return Table(_matrix(frame.to_numpy(), name), parts)
    if hasattr(frame, "sparse") and all(dtype.fill_value == 0 for dtype in frame.dtypes):
        return Table(frame.sparse.to_coo().tocsr(), parts, frame.index, limits_of(frame))
    plain = all(isinstance(dtype, np.dtype) and dtype.kind != "b" for dtype in frame.dtypes)
    values = frame.to_numpy() if plain else frame.to_numpy(np.float64, na_value=np.nan)
    return Table(_matrix(values, name), parts, frame.index, limits_of(frame))


def _numeric(dtype: Any) -> bool:
    if hasattr(dtype, "is_numeric"):
        return dtype.is_numeric() or str(dtype) == "Boolean"
    return dtype.kind in "biuf"


def _matrix(values: Any, name: str) -> Any:
    if hasattr(values, "tocsr"):
        values = values.tocsr()
    elif getattr(values, "is_fully_addressable", False):
        values = np.asarray(values)  # a JAX array on a mesh cannot be sliced across its shards
    elif not hasattr(getattr(values, "dtype", None), "kind") or values.dtype.kind == "O":
        try:
            values = np.asarray(values, np.float64)
        except (TypeError, ValueError) as error:
            raise BadArgument(
                f"{name} must be a table of numbers with rows of equal length: {error}"
            ) from None
    check_real(values, name)
    if len(values.shape) != 2:
        raise BadArgument(
            f"{name} must be a table with one row a sample and one column a part, but its shape "
            f"is {tuple(values.shape)}."
        )
    return values


def _text(labels: Any) -> tuple[str, ...]:
    return tuple(map(str, labels))
