"""From a table to bounds on log abundances whose margins are normal.

Real margins are far from log-normal: skewed, heavy-tailed, or with a gap between the zeros and the
other counts. So each part's log abundance is replaced by its normal score, as in a Gaussian copula,
and put back on the scale of logs. A margin that is log-normal already is left about as it was.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

_ROUNDS = 10  # of the alternating fit of rows and parts, which has then settled
# Of the median variance. Added to each, it keeps one steady part from fixing every row's depth.
_STEADYING = 0.1
_LEAST_SPREAD = 1e-6  # a log that varies less than this is constant but for rounding
_FEW_VALUES = 3  # a part with fewer distinct values shows no spread of its own
_WHOLE = 0.01  # a ratio this near to a whole number is one, in proportions kept to a few digits


class Bounds(NamedTuple):
    """(n, p). Each row is known only up to a constant. `low` is -inf for a zero."""

    low: np.ndarray
    high: np.ndarray


def normal_bounds(values: np.ndarray, limits: np.ndarray | None, weights: np.ndarray) -> Bounds:
    """`limits` are the detection limits that came with the table, with NaN where it has none."""
    is_seen = values > 0
    low, high = _measured(values, limits)
    logs = np.log(np.where(is_seen, values, high))
    depths = _log_depths(logs, is_seen, weights)[:, None]
    with np.errstate(divide="ignore"):
        logs, low, high = logs - depths, np.log(low) - depths, np.log(high) - depths

    margins = [_margin(x, seen, weights) for x, seen in zip(logs.T, is_seen.T, strict=True)]
    for part, (margin, spread) in enumerate(zip(margins, _spreads(margins), strict=True)):
        centre = np.average(margin.logs - spread * margin.scores, weights=margin.mass)
        for bound in (low, high):
            scores = np.interp(bound[:, part], margin.logs, margin.scores, *margin.ends)
            bound[:, part] = centre + spread * scores
    return Bounds(np.where(is_seen, low, -np.inf), high)


def _measured(values: np.ndarray, limits: np.ndarray | None) -> Bounds:
    """The amounts that each cell may stand for. A count of x is anything that rounds to x.

    Other values are exact, and a zero among them is below its limit, or below all else in its row.
    """
    smallest = np.where(values > 0, values, np.inf).min(axis=1, keepdims=True)
    if limits is None:
        # Proportions show the counts that they came from, if each row has a count of one.
        for unit, tolerance in [(1, 0), (smallest, _WHOLE)]:
            if (np.abs(values / unit - np.rint(values / unit)) <= tolerance).all():
                return Bounds((values - unit / 2).clip(0), values + unit / 2)
    ceiling = smallest if limits is None else np.where(limits > 0, limits, smallest)
    return Bounds(values, np.where(values > 0, values, ceiling))


def _log_depths(logs: np.ndarray, is_seen: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The row terms of the fit logs ≈ row + part, in which steady parts count for most.

    They need only be near, since the posterior draws allow for any error in them.
    """
    counted = is_seen * weights[:, None]
    depths = logs.max(axis=1)
    for _ in range(_ROUNDS):
        residuals = logs - depths[:, None]
        residuals -= np.average(residuals, axis=0, weights=counted)
        variances = np.average(residuals**2, axis=0, weights=counted)
        variances += _STEADYING * np.median(variances) + _LEAST_SPREAD**2
        depths = depths + np.average(residuals, axis=1, weights=is_seen / variances)
    return depths


class _Margin(NamedTuple):
    """A part's distinct seen values in order, their normal scores, and their probabilities.

    `ends` are the scores of anything below or above them all. They leave tied counts some room.
    """

    logs: np.ndarray
    scores: np.ndarray
    mass: np.ndarray
    ends: tuple[float, float]


def _margin(logs: np.ndarray, is_seen: np.ndarray, weights: np.ndarray) -> _Margin:
    """By Kaplan and Meier's estimate, run downwards, since a zero is somewhere below its log."""
    distinct, position = np.unique(logs, return_inverse=True)
    seen = np.bincount(position, weights * is_seen)
    at_most = np.cumsum(np.bincount(position, weights))
    below = np.cumprod((1 - seen / at_most)[::-1])[::-1]
    mass = np.diff(below, append=1)
    middle = (below + mass / 2)[mass > 0]
    scores = ndtri(middle.clip(np.finfo(float).eps, 1 - np.finfo(float).eps))
    half_a_row = 0.5 / len(logs)
    lowest = min(ndtri(max(below[0], half_a_row)), scores[0])
    highest = max(ndtri(1 - half_a_row), scores[-1])
    return _Margin(distinct[mass > 0], scores, mass[mass > 0], (lowest, highest))


def _spreads(margins: list[_Margin]) -> np.ndarray:
    """Each part's change in log for a unit of normal score."""
    spreads = np.full(len(margins), np.nan)
    for part, margin in enumerate(margins):
        if len(margin.logs) >= _FEW_VALUES:
            variances = np.cov(margin.logs, margin.scores, aweights=margin.mass, ddof=0).diagonal()
            spreads[part] = np.sqrt(variances[0] / variances[1])
    is_known = spreads > _LEAST_SPREAD
    return np.where(is_known, spreads, np.median(spreads[is_known]) if is_known.any() else 1.0)
