"""The comments above a table, and the notes and references below it."""

import re
from statistics import median_low

from jaxscore._tables.cells import GLANCE, Line
from jaxscore._tables.words.numbers import is_amount, is_number, is_text

_STARTS_A_NOTE = re.compile(
    r"[#*†‡]+\s*[^\W\d]{2}|\[\d+\]\s|.*:$|"
    r"(notes?|sources?|references?|abbreviations?|footnotes?|legend|end of \w+)\b(?![\s_-]*\d)",
    re.IGNORECASE,
)
_SENTENCE = 3  # words, at least


def without_comments(lines: list[Line], header: bool) -> list[Line]:
    """Drop the comments at the top that are not as wide as the data, as its names would be.

    With no `header`, those that hold no data go whatever their width, and so do titles.
    """
    data = [line for line in lines[:GLANCE] if not line.commented and _has_amounts(line)]
    if not data:
        return lines
    width = median_low(len(line.cells) for line in data)
    # R leaves out the name above its row names, and those are never fractions.
    has_row_names = not re.search("[.,]", data[0].cells[0]) or not is_number(data[0].cells[0])

    def fits(line: Line) -> bool:
        named = len(line.cells) - (not line.cells[-1])
        filled = width - (not data[0].cells[-1])
        return len(line.cells) == width or named == filled or (has_row_names and named == width - 1)

    def is_comment(line: Line) -> bool:
        if header:
            return line.commented and not fits(line)
        if line.commented:
            return len(line.cells) != width or not _has_amounts(line)
        return (
            line.number < data[0].number
            and (len(line.cells) != width or line.filled == 1 < width)
            and is_text(line.cells[0])
        )

    return [line for line in lines[:GLANCE] if not is_comment(line)] + lines[GLANCE:]


def split_footer(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """The lines of the table, and those of the notes below its last row."""
    rows = [line for line in lines[: 2 * GLANCE] if _is_row_like(line)]
    if not rows:
        return lines, []
    # Later lines may be references, which have numbers too.
    like = max(rows[:3], key=lambda line: sum(map(is_amount, line.cells)))
    numeric = [j for j, text in enumerate(like.cells) if is_amount(text)]
    last = next(i for i in reversed(range(len(lines))) if _fills(lines[i], like, numeric))
    longest_id = max(
        len(line.cells[0].split())
        for line in lines[max(0, last - GLANCE) : last + 1]
        if line.number >= rows[0].number
    )
    for i in range(last + 1, len(lines)):
        is_apart = lines[i].number > lines[i - 1].number + 1
        if _starts_notes(lines[i], len(like.cells), is_apart, longest_id):
            return lines[:i], lines[i:]
    return lines, []


def _has_amounts(line: Line) -> bool:
    return any(map(is_number, line.cells[1:] or line.cells))


def _is_row_like(line: Line) -> bool:
    return not line.commented and _has_amounts(line)


def _fills(line: Line, like: Line, numeric: list[int]) -> bool:
    """Whether `line` has amounts where `like` has them, and so is a row, sound or not."""
    found = [line.cells[j] for j in numeric if j < len(line.cells)]
    amounts = sum(map(is_amount, found))
    if len(line.cells) == len(like.cells):
        return amounts > 0 and amounts >= sum(map(is_text, found))
    return 2 * amounts > len(numeric)


def _starts_notes(line: Line, width: int, is_apart: bool, longest_id: int) -> bool:
    """A sample with nothing measured is no note: it has an id like the others."""
    first, *others = [text for text in line.cells if text]
    if _STARTS_A_NOTE.match(first) or _STARTS_A_NOTE.match(" ".join([first, *others])):
        return True
    if is_number(first) or (
        others and not any(map(is_text, others)) and len(first.split()) <= longest_id
    ):
        return False
    words = len(" ".join([first, *others]).split())
    if len(line.cells) != width:
        return (is_apart or words >= _SENTENCE) and words > longest_id * (not is_apart)
    return len(first.split()) >= max(_SENTENCE, longest_id + 2) or (
        is_apart and words >= _SENTENCE > len(others) + 1
    )
