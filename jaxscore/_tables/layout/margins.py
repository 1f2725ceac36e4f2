"""The comments above a table, and the notes and references below it."""

import re
from collections import Counter
from itertools import islice
from statistics import median_low

from jaxscore._tables.cells import GLANCE, Line
from jaxscore._tables.words.numbers import is_amount, is_number, is_text

_STARTS_A_NOTE = re.compile(
    r"[#*†‡]+\s*[^\W\d]{2}\S*\s|\[\d+\]\s|.*:$|"
    r"(notes?|sources?|references?|abbreviations?|footnotes?|legend)(:|$)",
    re.IGNORECASE,
)
_SENTENCE = 3  # words, at least
_MOST_COLUMNS = 500  # a wide table shows its pattern well before that


def without_comments(lines: list[Line], has_header: bool) -> list[Line]:
    """Drop the comments at the top, unless they are as wide as the data and may be its names.

    With no header, titles go too.
    """
    data = [line for line in lines[:GLANCE] if _is_row_like(line)]
    if not data:
        return lines
    width, first = median_low(len(line.cells) for line in data), data[0]
    widths = {width, width - (not first.cells[-1])}
    if not (is_number(first.cells[0]) and re.search("[.,]", first.cells[0])):
        widths.add(width - 1)  # R has no name above its row names, which are never fractions

    def is_comment(line: Line) -> bool:
        if line.commented and has_header:
            is_struck_out = line is not lines[0] and all(map(is_number, line.cells))
            return is_struck_out or widths.isdisjoint({len(line.cells), line.filled})
        if line.commented:
            return len(line.cells) != width or not is_text(line.cells[0]) or not _has_numbers(line)
        is_title = len(line.cells) != width or line.filled == 1 < width
        return not has_header and is_title and is_text(line.cells[0])

    return [line for line in lines if line.number >= first.number or not is_comment(line)]


def split_footer(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """The lines of the table, and those of the notes below its last row."""
    rows = [line for line in lines[:GLANCE] if _is_row_like(line)]
    if not rows:
        return lines, []
    # Export notes and references have numbers too, but few, and no common width.
    widths = Counter(len(line.cells) for line in rows)
    typical = max(rows, key=lambda line: widths[len(line.cells)] * _count_amounts(line))
    last = next(i for i in reversed(range(len(lines))) if _is_a_row(lines[i], typical))
    ids = (line.cells[0] for line in [typical, *rows, lines[last]] if _is_a_row(line, typical))
    longest_id = max(len(name.split()) for name in ids)
    for i in range(last + 1, len(lines)):
        is_apart = lines[i].number > lines[i - 1].number + 1
        if _starts_notes(lines[i], len(typical.cells), is_apart, longest_id):
            return lines[:i], lines[i:]
    return lines, []


def _has_numbers(line: Line) -> bool:
    return any(map(is_number, line.cells[1:] or line.cells))


def _is_row_like(line: Line) -> bool:
    return not line.commented and _has_numbers(line)


def _count_amounts(line: Line) -> int:
    return sum(map(is_amount, line.cells[:_MOST_COLUMNS]))


def _is_a_row(line: Line, typical: Line) -> bool:
    """Whether `line` has amounts where a typical row has them, however sound it is otherwise."""
    pairs = zip(line.cells, typical.cells, strict=False)
    found = [text for text, usual in islice(pairs, _MOST_COLUMNS) if is_amount(usual)]
    amounts, words = sum(map(is_amount, found)), sum(map(is_text, found))
    if len(line.cells) == len(typical.cells):
        return any(map(is_amount, line.cells)) and amounts >= words
    return 2 * amounts > _count_amounts(typical) and not words


def _starts_notes(line: Line, width: int, is_apart: bool, longest_id: int) -> bool:
    """A sample with nothing measured, or one cut short, is no note: its id is like the others."""
    first, *others = filter(None, line.cells)
    if _STARTS_A_NOTE.match(first):
        return True
    is_like_an_id = len(first.split()) <= longest_id
    has_values = not any(map(is_text, others)) or (not is_apart and any(map(is_amount, others)))
    if is_number(first) or (is_like_an_id and has_values):
        return False
    if len(line.cells) != width:
        return is_apart or len(" ".join([first, *others]).split()) >= _SENTENCE
    return len(first.split()) >= max(_SENTENCE, longest_id + (1 if is_apart else 2))
