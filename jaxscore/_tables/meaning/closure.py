"""Refusing the columns beside a run of parts that has a constant total without them."""

import numpy as np

from jaxscore._tables.cells import Amounts, names
from jaxscore._tables.meaning.derived import LEAST_ROWS, NEARLY, WHOLES, some_rows
from jaxscore._tables.meaning.suspects import not_parts
from jaxscore._tables.words import chemistry

_MOST_OUTSIDE = 50  # columns on either side of the run, which bounds the search
_EXACTLY = 5e-4  # relative range of a total of rounded shares


def check_one_whole(table: Amounts, drop: list[str]) -> None:
    values, heads = some_rows(table), names(table.columns)
    if len(values) < LEAST_ROWS or (values < 0).any() or (run := _closed_run(values)) is None:
        return
    if len(np.unique(values[:, run])) < 2 * LEAST_ROWS:  # a few small numbers add up by chance
        return
    # Oxides are often scaled to 100 without the volatiles, which are parts all the same.
    outside = [
        j for j, name in enumerate(heads) if j not in run and not chemistry.is_chemical(name)
    ]
    beside, whole = (np.median(values[:, columns].sum(axis=1)) for columns in (outside, run))
    if beside > NEARLY * whole:
        reason = f"outside the constant total of {heads[run[0]]!r} to {heads[run[-1]]!r}"
        raise not_parts({table.columns[j]: reason for j in outside}, table.columns, drop)


def _closed_run(values: np.ndarray) -> range | None:
    """The neighbouring columns whose total varies least, if far less than they do themselves."""
    p = values.shape[1]
    running = np.column_stack([np.zeros(len(values)), np.cumsum(values, axis=1)])
    variances = np.concatenate([[0], np.cumsum(_spread(values) ** 2)])
    overall, has_fractions = _spread(running[:, -1]), (values % 1).any()
    best, least = None, NEARLY
    for start in range(min(p - 1, _MOST_OUTSIDE)):
        stops = np.arange(p, max(start + 1, p - _MOST_OUTSIDE), -1)
        totals = running[:, stops] - running[:, [start]]
        middle, spread = np.median(totals, axis=0), _spread(totals)
        if_unrelated = np.sqrt(variances[stops] - variances[start])
        is_exact = (np.ptp(totals, axis=0) <= _EXACTLY * middle) & (spread < if_unrelated / 100)
        is_whole = np.isclose(middle[:, None], WHOLES, rtol=NEARLY).any(axis=1) & has_fractions
        is_tight = (spread < if_unrelated / 2) & (spread < overall / 3)
        for k in np.flatnonzero((middle > 0) & (is_exact | (is_whole & is_tight))):
            relative = round(spread[k] / middle[k], 9)  # so that the widest of equals wins
            if relative < least:
                best, least = range(start, stops[k]), relative
    return best


def _spread(values: np.ndarray) -> np.ndarray:
    """A distance from the median that a few failed analyses do not change."""
    return np.quantile(np.abs(values - np.median(values, axis=0)), 0.8, axis=0)
