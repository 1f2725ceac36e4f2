"""Finding the header among a file's lines, and lining the rows up under it."""

from itertools import pairwise
from statistics import median_low
from typing import Literal

import numpy as np

from jaxscore._tables.cells import Cells, Label, Line
from jaxscore._tables.numbers import is_missing, is_number, is_word
from jaxscore._tables.vocabulary import names_ids, names_lineage


def under_header(lines: list[Line], header: int | Literal[False] | None) -> Cells:
    """The cells below the header, without the rows and columns that are wholly empty."""
    lines = [line for line in lines if line.filled]
    if not lines:
        raise ValueError("The file is empty. Export the table again.")
    if header is False:
        return _without_header(lines)
    top = _find_header(lines) if header is None else _line_at(lines, header)
    body = [line for line in lines if line.number > top.number]
    if not body:
        raise ValueError(f"There are no rows below the header on line {top.number}. Add the data.")
    if _lacks_corner(top, body):
        top = Line(top.number, ["", *top.cells])
    cells = _align(top, body)
    if header is None:
        _check_is_header(top, cells)
    for column in cells.columns[1:]:
        if not column.name:
            raise ValueError(
                f"The header on line {top.number} has no name for {column.place}. Name it, move "
                "the names one cell to the right if the first column holds ids, or pass header= "
                "with the number of the line that has the names."
            )
    return cells


def _without_header(lines: list[Line]) -> Cells:
    cells = _align(Line(lines[0].number, [""] * len(lines[0].cells)), lines)
    columns = [Label(f"V{j}", column.place) for j, column in enumerate(cells.columns, start=1)]
    return cells._replace(columns=columns)


def _line_at(lines: list[Line], number: int) -> Line:
    for line in lines:
        if line.number == number:
            return line
    raise ValueError(f"header={number} points at an empty line. Lines are counted from 1.")


def _find_header(lines: list[Line]) -> Line:
    """The first line about as wide as the data. Titles and export notes are narrower."""
    width = median_low([line.filled for line in lines if _has_numbers(line)] or [0])
    for line, below in pairwise(lines):
        if line.filled < width - 1 or line.filled == below.filled == 1:
            continue
        if width == 0 or _is_data(below):
            return line
        set_apart = line.filled == 1 or below.number > line.number + 1
        if not set_apart or line.filled > below.filled:
            raise ValueError(
                f"Both line {line.number} and line {below.number} look like a header. Delete the "
                f"one that does not name the columns, or pass header={below.number} to start there."
            )
    return lines[0]


def _has_numbers(line: Line) -> bool:
    return any(map(is_number, line.cells))


def _is_data(line: Line) -> bool:
    first, *others = line.cells
    return not names_ids(first) and (_has_numbers(line) or all(map(is_missing, others)))


def _lacks_corner(top: Line, body: list[Line]) -> bool:
    """R's write.table has no header cell above its row names, which are always distinct."""
    one_short = all(len(line.cells) == len(top.cells) + 1 for line in body)
    trailing_separator = top.cells[-1] and not any(line.cells[-1] for line in body)
    distinct = len({line.cells[0] for line in body}) == len(body)
    return one_short and distinct and not trailing_separator


def _align(top: Line, body: list[Line]) -> Cells:
    width = len(top.cells)
    needed = max((j + 1 for j, name in enumerate(top.cells) if name), default=width)
    for line in body:
        if len(line.cells) < needed or any(line.cells[width:]):
            raise ValueError(
                f"The number of cells is {len(line.cells)} on line {line.number} but {width} on "
                f"line {top.number}. Complete or delete the line, quote cells that contain the "
                "separator, or pass sep= or header= if one of those was mistaken."
            )
    text = np.array([(line.cells + [""] * width)[:width] for line in body], dtype=object)
    rows = [Label("", f"line {line.number}") for line in body]
    columns = [Label(name, f"column {j}") for j, name in enumerate(top.cells, start=1)]
    used = [j for j, name in enumerate(top.cells) if name or any(text[:, j])]
    return Cells(text, rows, columns).with_columns(used)


def _check_is_header(top: Line, cells: Cells) -> None:
    """Parts may be named by numbers, but only a heading for the ids tells those from data."""
    heads = [column.name for column in cells.columns]
    if not heads[0] or any(names_ids(name) or names_lineage(name) for name in heads):
        return
    above_numbers = [
        name for name, below in zip(heads, cells.text[0], strict=True) if is_number(below)
    ]
    if above_numbers and not any(map(is_word, above_numbers)):
        raise ValueError(
            f"The names on line {top.number} are numbers, so they may be data. Pass "
            f"header={top.number} if they name the columns, or header=False if nothing does."
        )
