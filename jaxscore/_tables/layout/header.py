"""Finding the header among a file's lines, and lining the rows up under it."""

import re
from itertools import pairwise
from statistics import median_low

import numpy as np

from jaxscore._base.errors import BadArgument, BadFile, Phrase
from jaxscore._base.files import MOST_CELLS, check_size
from jaxscore._tables.cells import GLANCE, Cells, Label, Line
from jaxscore._tables.layout.margins import split_footer, without_comments
from jaxscore._tables.layout.unit_rows import holds_units
from jaxscore._tables.layout.values import rough_values
from jaxscore._tables.request import Request
from jaxscore._tables.words.numbers import is_number, is_text, is_word, stated_limit
from jaxscore._tables.words.vocabulary import names_features, names_ids, names_lineage

_FRACTION = re.compile(r"-?0\.\d{3,}")  # no one's id
_QIIME_TYPES, _METAPHLAN_METHOD = "#q2:", "Metaphlan2_Analysis"


def under_header(lines: list[Line], request: Request) -> Cells:
    """The cells below the header, without the notes and the rows and columns that are empty."""
    header = request.header
    starts_with_comment = bool(lines) and lines[0].commented
    lines = _without_margins(lines, request)
    if header is False or (header is None and starts_with_comment and _starts_with_data(lines)):
        return _without_header(lines)

    # Units are set aside while the header is sought, since they look like one.
    units = [line for line in lines[:GLANCE] if _is_units(line, lines[0], header)]
    lines = [line for line in lines[:GLANCE] if line not in units] + lines[GLANCE:] or lines
    top = _find_header(lines) if header is None else _line_at(lines, header)
    body = [line for line in lines if line.number > top.number]
    if not body:
        raise BadFile(f"There are no rows below the header on line {top.number}.", "add the data")
    if _lacks_corner(top, body):
        top = Line(top.number, ["", *top.cells])
    body += [line for line in units if _belongs_to(line, top)]
    cells = _align(top, body)
    if header is None:
        _check_is_header(top, cells)
    return _with_all_names(top, cells)


def _without_margins(lines: list[Line], request: Request) -> list[Line]:
    lines = [line for line in lines if line.filled and not _is_directive(line)]
    if not lines:
        raise BadFile("The file is empty.", "export the table again")
    if request.header:  # the line above may hold the units
        lines = [line for line in lines if line.number >= request.header - 1]
    else:
        lines = without_comments(lines, has_header=request.header is None)
    lines, footer = split_footer(lines)
    if footer:
        request.notes.append(f"left out the notes from line {footer[0].number} on")
    return lines


def _is_directive(line: Line) -> bool:
    """These tools write a second line below the names."""
    return line.cells[0].startswith(_QIIME_TYPES) or (
        line.cells[-1] == _METAPHLAN_METHOD and not line.commented
    )


def _is_units(line: Line, first: Line, header: int | None) -> bool:
    """Parts may be named g and m, so only a first line with no id may be units."""
    may_be_names = line.number == header or (line is first and bool(line.cells[0]))
    return not may_be_names and holds_units(line.cells)


def _belongs_to(units: Line, top: Line) -> bool:
    is_just_above = units.number == top.number - 1 and len(units.cells) == len(top.cells)
    return is_just_above or units.number > top.number


def _starts_with_data(lines: list[Line]) -> bool:
    """Whether the first line has fractions like the second, and not a series of grain sizes."""
    if len(lines) < 2 or lines[0].commented or not all(map(is_number, lines[0].cells)):
        return False
    first, second = (list(map(_decimals, line.cells)) for line in lines[:2])
    steps = np.diff(rough_values(np.array(lines[0].cells, object)))
    is_series = not ((steps > 0).any() and (steps < 0).any())
    return any(first) and (first == second or not is_series)


def _decimals(number: str) -> int:
    return len(number.replace(",", ".").partition(".")[2])


def _with_all_names(top: Line, cells: Cells) -> Cells:
    """One taxon may lack its name. Any other gap suggests that the names are out of place."""
    first = cells.columns[0].name
    unnamed = [j for j, column in enumerate(cells.columns) if j and not column.name]
    if not unnamed:
        return cells
    j, column = unnamed[0], cells.columns[unnamed[0]]
    is_inside = j < len(cells.columns) - 1
    has_ids = not first or names_ids(first) or (is_inside and is_word(cells.text[0, 0]))
    if len(unnamed) > 1 or not has_ids or any(map(is_text, cells.text[:GLANCE, j])):
        raise BadFile(
            f"The header on line {top.number} has no name for {column.place}.",
            "name it",
            "move the names one cell to the right if the first column holds ids",
            Phrase("pass {header=} with the number of the line that has the names"),
        )
    columns = [*cells.columns[:j], column.or_placeholder(), *cells.columns[j + 1 :]]
    return cells._replace(columns=columns)


def _without_header(lines: list[Line]) -> Cells:
    cells = _align(Line(lines[0].number, [""] * len(lines[0].cells)), lines)
    columns = [Label(f"V{j}", column.place) for j, column in enumerate(cells.columns, start=1)]
    return cells._replace(columns=columns)


def _line_at(lines: list[Line], number: int) -> Line:
    for line in lines:
        if line.number == number:
            return line
    raise BadArgument(
        Phrase("{header=} points at an empty line.", header=number), "count the lines from 1"
    )


def _find_header(lines: list[Line]) -> Line:
    """The first line about as wide as the data. Titles and export notes are narrower."""
    spread = lines[:: 1 + len(lines) // (100 * GLANCE)]
    width = median_low([line.filled for line in spread if _has_numbers(line)] or [0])
    for line, below in pairwise(lines):
        # The ids often have no heading, and one part may have none either.
        gaps = 2 if width > 3 and not line.cells[0] and _is_data(below) else 1
        if line.filled < width - gaps or line.filled == below.filled == 1:
            continue
        if width == 0 or _is_data(below):
            return line
        set_apart = line.filled == 1 or below.number > line.number + 1
        if not set_apart or line.filled > below.filled:
            raise BadFile(
                f"Both line {line.number} and line {below.number} look like a header.",
                Phrase(
                    "pass {} or {}, whichever names the columns",
                    *(Phrase("{header=}", header=one.number) for one in (line, below)),
                ),
            )
    return lines[0]


def _has_numbers(line: Line) -> bool:
    return any(map(is_number, line.cells))


def _is_data(line: Line) -> bool:
    first, *others = line.cells
    return not names_ids(first) and (_has_numbers(line) or not any(map(is_text, others)))


def _lacks_corner(top: Line, body: list[Line]) -> bool:
    """R's write.table has no header cell above its row names, which are always distinct."""
    one_short = all(len(line.cells) == len(top.cells) + 1 for line in body)
    trailing_separator = top.cells[-1] and not any(line.cells[-1] for line in body)
    distinct = len({line.cells[0] for line in body}) == len(body)
    are_values = any(_FRACTION.fullmatch(line.cells[0]) for line in body[:GLANCE])
    return one_short and distinct and not trailing_separator and not are_values


def _align(top: Line, body: list[Line]) -> Cells:
    width = len(top.cells)
    needed = max((j + 1 for j, name in enumerate(top.cells) if name), default=width)
    for line in body:
        if len(line.cells) < needed or any(line.cells[width:]):
            raise BadFile(
                f"The number of cells is {len(line.cells)} on line {line.number} but {width} on "
                f"line {top.number}.",
                "complete or delete the line",
                "quote cells that contain the separator",
                Phrase("pass {sep=} or {header=} if one of those was mistaken"),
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
    # <2 names a class of grains, unless the table has values below detection.
    has_limits = any(stated_limit(text) is not None for text in cells.text[:GLANCE, :GLANCE].flat)
    if above_numbers and not any(map(is_text if has_limits else is_word, above_numbers)):
        raise BadFile(
            f"The names on line {top.number} are numbers, so they may be data.",
            Phrase(
                "pass {} if they name the columns, or {header=False} if nothing does",
                Phrase("{header=}", header=top.number),
            ),
        )
