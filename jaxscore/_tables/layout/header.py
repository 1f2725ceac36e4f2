"""Finding the header among a file's lines, and lining the rows up under it."""

import re
from itertools import pairwise
from statistics import median_low

import numpy as np

from jaxscore._support.sizes import MOST_CELLS, check_size
from jaxscore._tables.cells import GLANCE, Cells, Label, Line
from jaxscore._tables.layout.margins import split_footer, without_comments
from jaxscore._tables.layout.unit_rows import holds_units
from jaxscore._tables.request import Request
from jaxscore._tables.words.numbers import is_number, is_text, is_word, stated_limit
from jaxscore._tables.words.vocabulary import names_features, names_ids, names_lineage

_QIIME_DIRECTIVE = "#q2:"


def under_header(lines: list[Line], request: Request) -> Cells:
    """The cells below the header, without the notes and the rows and columns that are empty."""
    header = request.header
    lines = [line for line in lines if line.filled]
    if not lines:
        raise ValueError("The file is empty. Export the table again.")
    below_comment = lines[0].commented
    lines = _without_margins(lines, request)
    if header is False or (header is None and below_comment and _starts_with_data(lines)):
        return _without_header(lines)

    units = [line for line in lines[:GLANCE] if _is_units(line, lines[0], header)]
    lines = [line for line in lines[:GLANCE] if line not in units] + lines[GLANCE:] or lines
    top = _find_header(lines) if header is None else _line_at(lines, header)
    body = [line for line in lines if line.number > top.number]
    if not body:
        raise ValueError(f"There are no rows below the header on line {top.number}. Add the data.")
    if _lacks_corner(top, body):
        top = Line(top.number, ["", *top.cells])
    units = [
        line
        for line in units
        if line.number >= top.number - 1 and len(line.cells) == len(top.cells)
    ] + [line for line in units if line.number > top.number and len(line.cells) != len(top.cells)]
    cells = _align(top, body + units)
    if header is None:
        _check_is_header(top, cells)
    return _with_all_names(top, cells)


def _without_margins(lines: list[Line], request: Request) -> list[Line]:
    if request.header:
        lines = [line for line in lines if line.number >= request.header - 1]
    else:
        lines = without_comments(lines, header=request.header is None)
    lines, footer = split_footer(lines)
    if footer:
        request.notes.append(f"left out the notes from line {footer[0].number} on")
    return [line for line in lines if not line.cells[0].startswith(_QIIME_DIRECTIVE)]


def _is_units(line: Line, first: Line, header: int | None) -> bool:
    """Parts may be named g and m, so only a first line with no id may be units."""
    may_be_names = line.number == header or (line is first and bool(line.cells[0]))
    return not may_be_names and holds_units(line.cells)


def _starts_with_data(lines: list[Line]) -> bool:
    """Whether the first line has fractions like the second, and not a series of grain sizes."""
    if len(lines) < 2 or not all(map(is_number, lines[0].cells)):
        return False
    first, second = (
        [len(re.split("[.,]", f"{text}.")[1]) for text in line.cells] for line in lines[:2]
    )
    values = [text.replace(",", ".") for text in lines[0].cells]
    try:
        steps = np.diff(np.array(values, float))
    except ValueError:  # a spelling that only the full reading settles
        return False
    is_series = (steps > 0).all() or (steps < 0).all()
    return any(first) and (first == second or not is_series)


def _with_all_names(top: Line, cells: Cells) -> Cells:
    """One taxon may lack its name. Any other gap suggests that the names are out of place."""
    first = cells.columns[0].name
    unnamed = [j for j, column in enumerate(cells.columns) if j and not column.name]
    if not unnamed:
        return cells
    j, column = unnamed[0], cells.columns[unnamed[0]]
    has_ids = (
        not first or names_ids(first) or (j < len(cells.columns) - 1 and is_word(cells.text[0, 0]))
    )
    if len(unnamed) > 1 or not has_ids or any(map(is_text, cells.text[:GLANCE, j])):
        raise ValueError(
            f"The header on line {top.number} has no name for {column.place}. Name it, move "
            "the names one cell to the right if the first column holds ids, or pass header= "
            "with the number of the line that has the names."
        )
    return cells._replace(
        columns=[*cells.columns[:j], column.or_placeholder(), *cells.columns[j + 1 :]]
    )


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
    spread = lines[:: 1 + len(lines) // (100 * GLANCE)]
    width = median_low([line.filled for line in spread if _has_numbers(line)] or [0])
    for line, below in pairwise(lines):
        if line.filled < width - 1 or line.filled == below.filled == 1:
            continue
        if width == 0 or _is_data(below):
            return line
        set_apart = line.filled == 1 or below.number > line.number + 1
        if not set_apart or line.filled > below.filled:
            raise ValueError(
                f"Both line {line.number} and line {below.number} look like a header. Pass "
                f"header={line.number} or header={below.number}, whichever names the columns."
            )
    return lines[0]


def _has_numbers(line: Line) -> bool:
    return any(map(is_number, line.cells))


def _is_data(line: Line) -> bool:
    first, *others = line.cells
    if names_ids(first):
        return False
    # Nd is also an element, so a word for "not detected" counts only among its like.
    return _has_numbers(line) or any(map(stated_limit, others)) or not any(map(is_text, others))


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
    check_size(width * len(body), MOST_CELLS, "cells")
    text = np.full((len(body), width), "", dtype=object)
    for row, line in zip(text, body, strict=True):
        row[: len(line.cells)] = line.cells[:width]
    rows = [Label("", f"line {line.number}") for line in body]
    columns = [Label(name, f"column {j}") for j, name in enumerate(top.cells, start=1)]
    used = [j for j, name in enumerate(top.cells) if name or any(text[:, j])]
    return Cells(text, rows, columns).with_columns(used)


def _check_is_header(top: Line, cells: Cells) -> None:
    """Parts may be named by numbers, but only a heading for the ids tells those from data."""
    heads = [column.name for column in cells.columns]
    if not heads[0] or names_features(heads[0]):
        return
    if any(names_ids(name) or names_lineage(name) for name in heads):
        return
    above_numbers = [
        name for name, below in zip(heads, cells.text[0], strict=True) if is_number(below)
    ]
    if above_numbers and not any(map(is_word, above_numbers)):
        raise ValueError(
            f"The names on line {top.number} are numbers, so they may be data. Pass "
            f"header={top.number} if they name the columns, or header=False if nothing does."
        )
