"""Finding each row of a table in its metadata, wherever that keeps its ids."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxscore._base.data.ids import NO_PARTNER, comparable, examples, ids_of, is_numbering, partners
from jaxscore._base.optional import require
from jaxscore._support.messages import unknown
from jaxscore._tables.metadata import ID_HEADING

if TYPE_CHECKING:
    import pandas as pd


def metadata_rows(
    metadata: "pd.DataFrame", samples: Any, n: int, variables: list[str]
) -> tuple[np.ndarray, list[str]]:
    """For each of the table's `n` rows, its row of the metadata or `NO_PARTNER`; and a remark."""
    if (ids := shared_ids(metadata, samples, variables)) is not None:
        return partners("metadata", ids, samples), []
    own = evident_ids(metadata, variables)
    if own is not None and not is_numbering(samples):
        raise ValueError(
            f"No id of the table ({examples(samples)}) is among those of the metadata "
            f"({examples(own)}). Give both the same ids."
        )
    if len(metadata) != n:
        raise ValueError(
            f"The table has {n} rows and the metadata {len(metadata)}, and they share no ids. "
            "Give both the samples' ids, or one row of metadata for each row of the table."
        )
    has_ids = own is not None or not is_numbering(samples)
    return np.arange(n), ["Only one side has ids, so rows were matched by position."] * has_ids


def shared_ids(metadata: "pd.DataFrame", samples: Any, variables: list[str]) -> Any:
    """The index or the column that holds most of the table's ids, or None if none has any."""
    if samples is None:
        return None
    if is_numbering(samples):  # these overlap with any small numbers, so ask for more
        own = evident_ids(metadata, variables)
        fits = own is not None and _count_shared(own, samples) == min(len(own), len(samples))
        return own if fits else None
    has_index = not is_numbering(metadata.index)
    candidates = [metadata.index] * has_index
    for position, (name, column) in enumerate(metadata.items()):
        is_headed = ID_HEADING.fullmatch(name) or name == getattr(samples, "name", None)
        has_letters = column.dropna().astype(str).str.contains(r"[^\W\d]").any()
        is_first = position == 0 and not has_index
        if name not in variables and (is_headed or has_letters or is_first):
            candidates.append(column)
    shared = [_count_shared(ids, samples) for ids in candidates]
    if any(shared):
        return candidates[np.argmax(shared)]
    # The table may be some rows of a frame that the metadata came from, and have their numbers.
    was_cut = not has_index and _count_shared(metadata.index, samples) == len(set(samples))
    return metadata.index if was_cut else None


def evident_ids(metadata: "pd.DataFrame", variables: list[str]) -> Any:
    """An index, a column headed as ids, or a first column of text with no repeats. Or None."""
    if not is_numbering(metadata.index):
        return metadata.index
    for position, (name, column) in enumerate(metadata.items()):
        is_first_text = position == 0 and column.dtype.kind == "O" and column.is_unique
        if name not in variables and (ID_HEADING.fullmatch(name) or is_first_text):
            return column
    return None


def beside(
    name: str, value: Any, metadata: "pd.DataFrame", rows: np.ndarray, samples: Any
) -> "pd.Series":
    """`groups` or `sample_weight` for each row of the table, with gaps where there is none.

    It is a column of the metadata, by name or as itself, or else goes beside the table.
    """
    if isinstance(value, str):
        if value not in metadata:
            raise unknown(f"column for {name}=", value, list(metadata))
        value = metadata[value]
    if np.ndim(value) != 1:
        raise ValueError(
            f"{name} must name a column of the metadata, or have a value for each row."
        )
    label = getattr(value, "name", None)
    if not (label in metadata and metadata[label].equals(value)):
        rows = _own_rows(name, value, metadata, rows, samples)
    values = require("pandas", "tables").Series(np.asarray(value, object))
    return values.reindex(rows).reset_index(drop=True)


def _own_rows(
    name: str, value: Any, metadata: "pd.DataFrame", rows: np.ndarray, samples: Any
) -> np.ndarray:
    """For each row of the table, its position in `value`."""
    ids = ids_of(value)
    if not is_numbering(ids) and ids.equals(metadata.index):
        return rows
    if not is_numbering(ids) and samples is not None:
        found = partners(name, ids, samples)
        if (found != NO_PARTNER).any():
            return found
    in_order = np.arange(len(rows))
    may_follow_metadata = len(value) == len(metadata) and not np.array_equal(rows, in_order)
    if len(value) != len(rows) or may_follow_metadata:
        raise ValueError(
            f"{name} has no ids, and it is not clear which rows its {len(value)} values go with. "
            "Make it a column of the metadata, and pass that column's name."
        )
    return in_order


def _count_shared(ids: Any, samples: Any) -> int:
    keys, sought = comparable(ids, samples)
    return len(set(keys) & set(sought))
