"""From an xlsx workbook to lines of cells."""

import io
import re
import warnings
from typing import Any

from jaxscore._support.messages import listing, unknown
from jaxscore._support.optional import require
from jaxscore._tables.cells import Line, trim
from jaxscore._tables.numbers import is_number


def read_sheet(content: bytes, sheet: str | None, decimal: str) -> tuple[list[Line], bool]:
    """The lines of a sheet, spelled with the mark `decimal`, and whether all points are decimal.

    They need not be when numbers were stored as text, where 1.200 may mean 1200.
    """
    results, formulas = _load(content, data_only=True), _load(content, data_only=False)
    name = _choose(results, sheet)
    page = results[name]
    lines = [
        Line(number, [_spell(page.cell(number, cell.column), cell, decimal) for cell in row])
        for number, row in enumerate(formulas[name].iter_rows(), start=1)
    ]
    texts = (trim(value) for row in page.values for value in row if isinstance(value, str))
    return lines, not any("." in text and is_number(text) for text in texts)


def _load(content: bytes, data_only: bool) -> Any:
    openpyxl = require("openpyxl", "tables")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            return openpyxl.load_workbook(io.BytesIO(content), data_only=data_only)
    except Exception as error:  # damage surfaces as any error of zipfile, zlib or the XML reader
        raise ValueError(
            f"This is a zip archive but not a readable xlsx workbook ({error}). Unpack it, or "
            "save the table again as xlsx or CSV."
        ) from error


def _choose(book: Any, sheet: str | None) -> str:
    titles = [page.title for page in book.worksheets]
    if sheet is not None:
        if sheet not in titles:
            raise unknown("sheet", sheet, titles)
        return sheet
    used = [
        page.title
        for page in book.worksheets
        if page.sheet_state == "visible"
        and any(is_number(str(value)) for row in page.values for value in row)
    ]
    if len(used) > 1:
        raise ValueError(
            f"The workbook has numbers on several sheets: {listing(map(repr, used), 12)}. "
            f"Choose one, as in sheet={used[0]!r}."
        )
    return (used or titles)[0]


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
