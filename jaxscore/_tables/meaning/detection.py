"""Detection limits that are not written as <0.01: a row of them, and negative numbers."""

import numpy as np

from jaxscore._base.errors import Phrase
from jaxscore._tables.cells import Amounts, Cells, names
from jaxscore._tables.refusals import Trial, Unreadable
from jaxscore._tables.request import Request
from jaxscore._tables.words import chemistry, features, vocabulary
from jaxscore._tables.words.numbers import is_missing, stated_limit
from jaxscore._tables.words.units import split_unit, unit_of

_FAR_SMALLER = 0.25  # of the usual total; a sample with the initials DL is not
_DIGITS = 3  # a limit is a round number, and a log-ratio is not
_MOST_LIMITS = 3  # different ones, for a part that was never detected
_MOST_ROWS = 0.9  # a few samples may be below every limit
_MISSING_CODES = (-99, -999, -9999, -99999, -99.9, -99.99, -999.9, -999.99)


def find_limit_row(cells: Cells) -> tuple[Cells, int | None]:
    """The row that may give each part's limit, with 0 where it gives none."""
    for i, name in enumerate(names(cells.rows)):
        if not (name and vocabulary.may_name_detection_limits(name)):
            continue
        if not vocabulary.names_detection_limits(name):  # DL may yet prove to be a sample
            return cells, i
        text = cells.text.copy()
        text[i] = ["0" if is_missing(cell) else stated_limit(cell) or cell for cell in text[i]]
        return cells._replace(text=text), i
    return cells, None


def with_limits_from_row(table: Amounts, i: int, request: Request) -> Amounts | None:
    """The other rows, with that row's limits where they have none. None if it is of no use."""
    rest = table.taking([k for k in range(len(table.rows)) if k != i], range(len(table.columns)))
    row, label = table.values[i], table.rows[i]
    if table.limits is not None:  # the row itself may say <0.01 or -0.01
        row = np.fmax(row, table.limits[i])
    has_zeros = vocabulary.names_detection_limits(label.name) and (rest.values == 0).any()
    if not rest.rows or not (rest.limits is not None or has_zeros):
        return None
    if not np.nansum(row) < _FAR_SMALLER * np.median(np.nansum(rest.values, axis=1)):
        return None
    own = np.full(rest.values.shape, np.nan) if rest.limits is None else rest.limits
    request.notes.append(f"took {label} for detection limits")
    return rest._replace(limits=np.where(np.isnan(own) & (rest.values == 0) & (row > 0), row, own))


def with_negative_limits(table: Amounts, request: Request) -> Amounts:
    """Read -0.01 as <0.01, on request or where nothing else can be meant."""
    negative = table.values < 0
    if request.negatives == "values" or not negative.any():
        return table
    if request.negatives is None and not _are_limits(table, negative):
        return table
    request.notes.append("took negative numbers for detection limits")
    limits = np.where(negative, -table.values, np.nan if table.limits is None else table.limits)
    return table._replace(values=np.where(negative, 0, table.values), limits=limits)


def check_no_negatives(table: Amounts, request: Request) -> None:
    """Negative concentrations can be read, but would stop a fit."""
    if request.negatives or not features.are_chemical(names(table.columns)):
        return
    for i, j in np.argwhere(table.values < 0)[:1]:
        cause = f"The cell at {table.rows[i]}, {table.columns[j]} is negative."
        if np.isin(table.values, _MISSING_CODES).any():
            raise Unreadable(cause, "empty the cells that mark missing values")
        condition = "if negative numbers are below detection"
        raise Unreadable(
            cause,
            Phrase("pass {negatives='limits'} {}", condition),
            trials=[Trial({"negatives": "limits"}, condition)],
        )


def _are_limits(table: Amounts, negative: np.ndarray) -> bool:
    """Whether they are round, small beside what was measured, and among concentrations."""
    is_chemistry = features.are_chemical(names(table.columns))
    has_wholes = (np.nansum(table.values, axis=1) >= 0).mean() > _MOST_ROWS
    if not has_wholes or np.isin(table.values, _MISSING_CODES).any():
        return False
    for j in np.flatnonzero(negative.any(axis=0)):
        label, column = table.columns[j], table.values[:, j]
        has_unit = unit_of(label.unit or split_unit(label.name)[1]) is not None
        if not (has_unit or (is_chemistry and chemistry.is_chemical(label.name))):
            return False
        limits, measured = np.unique(-column[column < 0]), column[column > 0]
        if any(float(f"{limit:.{_DIGITS}g}") != limit for limit in limits):
            return False
        is_small = (
            limits[-1] <= np.median(measured) if len(measured) else len(limits) <= _MOST_LIMITS
        )
        if not is_small:
            return False
    return True
