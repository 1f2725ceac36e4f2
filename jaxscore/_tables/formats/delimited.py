"""From delimited text to lines of cells."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from jaxscore._base.errors import BadFile, Phrase
from jaxscore._base.files import MOST_CELLS, MOST_LINES, check_size
from jaxscore._tables.cells import GLANCE, Line, trim
from jaxscore._tables.words.numbers import is_number

_SEPARATORS = "\t;,| "
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_LAST_ROWS = 10  # enough to tell the separator, and far from any title


def split(text: str, sep: str | None) -> tuple[list[Line], str]:
    """The lines of `text` that are not empty, and the separator that was used to split them."""
    check_size(text.count("\n") + text.count("\r") - text.count("\r\n"), MOST_LINES, "lines")
    # Lines are blanked and not removed, so that they keep their numbers.
    rows = ["\n" if row.startswith("```") else row for row in io.StringIO(text, newline=None)]
    if rows and (hint := _EXCEL_HINT.fullmatch(rows[0])):
        sep, rows[0] = sep or hint.group(1), "\n"
    comments = _uncomment(rows)
    sep = sep or _separator(rows)
    if sep == " ":
        rows = [row.strip() + "\n" for row in rows]
    gaps = sum(len(row.split()) for row in rows) if sep == " " else text.count(sep)
    check_size(gaps, MOST_CELLS, "cells")
    try:
        return list(_lines(rows, sep, comments)), sep
    except csv.Error as error:
        raise BadFile(
            f"The text cannot be split into cells ({error}).", Phrase("check {sep=}")
        ) from None


def _uncomment(rows: list[str]) -> int:
    """Count the rows at the top that start with #. numpy.savetxt writes its header so."""
    for i, row in enumerate(rows):
        if row.strip() and not row.startswith("#"):
            return i
        rows[i] = row.removeprefix("# ")
    return 0


def _separator(rows: list[str]) -> str:
    """The candidate that uncovers most numbers. `csv.Sniffer` is misled by decimal commas."""
    with_digits = (row.strip() for row in reversed(rows) if any(map(str.isdigit, row)))
    last = list(islice(with_digits, _LAST_ROWS))

    def merit(sep: str) -> tuple[int, int]:
        cells = [cell for row in last for cell in _cells(row, sep)]
        if not cells:
            return -1, 0
        numbers = sum(map(is_number, cells))
        return numbers, -len(cells) if numbers else len(cells)

    best = max(_SEPARATORS, key=merit)
    # The last rows may be notes or references, whose words are separated by spaces and commas.
    first = list(islice(filter(str.strip, rows), GLANCE))
    candidates = _SEPARATORS if best == " " else best + _SEPARATORS[:-1]
    return next((sep for sep in candidates if _starts_a_table(first, sep)), best)


def _starts_a_table(rows: list[str], sep: str) -> bool:
    """Whether a row of names is followed by two rows of its width that have numbers."""
    shapes: list[tuple[int, bool]] = []
    reader = csv.reader(
        (row.strip(" \n") + "\n" for row in rows), delimiter=sep, skipinitialspace=True
    )
    with suppress(csv.Error):
        for cells in reader:
            width, ends = len(cells), map(trim, cells[:GLANCE] + cells[-GLANCE:])
            shapes.append((width, any(map(is_number, ends))))
            if width > 1 and shapes[-3:] == [(width, False), (width, True), (width, True)]:
                return True
    return False


def _cells(row: str, sep: str) -> list[str]:
    try:
        return list(map(trim, _record([row], sep)))
    except csv.Error:  # a wide row, left in one piece, exceeds the limit on a cell
        return []


def _lines(rows: list[str], sep: str, comments: int) -> Iterator[Line]:
    reader = csv.reader(rows, delimiter=sep, skipinitialspace=True)
    start = 0
    for cells in reader:
        if reader.line_num > start + 1:
            _check_quotes(rows[start : reader.line_num], sep, start + 1)
        line = Line(start + 1, list(map(trim, cells)), start < comments)
        if line.filled:
            yield line
        start = reader.line_num


def _check_quotes(rows: list[str], sep: str, number: int) -> None:
    """A quoted cell may span lines, but a stray quote must not swallow the samples below it."""
    try:
        _record(rows, sep, strict=True)
    except csv.Error:
        raise BadFile(
            f"A quotation mark on line {number} is never closed.", "close it or remove it"
        ) from None


def _record(rows: list[str], sep: str, strict: bool = False) -> list[str]:
    return next(csv.reader(rows, delimiter=sep, skipinitialspace=True, strict=strict), [])
