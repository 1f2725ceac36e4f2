"""Finding where metadata keeps its ids. The join itself is `partners`."""

import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxscore._base.data.ids import (
    NO_PARTNER,
    as_text,
    count_shared,
    examples,
    ids_of,
    is_numbering,
    partners,
)
from jaxscore._base.errors import BadArgument, BadData, Phrase, Term
from jaxscore._base.messages import unknown
from jaxscore._base.optional import require
from jaxscore._tables.metadata import ID_HEADING, column_of

if TYPE_CHECKING:
    import pandas as pd

# What R and pandas call a column that had no heading.
_NO_HEADING = re.compile(r"|Unnamed: \d+|X|V1|\.\.\.1|index|level_0")
# How much a heading says: it is the table's own, it is one of ids, or neither.
_OWN, _OF_IDS, _SILENT = 2, 1, 0


class Source(NamedTuple):
    """The index or a column of the metadata. It `is_likely` if more than overlap speaks for it."""

    place: str
    heading: str
    ids: Any
    claim: int
    is_likely: bool

    @property
    def is_row_numbers(self) -> bool:
        return not self.heading and all(text.isdigit() for text in as_text(self.ids))


def metadata_rows(
    metadata: "pd.DataFrame", samples: Any, n: int, variables: list[str]
) -> tuple[np.ndarray, str]:
    """For each of the table's `n` rows, its row of the metadata or `NO_PARTNER`; and how."""
    source = shared_ids(metadata, samples, variables)
    if source and (rows := partners("metadata", source.ids, samples)) is not None:
        return rows, f"Rows were joined by the ids in the metadata's {source.place}."
    own = evident_ids(metadata, variables)
    if own and not is_numbering(samples):
        raise BadData(
            f"No id of the table ({examples(samples)}) is among those of the metadata "
            f"({examples(own.ids)}), in its {own.place}.",
            "give both the same ids",
        )
    if len(metadata) != n:
        raise BadData(
            f"The table has {n} rows and the metadata {len(metadata)}, and they share no ids.",
            "give both the samples' ids",
            "give one row of metadata for each row of the table",
        )
    which = "Only one side has" if own or not is_numbering(samples) else "Neither side has"
    return np.arange(n), f"{which} ids, so rows were matched by position."


def shared_ids(metadata: "pd.DataFrame", samples: Any, variables: list[str]) -> Source | None:
    """Where the metadata has the table's ids. Two places that disagree may be refused."""
    if samples is None:
        return None
    heading = _heading(getattr(samples, "name", None))
    sources = _sources(metadata, variables, heading)
    if is_numbering(samples):  # these overlap with any small numbers, so ask for more
        sources = [source for source in sources if _is_evident(source, metadata)]
    if heading and any(one.claim == _OWN or "sample" in one.heading for one in sources):
        sources = [one for one in sources if not (one.is_row_numbers and _counts_rows(one.ids))]
    if contenders := _contenders(sources, samples):
        return _best(contenders, samples, len(metadata))
    # The table may be some rows of a frame that the metadata came from, and have their numbers.
    is_cut = is_numbering(metadata.index) and not is_numbering(samples)
    if is_cut and count_shared(metadata.index, samples):
        return Source("row numbers, counted from 0", "", metadata.index, _SILENT, True)
    return None


def evident_ids(metadata: "pd.DataFrame", variables: list[str]) -> Source | None:
    """An index, a column headed as ids, or a first column of text with no repeats."""
    evident = [one for one in _sources(metadata, variables, "") if _is_evident(one, metadata)]
    return min(evident, key=lambda source: source.is_row_numbers, default=None)


def _sources(metadata: "pd.DataFrame", variables: list[str], own: str) -> list[Source]:
    """`own` is the heading of the table's ids."""
    sources, has_index = [], not is_numbering(metadata.index)
    if has_index:
        index = Source("index", _heading(metadata.index.name), metadata.index, _OF_IDS, True)
        claim = _OWN if own and index.heading == own else _OF_IDS * (not index.is_row_numbers)
        sources.append(index._replace(claim=claim))
    for position, (name, column) in enumerate(metadata.items()):
        heading = _heading(name)
        claim = _OWN if own and heading == own else _OF_IDS * bool(ID_HEADING.fullmatch(name))
        has_letters = column.dropna().astype(str).str.contains(r"[^\W\d]").any()
        is_likely = bool(claim or has_letters or (position == 0 and not has_index))
        if name not in variables or claim == _OWN:
            place = f"column {name!r}" if name else f"column {position + 1}, which has no heading"
            sources.append(Source(place, heading, column, claim, is_likely))
    return sources


def _contenders(sources: list[Source], samples: Any) -> list[Source]:
    """Those that have many of the ids. The strongest claim comes first, and then the most ids."""
    wanted, found = len(set(as_text(samples))), []
    for source in sources:
        shared, distinct = count_shared(source.ids, samples), len(set(as_text(source.ids)))
        if shared and (source.is_likely or (distinct == len(source.ids) and 2 * shared > wanted)):
            found.append((source, shared))
    # A column of subjects may overlap with the ids, and row numbers do so whatever they are.
    of_rows = [(source, shared) for source, shared in found if _names_rows(source, samples)]
    found = of_rows if any(source.is_likely for source, _ in of_rows) else found
    most = max((shared for source, shared in found if not source.is_row_numbers), default=0)
    found.sort(key=lambda one: (-one[0].claim, -one[1], not one[0].is_likely))
    return [source for source, shared in found if 2 * shared > most]


def _names_rows(source: Source, samples: Any) -> bool:
    """It seldom repeats, unless it is evidently the table's own."""
    ids = as_text(source.ids)
    return source.claim == _OWN or ids == as_text(samples) or 2 * len(set(ids)) > len(ids)


def _best(contenders: list[Source], samples: Any, rows: int) -> Source | None:
    best, *others = contenders
    shared, is_headed = count_shared(best.ids, samples), _heading(getattr(samples, "name", None))
    if as_text(best.ids) == as_text(samples) and len(set(as_text(samples))) < len(samples):
        return best  # no other column repeats in just this way by chance
    for other in others:
        # Ids with no heading may be row numbers themselves.
        is_as_strong = other.claim == best.claim or (other.is_row_numbers and not is_headed)
        has_as_many = best.is_row_numbers or count_shared(other.ids, samples) >= shared
        if is_as_strong and has_as_many and _disagree(best.ids, other.ids, samples):
            raise BadData(
                f"The table's ids ({examples(samples)}) are in two places of the metadata that "
                f"disagree: its {best.place}, and its {other.place}.",
                "remove the one that does not hold the ids",
            )
    if any(source.is_likely for source in contenders):
        return best
    if shared < len(set(as_text(samples))):
        return None
    if _counts_rows(samples) and rows == len(samples) and not _counts_rows(best.ids):
        raise BadData(
            f"The table's ids ({examples(samples)}) may count the rows of the metadata, or be "
            f"those in its {best.place}.",
            "head that column sample_id if it holds the ids",
            "remove it",
        )
    return best


def _disagree(ids: Any, others: Any, samples: Any) -> bool:
    first, second = (np.asarray(partners("metadata", one, samples)) for one in (ids, others))
    return bool(((first != second) & (first != NO_PARTNER) & (second != NO_PARTNER)).any())


def _heading(name: Any) -> str:
    """In a form that is the same for #SampleID and sample_id."""
    text = "" if name is None or _NO_HEADING.fullmatch(str(name)) else str(name)
    return re.sub(r"[\W_]", "", text.casefold())


def _counts_rows(ids: Any) -> bool:
    numbers = as_text(range(len(ids) + 1))
    return as_text(ids) in (numbers[1:], numbers[:-1])


def _is_evident(source: Source, metadata: "pd.DataFrame") -> bool:
    if source.claim or source.ids is metadata.index:
        return True
    is_first = source.ids.name == metadata.columns[0]
    return is_first and source.ids.dtype.kind == "O" and source.ids.is_unique


def beside(
    name: str, value: Any, metadata: "pd.DataFrame", rows: np.ndarray, samples: Any
) -> "pd.Series":
    """`groups` or `sample_weight` for each row of the table, with gaps where there is none.

    It is a column of the metadata, by name or as itself, or else goes beside the table.
    """
    option = Term(name, f"{name}=")
    if isinstance(value, str):
        if value not in metadata and value == metadata.index.name:
            metadata = metadata.assign(**{value: metadata.index})
        if value not in metadata:
            raise unknown(Phrase("column for {}", option), value, list(metadata))
        value = column_of(metadata, value)
    if np.ndim(value) != 1:
        raise BadArgument(
            Phrase("{} must name a column of the metadata, or have a value for each row.", option)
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
    if not is_numbering(ids) and (found := partners(name, ids, samples)) is not None:
        return found
    in_order = np.arange(len(rows))
    may_follow_metadata = len(value) == len(metadata) and not np.array_equal(rows, in_order)
    if len(value) != len(rows) or may_follow_metadata:
        raise BadData(
            f"{name} has no ids, and it is not clear which rows its {len(value)} values go with.",
            "make it a column of the metadata, and pass that column's name",
        )
    return in_order
