"""From an xlsx workbook to lines of cells."""

import re
import warnings
from collections.abc import Iterator
from typing import Any, BinaryIO

from jaxscore._base.errors import BadFile, Phrase
from jaxscore._base.files import MOST_CELLS, check_filled, check_size
from jaxscore._base.messages import listing, unknown
from jaxscore._base.optional import require
from jaxscore._tables.cells import Line, trim
from jaxscore._tables.formats.files import UNREADABLE_ZIP, damage_as
from jaxscore._tables.words.numbers import is_number

_MOST_ROWS = 2**20  # of a sheet, by the format's own limit
_STYLED_CELLS = 20_000_000  # passing over this many, to reach one with only a style, takes a second


def read_sheet(file: BinaryIO, sheet: str | None, decimal: str) -> tuple[list[Line], bool]:
    """The lines of a sheet, spelled with the mark `decimal`, and whether all points are decimal.

    They need not be when numbers were stored as text, where 1.200 may mean 1200.
    """
    load = require("openpyxl", "tables").load_workbook
    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        with damage_as(*UNREADABLE_ZIP):
            results = load(file, read_only=True, data_only=True)
            formulas = load(file, read_only=True, data_only=False)
            titles = [page.title for page in results.worksheets]
            used = [sheet] if sheet is not None else _with_numbers(results) or [titles[0]]
        _check_choice(used, titles)
        with damage_as(*UNREADABLE_ZIP):
            return _lines(results[used[0]], formulas[used[0]], decimal)


def _with_numbers(book: Any) -> list[str]:
    return [
        page.title
        for page in book.worksheets
        if page.sheet_state == "visible"
        and any(is_number(str(cell.value)) for row in _rows(page) for cell in row.values())
    ]


def _check_choice(used: list[str], titles: list[str]) -> None:
    if used[0] not in titles:
        raise unknown("sheet", used[0], titles)
    if len(used) > 1:
        raise BadFile(
            f"The workbook has numbers on several sheets: {listing(map(repr, used), 12)}.",
            Phrase("choose one, as in {sheet=}", sheet=used[0]),
        )


def _rows(page: Any) -> Iterator[dict[int, Any]]:
    """Each row's cells that are stored, by position. The stated extent may be that of a style."""
    page.reset_dimensions()
    gap = require("openpyxl.cell.read_only", "tables").EMPTY_CELL
    filled = width = height = spanned = 0
    for number, row in enumerate(page.iter_rows(), start=1):
        check_size(number, _MOST_ROWS, "rows")
        stored = {j: cell for j, cell in enumerate(row) if cell is not gap}
        if used := [j for j, cell in stored.items() if cell.value is not None]:
            filled, width, height = filled + len(used), max(width, used[-1] + 1), height + 1
        spanned += len(row)
        cells = max(width * height, spanned if spanned > _STYLED_CELLS else 0)
        check_size(cells, MOST_CELLS, "cells")
        check_filled(filled, cells, "delete the cells that lie far beside the table")
        yield stored


def _lines(results: Any, formulas: Any, decimal: str) -> tuple[list[Line], bool]:
    rows, points_are_decimal = {}, True
    for number, (row, typed) in enumerate(zip(_rows(results), _rows(formulas), strict=True), 1):
        if used := [j for j, cell in typed.items() if cell.value is not None]:
            rows[number] = {j: _spell(row[j], typed[j], decimal) for j in used}
            texts = (trim(row[j].value) for j in used if isinstance(row[j].value, str))
            points_are_decimal &= not any("." in text and is_number(text) for text in texts)
    width = 1 + max(map(max, rows.values()), default=-1)
    lines = [Line(number, [row.get(j, "") for j in range(width)]) for number, row in rows.items()]
    return lines, points_are_decimal


def _spell(cell: Any, typed: Any, decimal: str) -> str:
    value = cell.value
    if value is None:
        # A formula that was never calculated has no result, but it is not an empty cell.
        return str(typed.value) if typed.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return trim(str(value))
    if value % 1:
        return repr(value).replace(".", decimal)
    padded = re.fullmatch("0+", cell.number_format)  # the id 12, shown as 0012
    return str(int(value)).zfill(len(padded.group()) if padded else 0)
