"""Shares that were made from counts hide how many reads each row had, and their zeros follow that.

A shallow row has more zeros, and no small values. Taken for amounts below one limit, that passes
for an effect of any term that depth follows. The counts do not, so they are fitted if they can be
recovered.
"""

import numpy as np
from scipy import stats

from jaxscore._base.data.kinds import Reading
from jaxscore._base.data.tables import Table
from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._base.messages import listing
from jaxscore._regression.design import Design
from jaxscore._regression.reads import recovered_counts

_LEVEL = 0.01  # for the evidence that depth follows a column of the design
# How many times deeper one of two equal arms must be. The smallest values are a rough guide, and
# a warning costs more than a fit to the counts.
_TO_RECOVER, _TO_WARN = 1.5, 2.0
_LEVEL_OF_ZEROS = 0.05  # they only confirm what the smallest values say
_FEW_READS = 3  # estimated counts go down to about one read


def allowing_for_depth(
    table: Table, design: Design, reading: Reading
) -> tuple[Table, list[Message]]:
    """The table as counts if its depth would pass for an effect, or else with a warning."""
    values = table.values
    has_limits = reading.limits is not None or table.limits is not None
    is_valid = not (np.isinf(values) | (values < 0)).any()  # the fit refuses any other
    if has_limits or reading.counts is True or not is_valid or not (values == 0).any():
        return table, []
    is_whole = not (np.nan_to_num(values) % 1).any()
    # Whole numbers with no 1 among them may be counts per million.
    if is_whole and (reading.counts is False or (values == 1).any()):
        return table, []
    counts = None if reading.counts is False else recovered_counts(values)
    if counts is None:
        return table, [] if is_whole else _unequal_floors(values, design)
    depth = counts.sum(axis=1)
    unit = values.sum(axis=1) / depth
    if not (followed := _followed(np.log(depth), design, _TO_RECOVER)):
        return table, []
    # With one unit for all rows, the values may only have been rounded to it.
    if not _followed(np.log(unit), design, _TO_RECOVER) or (is_whole and np.median(unit) < 2):
        return table, [] if is_whole else _unequal_floors(values, design)
    remark = Message(
        Kind.REMARK,
        "Each row is in whole multiples of one read, and the number of reads follows "
        f"{listing(followed)}. So that its zeros do not pass for an effect, the table was fitted "
        "as the counts that it was made from.",
        Phrase("if the values are measured amounts, pass {limits='smallest'}"),
    )
    return table._replace(values=counts), [remark]


def _unequal_floors(values: np.ndarray, design: Design) -> list[Message]:
    """A part that truly falls has more zeros and smaller values. Fewer reads give larger ones."""
    rare = values[:, (values == 0).any(axis=0)]
    floors = np.min(rare, axis=1, where=rare > 0, initial=np.inf)
    if np.quantile(floors, 0.25, method="lower") < _FEW_READS:
        floors = floors / np.nansum(values, axis=1)
    zeros = dict(zip(design.columns, _slopes((rare == 0).mean(axis=1), design), strict=True))
    followed = [
        column
        for column, slope in _followed(np.log(floors), design, _TO_WARN).items()
        if slope * zeros[column][0] > 0 and zeros[column][1] < _LEVEL_OF_ZEROS
    ]
    warning = Message(
        Kind.ZEROS,
        f"Zeros and the rows' smallest values rise together along {listing(followed)}, as when "
        "some samples have fewer reads or higher detection limits. That passes for an effect, so "
        "the tests may be false.",
        "give whole counts: round estimated ones, or each row's shares times its number of reads",
        Phrase("for measured amounts, pass each row's detection limits as {limits=}"),
    )
    return [warning] if followed else []


def _followed(logs: np.ndarray, design: Design, ratio: float) -> dict[str, float]:
    """The columns that these clearly follow, given the others, with their slopes."""
    level = _LEVEL / len(design.columns)
    return {
        column: slope
        for column, (slope, p) in zip(design.columns, _slopes(logs, design), strict=True)
        if abs(slope) > np.log(ratio) / 2 and p < level
    }


def _slopes(y: np.ndarray, design: Design) -> np.ndarray:
    """By least squares on the finite rows: each column's slope a standard deviation, and its p."""
    rows = np.isfinite(y)
    x = np.column_stack([np.ones(len(y)), stats.zscore(design.matrix)])[rows]
    if len(x) <= x.shape[1] or np.linalg.matrix_rank(x) < x.shape[1]:
        return np.tile([0.0, 1.0], (len(design.columns), 1))
    solver, degrees = np.linalg.pinv(x), len(x) - x.shape[1]
    slopes = solver @ y[rows]
    variance = ((y[rows] - x @ slopes) ** 2).sum() / degrees + np.finfo(float).eps
    t = slopes / np.sqrt(variance * (solver**2).sum(axis=1))
    return np.column_stack([slopes, 2 * stats.t.sf(np.abs(t), degrees)])[1:]
