"""Deciding which column holds the ids, and laying the table out as samples by parts."""

from typing import NamedTuple

import numpy as np

from jaxscore._base.errors import BadFile, Phrase
from jaxscore._tables.cells import GLANCE, Cells, Ids, names
from jaxscore._tables.layout.annotations import find_lineages, without_annotations
from jaxscore._tables.layout.long import long_keys, pivoted
from jaxscore._tables.layout.orientation import orientation
from jaxscore._tables.layout.unit_rows import take_unit_headings, take_unit_row
from jaxscore._tables.names import find
from jaxscore._tables.request import Request
from jaxscore._tables.words import features, vocabulary
from jaxscore._tables.words.numbers import is_text, is_word, is_zero_padded, stated_limit


class Layout(NamedTuple):
    """A row a sample. `gone` are the names of the file's columns that are no longer there."""

    cells: Cells
    ids: Ids
    gone: list[str]
    transposed: bool = False  # or pivoted: the parts were in rows


def samples_by_parts(cells: Cells, request: Request) -> Layout:
    cells = take_unit_row(cells, request)
    if not cells.rows:
        raise BadFile("There are no rows below the units.", "add the data")
    heads = names(cells.columns)
    if keys := long_keys(cells, request):
        return Layout(pivoted(cells, keys, request), _in_column(cells, keys.sample), heads, True)
    ids = _id_column(cells, request)
    gone = [] if ids is None else [heads[ids]]
    if ids is not None and len(cells.rows) > 1 and _is_a_rule(cells.text[0], ids):
        cells = cells.without_rows([0])
    samples = request.samples or orientation(cells, ids, request)
    if samples == "rows":
        # A column with no name holds the row labels of R or pandas, and is never data.
        data = [j for j, name in enumerate(heads) if name and j != ids]
        if ids is None:
            return Layout(cells.with_columns(data), Ids(), gone)
        return Layout(_name_samples(cells, ids).with_columns(data), _in_column(cells, ids), gone)

    request.notes.append("took the columns for samples")
    parts = _name_parts(cells, ids)
    label = None if ids is None else parts.columns[ids]
    parts = take_unit_row(parts.transposed(), request, but=label).transposed()
    ids = None if label is None else parts.columns.index(label)
    by_sample = without_annotations(parts, ids, request).transposed()
    source = Ids(source="the names of the columns")
    return Layout(take_unit_headings(by_sample, request), source, gone, transposed=True)


def _in_column(cells: Cells, j: int) -> Ids:
    name, place = cells.columns[j][:2]
    return Ids(name or None, f"the column {name!r}" if name else f"{place}, which has no heading")


def _id_column(cells: Cells, request: Request) -> int | None:
    heads, spoken_for = names(cells.columns), request.spoken_for
    if request.index is not None:
        return None if request.index is False else find([str(request.index)], heads, "column")[0]
    first = cells.text[:, 0]
    lists_parts = heads[0] not in spoken_for and _lists_parts(cells, request)
    for j, name in enumerate(heads):
        if name not in spoken_for and vocabulary.names_ids(name):
            return 0 if lists_parts and vocabulary.names_taxon_ids(name) else j
    if not heads[0] or lists_parts:
        return 0
    labels = all(map(_is_label, first))
    return 0 if heads[0] not in spoken_for and labels and len(set(first)) == len(first) else None


def _is_a_rule(row: np.ndarray, ids: int) -> bool:
    """Dashes with no id underline the names, or say that the parts have no unit."""
    return not any(text.strip("-–—=") for text in row) and (not row[ids] or len(row[ids]) > 1)


def _is_label(text: str) -> bool:
    return (is_word(text) and not stated_limit(text)) or is_zero_padded(text)


def _lists_parts(cells: Cells, request: Request) -> bool:
    """Names of parts may be blank or repeated, and sodium is spelled like a missing value."""
    heads, first = names(cells.columns), list(cells.text[:GLANCE, 0])
    if request.samples == "rows" or set(request.parts or [""]) <= set(heads) - {""}:
        return False
    if 2 * sum(map(is_word, first)) <= len(first) or sum(map(vocabulary.names_lineage, heads)) > 2:
        return False
    is_asked = request.samples == "columns" or vocabulary.names_features(heads[0])
    return is_asked or features.evident_parts(first) is not None


def _name_samples(cells: Cells, ids: int) -> Cells:
    given = list(cells.text[:, ids])
    if "" in given:
        complete = (j for j, text in enumerate(cells.text.T) if all(map(is_text, text)))
        other = next((cells.columns[j].name for j in complete), False)
        raise BadFile(
            f"There is no id on {cells.rows[given.index('')].place}, in {cells.columns[ids]}.",
            "fill it in",
            "delete the line if it is a total or a note",
            Phrase("pass {index=}", index=other),
        )
    return _with_row_names(cells, given)


def _name_parts(cells: Cells, ids: int | None) -> Cells:
    if ids is not None:
        given = list(cells.text[:, ids])
    else:
        ranks = [j for j, name in enumerate(names(cells.columns)) if vocabulary.names_lineage(name)]
        given = find_lineages(cells, ranks) or []
    if not given:
        raise BadFile("No column seems to name the parts.", Phrase("say which does with {index=}"))
    named = _with_row_names(cells, given)
    return named._replace(rows=[row.or_placeholder() for row in named.rows])


def _with_row_names(cells: Cells, given: list[str]) -> Cells:
    rows = [row._replace(name=name) for row, name in zip(cells.rows, given, strict=True)]
    return cells._replace(rows=rows)
