"""A table of what is known about each sample: numbers, categories and gaps, under their ids."""

import csv
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from jaxscore._base.errors import BadArgument, BadData, BadFile, TooLarge, message_of
from jaxscore._base.optional import require
from jaxscore._tables.cells import Line, trim
from jaxscore._tables.formats.delimited import split
from jaxscore._tables.formats.encoding import decode
from jaxscore._tables.formats.files import format_of, opened, whole
from jaxscore._tables.formats.parquet import read_parquet
from jaxscore._tables.formats.workbook import read_sheet
from jaxscore._tables.words.numbers import OTHER_MARK, is_missing, is_number, parse

if TYPE_CHECKING:
    import pandas as pd

_TYPES = "#q2:types"
# The headings of ids that QIIME knows, and their like.
ID_HEADING = re.compile(r"#?\s*(sample|feature|otu)?[ _.-]?(id|name)|#?sample", re.IGNORECASE)
# INSDC's words for a gap, which QIIME follows.
_NOT_GIVEN = re.compile(r"not (applicable|collected|provided)|restricted access|missing(: .*)?")
_CATEGORIES = {"none", "-", "--"}  # gaps in a table of amounts, but here a treatment or a result
_LINES_COMPARED = 50
_SAVE_AGAIN = "save it alone, as CSV in UTF-8"


def read_metadata(path: str | os.PathLike[str]) -> "pd.DataFrame":
    """Every column of the file, ids included, as text. `typed` gives a column its type."""
    source = Path(path).expanduser()
    with opened(source) as file:
        try:
            lines, mark = _lines(file, format_of(file, source))
        except TooLarge:
            raise
        except ValueError as error:
            message = message_of(error).after(f"Cannot read the metadata in {source}. ")
            # Any option among the remedies is one of read_table's.
            remedies: list[str] = [remedy for remedy in message.remedies if not remedy.terms]
            raise BadFile(message.cause, *(remedies or [_SAVE_AGAIN])) from error
    frame = _frame(lines, source)
    frame.attrs["decimal"] = mark
    return frame


def as_metadata(metadata: Any) -> "pd.DataFrame":
    """A pandas frame whose columns are named by text, and which has QIIME's types applied."""
    pandas = require("pandas", "tables")
    if isinstance(metadata, str | os.PathLike):
        metadata = read_metadata(metadata)
    elif hasattr(metadata, "to_dict") and not hasattr(metadata, "index"):  # polars
        stated = [name for name, kind in metadata.schema.items() if _is_category(kind)]
        metadata = pandas.DataFrame(metadata.to_dict(as_series=False))
        metadata.attrs["categorical"] = stated
    if isinstance(metadata, Mapping) and all(np.ndim(value) == 0 for value in metadata.values()):
        metadata = [dict(metadata)]
    try:
        frame = pandas.DataFrame(metadata).rename(columns=lambda name: trim(str(name)))
    except (TypeError, ValueError) as error:
        raise BadArgument(
            f"metadata must be a frame, a dict of columns of one length, or a path: {error}."
        ) from None
    frame.attrs = dict(getattr(metadata, "attrs", {}))
    starts = [*map(str, frame.index[:1]), *map(str, frame.iloc[:1, :1].to_numpy().ravel())]
    if _TYPES not in map(str.lower, starts):
        return frame
    types = frame.iloc[0].astype(str).str.lower()
    frame.attrs |= {kind: list(frame.columns[types == kind]) for kind in ("categorical", "numeric")}
    rest = frame.iloc[1:]
    return rest if starts[0].lower() == _TYPES else rest.reset_index(drop=True)


def column_of(frame: "pd.DataFrame", name: str) -> "pd.Series":
    if list(frame.columns).count(name) > 1:
        raise BadData(f"The metadata has several columns named {name!r}.", "rename all but one")
    return frame[name]


def stated_type(frame: "pd.DataFrame", name: str) -> str | None:
    """The word "categorical" or "numeric", if the frame or its file says so of a column."""
    if hasattr(frame[name], "cat"):
        return "categorical"
    return next((k for k in ("categorical", "numeric") if name in frame.attrs.get(k, ())), None)


def typed(frame: "pd.DataFrame", name: str) -> "pd.Series":
    """A column as floats if it holds numbers, and otherwise as categories named by text."""
    pandas, column = require("pandas", "tables"), column_of(frame, name)
    if column.dtype.kind in "iuf":
        return column.astype(float)
    if column.dtype.kind in "mM":
        raise BadData(f"{name!r} holds dates or times.", "turn it into a number, such as of days")
    text = as_labels(column)
    if isinstance(column.dtype, pandas.CategoricalDtype):
        order = as_labels(column.cat.categories.to_series()).dropna().unique()
        return text.astype(pandas.CategoricalDtype(order))
    if stated_type(frame, name) != "categorical":
        usual = frame.attrs.get("decimal", ".")
        for mark in (usual, OTHER_MARK[usual]):
            numbers = {cell: parse(cell, mark) for cell in text.dropna().unique()}
            if None not in numbers.values():
                return text.map(numbers).astype(float)
    return text.astype("category")


def as_labels(column: "pd.Series") -> "pd.Series":
    """Each value as text, and None for a gap. A whole number is spelled without a point."""

    def label(value: Any) -> str | None:
        text = str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
        text = trim(text)
        is_gap = is_missing(text) or text == "NaT" or _NOT_GIVEN.fullmatch(text.lower())
        return None if is_gap and text.lower() not in _CATEGORIES else text

    labels = [None if value is None else label(value) for value in column.astype(object)]
    return require("pandas", "tables").Series(labels, column.index, object, column.name)


def _lines(file: BinaryIO, kind: str) -> tuple[list[Line], str]:
    """The lines, and the decimal mark that goes with their separator."""
    if kind == "xlsx":
        return read_sheet(file, None, ".")[0], "."
    if kind == "parquet":
        return read_parquet(file)[0], "."
    if kind != "text":
        raise BadFile("It is not text, xlsx or Parquet.")
    text = decode(whole(file), None)
    lines, sep = split(text, _separator(text))
    return lines, "," if sep == ";" else "."


def _separator(text: str) -> str | None:
    """The mark that cuts most lines into the same number of cells. They may hold no number."""
    rows = [row for row in text.splitlines()[:_LINES_COMPARED] if row.strip()]

    def merit(sep: str) -> int:
        try:
            widths = [len(cells) for cells in csv.reader(rows, delimiter=sep) if len(cells) > 1]
        except csv.Error:
            return 0
        return max(map(widths.count, widths), default=0)

    best = max("\t;,|", key=merit)
    return best if merit(best) > 1 else None


def _frame(lines: list[Line], source: Path) -> "pd.DataFrame":
    """The header is the first line of several cells. Titles and comments are passed over."""

    def is_comment(line: Line) -> bool:
        first = line.cells[0]
        is_marked = line.commented or first.startswith("#")
        is_note = first.lower() != _TYPES and not ID_HEADING.fullmatch(first)
        return is_marked and is_note and (line.filled < width or first.startswith("#q2:"))

    width = int(np.bincount([0, *(line.filled for line in lines)]).argmax())
    lines = [line for line in lines if not is_comment(line)]
    first = next(
        (i for i, line in enumerate(lines) if len(line.cells) > 1 and _is_wide(line)), None
    )
    if first is None or len(lines) < first + 2:
        raise BadFile(
            f"{source} has no table of two columns or more.",
            "give it a line of column names, and then a line for each sample",
        )
    header, *body = lines[first:]
    names = header.cells
    if all(len(line.cells) == len(names) + 1 and line.cells[-1] for line in body):
        names = ["", *names]  # R gives the ids no heading
    if all(map(is_number, filter(None, names))):
        raise BadFile(f"Line {header.number} of {source} has no names.", "name the columns there")
    for line in body:
        if any(line.cells[len(names) :]):
            raise BadFile(
                f"Line {line.number} of {source} has more cells than there are column names.",
                "put quotation marks around any cell that holds the separator",
            )
    rows = [(line.cells + [""] * len(names))[: len(names)] for line in body]
    frame = require("pandas", "tables").DataFrame(rows, columns=names, dtype=object)
    return frame.loc[:, (frame != "").any() | (frame.columns != "")]


def _is_category(polars_type: Any) -> bool:
    return polars_type.base_type().__name__ in ("Categorical", "Enum")


def _is_wide(line: Line) -> bool:
    return any(line.cells[1:])
