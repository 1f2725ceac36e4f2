"""Writing a table that a spreadsheet will open with its names still text."""

import csv
import os
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from jaxscore._base.errors import BadFile
from jaxscore._base.files import replacing
from jaxscore._base.optional import require

if TYPE_CHECKING:
    import pandas as pd

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_FORMULA_STARTS = ("=", "+", "-", "@")


def check_table_path(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (*_SEPARATORS, ".xlsx"):
        raise BadFile(f"Cannot tell a format from {path}.", "end it in .csv, .tsv or .xlsx")
    return suffix


def write_table(frame: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write the columns of `frame`, without its index, atomically."""
    suffix = check_table_path(path)
    with replacing(path) as draft:
        if suffix == ".xlsx":
            _write_workbook(frame, draft)
        else:
            write_text(frame, draft, _SEPARATORS[suffix])


def write_text(frame: "pd.DataFrame", target: Path | TextIO, sep: str = ",") -> None:
    """The csv module would leave a lone carriage return unquoted, where it starts a new row."""
    texts = chain(
        frame.columns, *(column for _, column in frame.items() if column.dtype.kind == "O")
    )
    has_return = any(isinstance(text, str) and "\r" in text for text in texts)
    quoting = csv.QUOTE_NONNUMERIC if has_return else csv.QUOTE_MINIMAL
    _defused(frame).to_csv(target, sep=sep, index=False, quoting=quoting, lineterminator="\n")


def _defused(frame: "pd.DataFrame") -> "pd.DataFrame":
    """Delimited text has no types, so a name that would run as a formula gets an apostrophe."""

    def defuse(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
        return f"'{cell}" if risky else cell

    safe = frame.apply(lambda column: column.map(defuse) if column.dtype.kind == "O" else column)
    return safe.rename(columns=defuse)


def _write_workbook(frame: "pd.DataFrame", path: Path) -> None:
    openpyxl = require("openpyxl", "tables")
    book = openpyxl.Workbook()
    illegal = openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE
    for i, row in enumerate([frame.columns, *frame.itertuples(index=False)], 1):
        for j, value in enumerate(row, 1):
            if isinstance(value, str) or abs(value) == float("inf"):
                book.active.cell(i, j, illegal.sub("\ufffd", str(value))).data_type = "s"
            else:
                book.active.cell(i, j, value)
    book.save(path)
