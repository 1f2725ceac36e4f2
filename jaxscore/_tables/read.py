"""`read_table`: from a file as people save it to a table of samples by parts."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Literal

import numpy as np

from jaxscore._base.errors import BadArgument, Phrase, TooLarge
from jaxscore._tables.cells import Amounts, Ids
from jaxscore._tables.formats import matrices
from jaxscore._tables.formats.delimited import split
from jaxscore._tables.formats.encoding import decode
from jaxscore._tables.formats.files import format_of, opened, whole
from jaxscore._tables.formats.parquet import read_parquet
from jaxscore._tables.formats.workbook import read_sheet
from jaxscore._tables.frames import to_frame
from jaxscore._tables.interpret import from_lines, from_matrix
from jaxscore._tables.names import Names, as_names
from jaxscore._tables.request import Orientation, Request, plain

if TYPE_CHECKING:
    import pandas as pd

_MATRICES = {"json": matrices.read_json, "hdf5": matrices.read_hdf5, "qza": matrices.read_artifact}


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
    rank: str | int | None = None,
    taxonomy: str | os.PathLike[str] | None = None,
    units: Mapping[str, str] | None = None,
    negatives: Literal["limits", "values"] | None = None,
) -> "pd.DataFrame":
    """Read text, xlsx, BIOM, qza, h5ad or Parquet as a DataFrame of samples by parts.

    Names and sample ids are text. The values are int64 if all are whole, and float64 otherwise.
    What the file makes evident needs no option. What it leaves ambiguous, and rows or columns that
    seem to be neither samples nor parts, raise a `ValueError` that names the place and the option
    to pass. `attrs["notes"]` says what was left out or converted, if anything was, and
    `attrs["ids"]` where the ids came from. A long table, with a row for each sample and part, is
    pivoted.

    A value below detection, such as <0.01 or bdl, is read as 0. Its limit stays with the table,
    for the fits that use it.

    Args:
        path: The file. Its format is recognised by its content.
        samples: Whether the samples are the file's "rows" or its "columns". The default is
            "rows", unless the rows are evidently taxa, genes or oxides.
        index: The column that names the file's rows, or a long table's samples; or False if none.
        parts: The parts to keep, in this order. They are taken for parts whatever they look like.
        drop: Columns or rows to leave out, by name or by a place such as "line 27".
        empty: The value of cells that are empty or say NA. By default they are an error.
        header: The line of the column names, counted from 1, or False to name them V1, V2, ...
        sheet: The sheet to read, if a workbook has numbers on several.
        encoding: The encoding of a text file with no byte-order mark, such as "cp1250".
        sep: The character between cells. A space stands for any run of spaces.
        decimal: The decimal mark, "." or ",". The other is then read as grouping thousands.
        rank: The rank to pool the parts by, such as "genus", or its level counted from 1. `parts`
            then names the pooled taxa. For mothur, the label of the level of clustering.
        taxonomy: A file with the lineage of each part, for `rank` to pool by: QIIME 2's
            taxonomy.qza, or text with a column of lineages or one for each rank.
        units: The units of the parts that state none or a wrong one, as in {"Sr": "ppm"}. Parts in
            several units are converted to the largest.
        negatives: Whether -0.01 means "below 0.01" ("limits") or itself ("values"). By default
            only small, round numbers among concentrations are limits.
    """
    request = Request(
        samples=samples,
        index=plain(index),
        parts=None if parts is None else as_names(parts),
        drop=as_names(drop),
        empty=empty,
        header=plain(header),
        sheet=sheet,
        encoding=encoding,
        sep=sep,
        decimal=decimal,
        rank=None if rank is None else str(rank),
        taxonomy=None if taxonomy is None else _path(taxonomy),
        units=units,
        negatives=negatives,
    )
    source = Path(path).expanduser()
    try:
        # Evidence that overflows is no evidence.
        with opened(source) as file, np.errstate(all="ignore"):
            table, ids = _read(file, source, request)
        return to_frame(table, ids, request.notes)
    except MemoryError:
        pass  # the error below must not keep alive what filled the memory
    raise TooLarge(f"There is too little memory to read {source}.", "split it, or free some")


def _path(taxonomy: object) -> Path:
    if not isinstance(taxonomy, str | os.PathLike):
        raise BadArgument(
            Phrase("{taxonomy=} must be a path, not a {}.", type(taxonomy).__name__),
            "save it as CSV, and pass that file",
        )
    return Path(taxonomy).expanduser()


def _read(file: BinaryIO, path: Path, request: Request) -> tuple[Amounts, Ids]:
    """The table, and where its samples' ids are."""
    kind = format_of(file, path)
    if kind in _MATRICES:
        what = "a BIOM, qza or h5ad file"
        request.refuse(what, "index", "header", "sheet", "sep", "decimal", "units", "negatives")
        table, samples = _MATRICES[kind](file)
        if request.samples not in (None, samples):
            raise BadArgument(
                "This file says which axis holds the samples.", Phrase("leave out {samples=}")
            )
        return from_matrix(table, request), Ids(source="the file's list of samples")
    if kind == "parquet":
        request.refuse("a Parquet file", "header", "sheet", "encoding", "sep", "decimal")
        lines, ids = read_parquet(file, request.drop)
        index = ids if request.index is None and ids not in request.spoken_for else request.index
        request = dataclasses.replace(request, header=1, index=index)
        return from_lines(lines, request, points_are_decimal=True)
    if kind == "xlsx":
        request.refuse("a workbook", "encoding", "sep")
        lines, points_are_decimal = read_sheet(file, request.sheet, request.decimal or ".")
        return from_lines(lines, request, points_are_decimal)
    request.refuse("a text file", "sheet")
    lines, sep = split(decode(whole(file), request.encoding), request.sep)
    return from_lines(lines, request, points_are_decimal=sep == ",")
