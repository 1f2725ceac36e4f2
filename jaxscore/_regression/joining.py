"""Finding each row of a table in its metadata, wherever that keeps its ids."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxscore._data.ids import (
    NO_PARTNER,
    as_text,
    comparable,
    examples,
    ids_of,
    is_numbering,
    partners,
)
from jaxscore._support.messages import unknown
from jaxscore._support.optional import require
from jaxscore._tables.metadata import ID_HEADING, as_labels

if TYPE_CHECKING:
    import pandas as pd


def metadata_rows(
    metadata: "pd.DataFrame", samples: Any, n: int, variables: list[str]
) -> tuple[np.ndarray, list[str]]:
    """For each of the table's `n` rows, its row of the metadata or `NO_PARTNER`; and a remark."""
    ids = _ids(metadata, samples, variables)
    if ids is not None:
        return partners("metadata", ids, samples), []
    if not (
        is_numbering(samples) or (is_numbering(metadata.index) and _lacks_ids(metadata, variables))
    ):
        first = metadata.iloc[:, 0] if is_numbering(metadata.index) else metadata.index
        raise ValueError(
            f"No id of the table ({examples(samples)}) is among those of the metadata "
            f"({examples(first)}). Give both the same ids."
        )
    if len(metadata) != n:
        raise ValueError(
            f"The table has {n} rows and the metadata {len(metadata)}, and they share no ids. "
            "Give both the samples' ids, or one row of metadata for each row of the table."
        )
    have_ids = not (is_numbering(samples) and is_numbering(metadata.index))
    return np.arange(n), ["Only one side has ids, so rows were matched by position."] * have_ids


def beside(
    name: str, value: Any, metadata: "pd.DataFrame", rows: np.ndarray, samples: Any
) -> "pd.Series":
    """`groups` or `sample_weight` for each row of the table, with gaps where there is none.

    It is a column of the metadata, by name or as itself, or else goes beside the table.
    """
    pandas = require("pandas", "tables")
    label = value if isinstance(value, str) else getattr(value, "name", None)
    is_column = label in metadata and (isinstance(value, str) or metadata[label].equals(value))
    if is_column:
        value = metadata[label]
    elif isinstance(value, str):
        raise unknown(f"column for {name}=", value, list(metadata))
    elif np.ndim(value) != 1:
        raise ValueError(
            f"{name} must name a column of the metadata, or have a value for each row."
        )
    else:
        rows = _own_rows(name, value, metadata, rows, samples)
    return pandas.Series(np.asarray(value, object)).reindex(rows).reset_index(drop=True)


def _own_rows(
    name: str, value: Any, metadata: "pd.DataFrame", rows: np.ndarray, samples: Any
) -> np.ndarray:
    ids = ids_of(value)
    if ids is not None and ids.equals(metadata.index) and not is_numbering(ids):
        return rows
    if not is_numbering(ids) and samples is not None:
        found = partners(name, ids, samples)
        if (found != NO_PARTNER).any():
            return found
    is_reordered = not np.array_equal(rows, np.arange(len(rows)))
    if len(value) != len(rows) or (is_reordered and len(value) == len(metadata)):
        raise ValueError(
            f"{name} has no ids, and it is not clear which rows its {len(value)} values go with. "
            "Make it a column of the metadata, and pass that column's name."
        )
    return np.arange(len(rows))


def _ids(metadata: "pd.DataFrame", samples: Any, variables: list[str]) -> Any:
    """The index or the column that holds most of the table's ids, or None if none has any."""
    if samples is None:
        return None
    if is_numbering(samples):  # they match an index that was cut or shuffled along with them
        is_subset = set(as_text(metadata.index)) <= set(as_text(samples))
        covers = set(as_text(samples)) <= set(as_text(metadata.index))
        is_same_kind = metadata.index.dtype.kind in "iu" and not is_numbering(metadata.index)
        return metadata.index if (is_subset or covers) and is_same_kind else None
    candidates = [] if is_numbering(metadata.index) else [metadata.index]
    for position, name in enumerate(metadata):
        column = metadata.iloc[:, position]
        is_headed = ID_HEADING.fullmatch(name) or name == getattr(samples, "name", None)
        is_text = not as_labels(column).dropna().str.fullmatch(r"[-+.,\d]+").all()
        if name not in variables and (is_headed or is_text or not (position or candidates)):
            candidates.append(column)
    shared = [_shared(ids, samples) for ids in candidates]
    if any(shared):
        return candidates[np.argmax(shared)]
    is_cut = is_numbering(metadata.index) and _shared(metadata.index, samples) == len(set(samples))
    return metadata.index if is_cut else None


def _shared(ids: Any, samples: Any) -> int:
    """How many distinct ids the two have in common."""
    keys, sought = comparable(ids, samples)
    return len(set(keys) & set(sought))


def _lacks_ids(metadata: "pd.DataFrame", variables: list[str]) -> bool:
    """Whether no column looks like ids: by its heading, or as a first column with no repeats."""
    first = metadata.iloc[:, 0]
    is_unique_text = first.name not in variables and first.dtype.kind == "O" and first.is_unique
    return not (is_unique_text or any(map(ID_HEADING.fullmatch, metadata)))
