"""From cells of text to numbers, with one decimal mark for the whole table."""

import math
from collections.abc import Iterable

import numpy as np

from jaxscore._base.errors import BadFile, Phrase
from jaxscore._base.optional import require
from jaxscore._tables.cells import Amounts, Cells
from jaxscore._tables.names import drop_with_rows
from jaxscore._tables.refusals import Trial, Unreadable
from jaxscore._tables.request import Request, option
from jaxscore._tables.words.numbers import (
    OTHER_MARK,
    is_missing,
    is_number,
    marks_of,
    parse,
    stated_limit,
)
from jaxscore._tables.words.vocabulary import names_angle

_MOST_TO_LIST = 20  # rows in a message


def to_amounts(cells: Cells, request: Request, points_are_decimal: bool) -> Amounts:
    """The cells as floats. `points_are_decimal` says that the format settles what 1.234 means.

    A cell below detection becomes 0, and its limit is kept beside it.
    """
    codes, spellings = _factorize(cells.text)
    below = {text: limit for text in spellings if (limit := stated_limit(text)) is not None}
    are_angles = all(names_angle(column.name) for column in cells.columns)
    if are_angles:  # n.d. is then "not determined", and never 0
        spellings, below = (
            np.array(["NA" if text in below else text for text in spellings], object),
            {},
        )
    # The number that each spelling holds, which for "<0.01" is the limit.
    numbers = {text: text for text in spellings if not is_missing(text)} | below
    mark = request.decimal or _decimal_mark(cells, numbers, points_are_decimal)
    value = {text: _number(cells, text, number, mark) for text, number in numbers.items() if number}
    _check_percentages(cells, value)
    if request.empty is None and any(map(is_missing, spellings)):
        missing = np.array(list(map(is_missing, spellings)))[codes]
        raise _gaps(cells, missing, request.drop, are_angles)

    def spread(found: Iterable[float | None]) -> np.ndarray:
        return np.array(list(found), np.float64)[codes]

    values = spread(0 if text in below else value.get(text, request.empty) for text in spellings)
    if not below:
        return Amounts(values, cells.rows, cells.columns)
    limits = spread((value.get(text) or np.nan) if text in below else np.nan for text in spellings)
    return Amounts(values, cells.rows, cells.columns, limits)


def rough_values(text: np.ndarray) -> np.ndarray:
    """The cells as evidence for the layout, with NaN for all but plain numbers."""

    def rough(spelling: str) -> float:
        try:
            value = float(spelling.replace(",", ".").removesuffix("%"))
        except ValueError:
            return math.nan
        return value if math.isfinite(value) else math.nan

    codes, spellings = _factorize(text)
    return np.array(list(map(rough, spellings)), np.float64)[codes]


def _gaps(cells: Cells, missing: np.ndarray, drop: list[str], are_angles: bool) -> Unreadable:
    gap = cells.text[tuple(np.argwhere(missing)[0])]
    rows = np.flatnonzero(missing.any(axis=1)).tolist()
    dropping = Phrase("leave its row or column out with {drop=}")
    without = drop_with_rows(drop, rows, cells.rows, cells.columns)
    cause = f"{cells.locate(gap)} {f'holds {gap!r}' if gap else 'is empty'}."
    is_short = len(rows) <= min(_MOST_TO_LIST, len(cells.rows) // 2)
    if is_short:
        dropping = Phrase("leave out the rows with gaps with {drop=}", drop=without)
    keeping = Trial({"empty": math.nan}, "if missing values were not measured")
    if are_angles:  # 0 is a direction like any other
        later = Phrase("read them with {} and then call dropna()", option("empty", math.nan))
        return Unreadable(cause, "fill it in", dropping if is_short else later, trials=[keeping])
    return Unreadable(
        cause,
        "fill it in",
        dropping,
        Phrase(
            "pass {empty=0} if missing values mean zero, or {} if they were not measured",
            option("empty", math.nan),
        ),
        trials=[keeping, Trial({"empty": 0}, "if missing values mean zero")],
    )


def _factorize(text: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Counts repeat, so each spelling is read once."""
    codes, spellings = require("pandas", "tables").factorize(text.ravel())
    return codes.reshape(text.shape), spellings


def _decimal_mark(cells: Cells, numbers: dict[str, str], points_are_decimal: bool) -> str:
    """One cell such as 0,5 or 12.25 settles the mark for the whole table."""
    if points_are_decimal and any("." in number for number in numbers.values()):
        return "."
    doubtful = None
    for text, number in numbers.items():
        if "." in number or "," in number:
            marks = marks_of(number)
            if len(marks) == 1:
                return marks[0]
            if marks:
                doubtful = doubtful or text
    if doubtful:
        with_point, with_comma = (parse(numbers[doubtful], mark) for mark in ".,")
        raise BadFile(
            f"{cells.locate(doubtful)} holds {doubtful!r}, which is ambiguous.",
            Phrase(
                "pass {decimal='.'} if it means {:g}, or {decimal=','} if it means {:g}",
                with_point,
                with_comma,
            ),
        )
    return "."


def _number(cells: Cells, text: str, number: str, mark: str) -> float:
    value = parse(number, mark)
    if value is not None and math.isfinite(value):
        return value
    if value is None and is_number(number):
        raise BadFile(
            f"{cells.locate(text)} holds {text!r}, but the decimal mark is taken to be {mark!r}.",
            "use one mark throughout",
            Phrase("pass {decimal=}", decimal=OTHER_MARK[mark]),
        )
    raise BadFile(
        f"{cells.locate(text)} holds {text!r}, which is not a finite number.",
        "correct it",
        Phrase("leave its row or column out with {drop=}"),
        Phrase("name the column with {index=} if it holds ids"),
    )


def _check_percentages(cells: Cells, value: dict[str, float]) -> None:
    percent = next((text for text in value if "%" in text), None)
    bare = next((text for text in value if value[text] and "%" not in text), None)
    if percent and bare:
        raise BadFile(
            f"{cells.locate(percent)} holds {percent!r}, but others, such as {bare!r}, have no "
            "percent sign.",
            "use one scale throughout",
            Phrase("choose the parts with {parts=}"),
        )
