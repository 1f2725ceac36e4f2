"""The lineages of a table's parts, from a file of their own."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from jaxscore._base.errors import BadFile, Phrase, Refusal
from jaxscore._base.files import check_filled
from jaxscore._base.messages import listing
from jaxscore._tables.cells import GLANCE, Amounts, Cells, Label, Line, names
from jaxscore._tables.formats.delimited import split
from jaxscore._tables.formats.encoding import decode
from jaxscore._tables.formats.files import format_of, opened, payload, whole
from jaxscore._tables.formats.parquet import read_parquet
from jaxscore._tables.formats.workbook import read_sheet
from jaxscore._tables.layout.annotations import find_lineages
from jaxscore._tables.request import Request
from jaxscore._tables.words import vocabulary
from jaxscore._tables.words.numbers import is_text

_SEPARATORS = "\t,;| "  # those that a lineage may hold come last
_MOST_TO_LIST = 20  # parts in a message


def with_taxonomy(table: Amounts, path: Path, request: Request) -> Amounts:
    """The table with the lineages in `path`, in place of any that it had."""
    heads = names(table.columns)
    lineages = _lineages(path, {*heads, *map(_as_before_r, heads)}, request.rank)
    found = [lineages.get(name, lineages.get(_as_before_r(name))) for name in heads]
    lacking = [name for name, lineage in zip(heads, found, strict=True) if lineage is None]
    if lacking:
        dropping = Phrase("leave them out with {drop=}", drop=[*request.drop, *lacking])
        raise BadFile(
            f"{len(lacking)} of {len(heads)} parts are not in the taxonomy {path}: "
            f"{listing(map(repr, lacking), 3)}.",
            "pass the taxonomy that was made from this table",
            *[dropping] * (len(lacking) <= min(_MOST_TO_LIST, len(heads) - 2)),
        )
    request.notes.append(f"took the lineages from {path.name}")
    columns = [
        column._replace(lineage=lineage or "unassigned")
        for column, lineage in zip(table.columns, found, strict=True)
    ]
    return table._replace(columns=columns)


def _as_before_r(name: str) -> str:
    """R puts an X before a column's name that starts with a digit, as many hashes do."""
    return name[1:] if name[:1] == "X" and name[1:2].isdigit() else name


def _lineages(path: Path, parts: Collection[str], rank: str | None) -> dict[str, str]:
    """The parts' names show where the separator, the ids and the header are."""
    with opened(path) as file:
        try:
            lines = next(
                (ls for ls in _readings(file, path) if _first_row(ls, parts) is not None), []
            )
        except Refusal as error:  # its remedies are options for the table
            raise BadFile(
                f"Cannot read the taxonomy {path}. {error.message.cause}",
                "pass the taxonomy.qza of QIIME 2, or text in UTF-8 with a row for each part",
            ) from error
    if not lines:
        return {}
    cells = _under_names(lines, _first_row(lines, parts) or 0)
    heads = names(cells.columns)
    ids = max(
        range(len(heads)),
        key=lambda j: (sum(name in parts for name in set(cells.text[:, j])), bool(heads[j])),
    )
    cells = cells._replace(rows=[Label(name, "") for name in cells.text[:, ids]])
    texts = [j for j in range(len(heads)) if j != ids and any(map(is_text, cells.text[:GLANCE, j]))]
    if not texts:
        raise BadFile(
            f"The taxonomy {path} has no lineages.", "give them in a column beside the ids"
        )
    given = find_lineages(cells, [*texts, ids], rank) or map(";".join, cells.text[:, texts])
    lineages: dict[str, str] = {}
    for name, lineage in zip(names(cells.rows), given, strict=True):
        if name in parts and lineages.setdefault(name, lineage) != lineage:
            raise BadFile(f"The taxonomy {path} has two lineages for {name!r}.", "keep one")
    return lineages


def _readings(file: BinaryIO, path: Path) -> Iterator[list[Line]]:
    kind = format_of(file, path)
    if kind == "xlsx":
        yield read_sheet(file, None, ".")[0]
    elif kind == "parquet":
        yield read_parquet(file)[0]
    else:
        content = payload(file, "taxonomy.tsv") if kind == "qza" else None
        if content is None and kind != "text":
            raise BadFile("It holds something else.")
        text = decode(content or whole(file), None)
        yield from (split(text, sep)[0] for sep in _SEPARATORS if sep in text)


def _first_row(lines: list[Line], parts: Collection[str]) -> int | None:
    rows = (
        i for i, line in enumerate(lines) if line.cells[1:] and any(c in parts for c in line.cells)
    )
    return next(rows, None)


def _heads_lineages(name: str) -> bool:
    return vocabulary.names_lineage(vocabulary.as_rank(name))


def _under_names(lines: list[Line], first: int) -> Cells:
    """The rows from `first` on. Greengenes and SILVA have no header, and R has none for the ids."""
    body, above = lines[first:], lines[: min(first, GLANCE)]
    width = max(len(line.cells) for line in body)
    check_filled(sum(len(line.cells) for line in body), width * len(body), "mend its longest line")
    header = next((one.cells for one in above if any(map(_heads_lineages, one.cells))), [])
    heads = [""] * (len(header) == width - 1) + header + [""] * width
    text = np.array([line.cells + [""] * (width - len(line.cells)) for line in body], object)
    return Cells(text, [], [Label(name, "") for name in heads[:width]])
