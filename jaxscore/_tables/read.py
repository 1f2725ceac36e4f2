"""`read_table`: from a file as people save it to a table of samples by parts."""

import gzip
import os
import zlib
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from jaxscore._support.messages import whole_number
from jaxscore._support.optional import require
from jaxscore._tables.biom import is_biom, read_biom
from jaxscore._tables.cells import names
from jaxscore._tables.delimited import split
from jaxscore._tables.encoding import decode
from jaxscore._tables.header import under_header
from jaxscore._tables.names import Names, as_names
from jaxscore._tables.numbers import to_numbers
from jaxscore._tables.roles import Orientation, samples_by_parts
from jaxscore._tables.suspects import check_no_totals
from jaxscore._tables.workbook import read_sheet

if TYPE_CHECKING:
    import pandas as pd

_GZIP, _ZIP, _XLS = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_table(
    path: str | os.PathLike[str],
    *,
    samples: Orientation | None = None,
    index: str | Literal[False] | None = None,
    parts: Names | None = None,
    drop: Names = (),
    empty: float | None = None,
    header: int | Literal[False] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> "pd.DataFrame":
    """Read delimited text, xlsx or BIOM, gzipped or not, as a DataFrame of samples by parts.

    Names and sample ids are text. The values are int64 if all are whole, and float64 otherwise.
    What the file makes evident needs no option. What it leaves ambiguous, and columns that seem
    to describe the samples, raise a `ValueError` that names the place and the option to pass.

    Args:
        path: The file. Its format is recognised by its content.
        samples: Whether the samples are the file's "rows" or its "columns". The default is
            "columns" for BIOM and QIIME's export, and "rows" otherwise.
        index: The column that names the file's rows, or False if none does.
        parts: The parts to keep, in this order. They are taken for parts whatever they look like.
        drop: Columns or rows to leave out, by name.
        empty: The value of cells that are empty or say NA. By default they are an error.
        header: The line of the column names, counted from 1, or False to name them V1, V2, ...
        sheet: The sheet to read, if a workbook has numbers on several.
        encoding: The encoding of a text file with no byte-order mark, such as "cp1250".
        sep: The character between cells. A space stands for any run of spaces.
        decimal: The decimal mark, "." or ",". The other is then read as grouping thousands.
    """
    _check_options(samples, empty, header, sep, decimal)
    wanted, unwanted = None if parts is None else as_names(parts), as_names(drop)
    content = _content(Path(path).expanduser())

    if is_biom(content):
        _refuse("a BIOM file", index=index, header=header, sheet=sheet, sep=sep, decimal=decimal)
        if samples == "rows":
            raise ValueError("A BIOM file says which axis holds the samples. Leave out samples=.")
        return _frame(*read_biom(content, wanted, unwanted))

    if content.startswith(_ZIP):
        _refuse("a workbook", encoding=encoding, sep=sep)
        lines, points_are_decimal = read_sheet(content, sheet, decimal or ".")
    else:
        _refuse("a text file", sheet=sheet)
        lines, sep = split(decode(content, encoding), sep)
        points_are_decimal = sep == ","
    cells, heading = samples_by_parts(under_header(lines, header), samples, index, wanted, unwanted)
    values = to_numbers(cells, decimal, empty, points_are_decimal)
    check_no_totals(cells, values, parts_named=wanted is not None)
    return _frame(values, names(cells.rows), names(cells.columns)).rename_axis(heading)


def _check_options(
    samples: object, empty: object, header: object, sep: object, decimal: object
) -> None:
    if samples not in (None, "rows", "columns"):
        raise ValueError(f"samples= must be 'rows' or 'columns', not {samples!r}.")
    if empty is not None and (isinstance(empty, bool) or not isinstance(empty, Real)):
        raise ValueError(f"empty= must be a number, such as 0 or NaN, not {empty!r}.")
    if header is not None and header is not False:
        whole_number("header=", header, 1)
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
        raise ValueError(f"sep= must be one character, such as ';' or a tab, not {sep!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal= must be '.' or ',', not {decimal!r}.")


def _refuse(kind: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"{name}= does not apply to {kind}. Leave it out.")


def _content(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if content.startswith(_GZIP):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"{path} is a damaged gzip file ({error}). Copy it again.") from error
    if content.startswith(_XLS):
        raise ValueError(f"{path} is an xls or encrypted workbook. Save it as plain xlsx or CSV.")
    return content


def _frame(values: np.ndarray, ids: list[str], parts: list[str]) -> "pd.DataFrame":
    if len(ids) < 1 or len(parts) < 2:
        raise ValueError(
            f"A table needs a sample and two parts, but this one is {len(ids)} by {len(parts)}. "
            "Check the file, and sep=, parts= and drop=."
        )
    if np.all((values == np.round(values)) & (np.abs(values) < 2**53)):
        values = values.astype(np.int64)
    return require("pandas", "tables").DataFrame(values, ids if any(ids) else None, parts)
