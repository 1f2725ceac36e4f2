"""From delimited text to lines of cells."""

import csv
import io
import re
from collections.abc import Iterator

from jaxscore._tables.cells import Line, trim
from jaxscore._tables.numbers import is_number

_SEPARATORS = "\t;,| "
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


def split(text: str, sep: str | None) -> tuple[list[Line], str]:
    """The lines of `text`, and the separator that was used to split them."""
    # Lines are blanked and not removed, so that they keep their numbers.
    rows = ["\n" if row.startswith("```") else row for row in io.StringIO(text, newline=None)]
    if rows and (hint := _EXCEL_HINT.fullmatch(rows[0])):
        sep, rows[0] = sep or hint.group(1), "\n"
    if rows:
        rows[0] = rows[0].removeprefix("# ")  # numpy.savetxt writes its header as a comment
    sep = sep or _separator(rows)
    if sep == " ":
        rows = [row.strip() + "\n" for row in rows]
    try:
        return list(_lines(rows, sep)), sep
    except csv.Error as error:
        raise ValueError(f"The text cannot be split into cells ({error}). Check sep=.") from None


def _separator(rows: list[str]) -> str:
    """The candidate that uncovers most numbers. `csv.Sniffer` is misled by decimal commas."""
    last = [row.strip() for row in rows if any(map(str.isdigit, row))][-10:]

    def merit(sep: str) -> tuple[int, int]:
        try:
            cells = [trim(cell) for row in last for cell in _record([row], sep)]
        except csv.Error:  # a wide row, left in one piece, exceeds the limit on a cell
            return -1, 0
        numbers = sum(map(is_number, cells))
        return numbers, -len(cells) if numbers else len(cells)

    return max(_SEPARATORS, key=merit)


def _lines(rows: list[str], sep: str) -> Iterator[Line]:
    reader = csv.reader(rows, delimiter=sep, skipinitialspace=True)
    start = 0
    for cells in reader:
        if reader.line_num > start + 1:
            _check_quotes(rows[start : reader.line_num], sep, start + 1)
        yield Line(start + 1, list(map(trim, cells)))
        start = reader.line_num


def _check_quotes(rows: list[str], sep: str, number: int) -> None:
    """A quoted cell may span lines, but a stray quote must not swallow the samples below it."""
    try:
        _record(rows, sep, strict=True)
    except csv.Error:
        raise ValueError(
            f"A quotation mark on line {number} is never closed. Close it or remove it."
        ) from None


def _record(rows: list[str], sep: str, strict: bool = False) -> list[str]:
    return next(csv.reader(rows, delimiter=sep, skipinitialspace=True, strict=strict))
