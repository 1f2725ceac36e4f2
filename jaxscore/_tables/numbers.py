"""From cells of text to numbers, however they are spelled."""

import math
import re
from decimal import Decimal

import numpy as np

from jaxscore._support.optional import require
from jaxscore._tables.cells import Cells

_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "-", "."])
_SPACERS = " '\u2019\xa0\u2009\u202f"
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[-+−]?(?=[{mark}]?\d)(\d*|[1-9]\d?\d?([{other}{_SPACERS}]\d{{3}})+)"
        rf"([{mark}]\d*)?([eE][-+]?\d{{1,3}})?(\s?%)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_TO_PYTHON = {
    mark: str.maketrans(mark + "−", ".-", other + _SPACERS + "%")
    for mark, other in _OTHER_MARK.items()
}


def is_number(text: str) -> bool:
    """Whether `text` is a number with either decimal mark."""
    return bool(_NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text))


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def is_word(text: str) -> bool:
    return not is_number(text) and not is_missing(text)


def is_zero_padded(text: str) -> bool:
    """Whether `text` is like 0012, as ids are and amounts are not."""
    return len(text) > 1 and text.startswith("0") and text.isdigit()


def to_numbers(
    cells: Cells, decimal: str | None, empty: float | None, points_are_decimal: bool
) -> np.ndarray:
    """The cells as floats. `points_are_decimal` says that the format settles what 1.234 means."""
    # Counts repeat, so each spelling is read once.
    codes, spellings = require("pandas", "tables").factorize(cells.text.ravel())
    numbers = [text for text in spellings if not is_missing(text)]
    mark = decimal or _decimal_mark(cells, numbers, points_are_decimal)
    value = {text: _number(cells, text, mark) for text in numbers}
    _check_percentages(cells, value)
    if empty is None and len(numbers) < len(spellings):
        gap = next(filter(is_missing, spellings))
        raise ValueError(
            f"{cells.locate(gap)} {f'holds {gap!r}' if gap else 'is empty'}. Fill it in, leave "
            "its row or column out with drop=, or pass empty=0 if missing values mean zero."
        )
    values = np.array([value.get(text, empty) for text in spellings], np.float64)
    return values[codes].reshape(cells.text.shape)


def _decimal_mark(cells: Cells, numbers: list[str], points_are_decimal: bool) -> str:
    """One cell such as 0,5 or 12.25 settles the mark for the whole table."""
    if points_are_decimal and any("." in text for text in numbers):
        return "."
    doubtful = None
    for text in numbers:
        if "." in text or "," in text:
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
            if marks:
                doubtful = doubtful or text
    if doubtful:
        raise ValueError(
            f"{cells.locate(doubtful)} holds {doubtful!r}, which is ambiguous. Pass decimal='.' "
            f"if it means {_number(cells, doubtful, '.'):g}, or decimal=',' if it means "
            f"{_number(cells, doubtful, ','):g}."
        )
    return "."


def _number(cells: Cells, text: str, mark: str) -> float:
    if _NUMBER[mark].fullmatch(text):
        plain = text.translate(_TO_PYTHON[mark])
        value = float(Decimal(plain) / 100 if text.endswith("%") else plain)
        if math.isfinite(value):
            return value
    elif is_number(text):
        raise ValueError(
            f"{cells.locate(text)} holds {text!r}, but the decimal mark is taken to be {mark!r}. "
            f"Use one mark throughout, or pass decimal={_OTHER_MARK[mark]!r}."
        )
    raise ValueError(
        f"{cells.locate(text)} holds {text!r}, which is not a finite number. Correct it, leave "
        "its row or column out with drop=, or name the column with index= if it holds ids."
    )


def _check_percentages(cells: Cells, value: dict[str, float]) -> None:
    percent = next((text for text in value if text.endswith("%")), None)
    bare = next((text for text in value if value[text] and not text.endswith("%")), None)
    if percent and bare:
        raise ValueError(
            f"{cells.locate(percent)} holds {percent!r}, but others, such as {bare!r}, have no "
            "percent sign. Use one scale throughout, or choose the parts with parts=."
        )
