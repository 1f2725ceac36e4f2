"""Deciding which column holds the ids, and which way round the samples and parts lie."""

from typing import Literal

from jaxscore._tables import vocabulary
from jaxscore._tables.cells import Cells, Label, names
from jaxscore._tables.names import find, positions
from jaxscore._tables.numbers import is_word, is_zero_padded
from jaxscore._tables.suspects import check_parts, check_samples

Orientation = Literal["rows", "columns"]


def samples_by_parts(
    cells: Cells,
    samples: Orientation | None,
    index: str | Literal[False] | None,
    parts: list[str] | None,
    drop: list[str],
) -> tuple[Cells, str | None]:
    """The cells of the parts alone, a row a sample, and the heading of the sample ids."""
    heads = names(cells.columns)
    ids = _id_column(cells, index, spoken_for={*(parts or []), *drop})
    heading = None if ids is None else heads[ids]
    samples = samples or _orientation(heads, heading)
    if ids is not None:
        cells = _name_rows(cells, ids)
        drop = [name for name in drop if name != heading]
    # A column with no name holds the row labels of R or pandas, and is never data.
    data = [j for j, name in enumerate(heads) if name and j != ids]
    if samples == "columns":
        if ids is None:
            raise ValueError("No column seems to name the parts. Say which does with index=.")
        data = [j for j in data if heads[j] in drop or not vocabulary.names_lineage(heads[j])]
        cells, heading = cells.with_columns(data).transposed(), None
    else:
        cells = cells.with_columns(data)
    rows, columns = positions(names(cells.rows), names(cells.columns), parts, drop)
    cells = cells.with_rows(rows).with_columns(columns)
    if parts is None:
        check_parts(cells, drop)
    check_samples(cells, drop)
    return cells, heading or None


def _id_column(
    cells: Cells, index: str | Literal[False] | None, spoken_for: set[str]
) -> int | None:
    heads = names(cells.columns)
    if index is not None:
        return None if index is False else find([str(index)], heads, "column")[0]
    for j, name in enumerate(heads):
        if name not in spoken_for and vocabulary.names_ids(name):
            return j
    first = cells.text[:, 0]
    labels = all(is_word(text) or is_zero_padded(text) for text in first)
    if not heads[0] or (heads[0] not in spoken_for and labels and len(set(first)) == len(first)):
        return 0
    return None


def _orientation(heads: list[str], heading: str | None) -> Orientation:
    if any(name.lower() == "#otu id" for name in heads):  # QIIME's export
        return "columns"
    for name in heads:
        lineage = name.lower() == "taxonomy" or (name == heading and vocabulary.names_lineage(name))
        if lineage or vocabulary.names_taxa(name):
            raise ValueError(
                f"The column {name!r} suggests that each row is a part. Pass samples='columns' if "
                "so, or samples='rows' if each row is a sample."
            )
    return "rows"


def _name_rows(cells: Cells, ids: int) -> Cells:
    rows = [
        Label(name, row.place) for name, row in zip(cells.text[:, ids], cells.rows, strict=True)
    ]
    for row in rows:
        if not row.name:
            raise ValueError(
                f"There is no id on {row.place}, in {cells.columns[ids]}. Fill it in, delete the "
                "line if it is a total or a note, or name another column with index=."
            )
    return cells._replace(rows=rows)
