"""The counts that shares were made from. A row's values are whole multiples of one read."""

import numpy as np

_MOST_READS = 1000  # that a row's smallest value is tried as; with more, depth no longer matters
_VALUES_TRIED = 8  # a row's smallest, which rounding blurs least in units of a read
_SINGLE = 2e-7  # the relative error of a value that has been through single precision
_MOST_DIGITS = 12
_BY_CHANCE = 0.01  # a row shows its reads if other numbers would fit as well this seldom
_SHOWING = 0.25  # the share of rows that must; rounding may hide the reads of the deep ones
_GLANCE = 100  # rows that are enough to tell


def recovered_counts(values: np.ndarray) -> np.ndarray | None:
    """For each row, the fewest reads that give its values to within their rounding.

    None if the table shows no sign of having been counted.
    """
    if not (np.isfinite(values).all() and (values >= 0).all() and values.any(axis=1).all()):
        return None
    error = _rounding(values)
    some = np.random.default_rng(0).permutation(len(values))[:_GLANCE]
    if np.mean([_unit(values[row], error[row])[1] < _BY_CHANCE for row in some]) < _SHOWING:
        return None
    units = [_unit(*row)[0] for row in zip(values, error, strict=True)]
    return np.rint(values / np.array(units)[:, None])


def _unit(row: np.ndarray, error: np.ndarray) -> tuple[float, float]:
    """The value of one read, and the chance that it fits by accident."""
    distinct, where = np.unique(row[row > 0], return_index=True)
    unit, chance = _common_factor(distinct[:_VALUES_TRIED], error[row > 0][where[:_VALUES_TRIED]])
    for value in distinct[1:]:  # each larger value gives the unit more digits
        unit = value / round(value / unit)
    return unit, chance


def _common_factor(values: np.ndarray, error: np.ndarray) -> tuple[float, float]:
    """The largest unit of which these rising values are multiples, and the chance of such a fit."""
    reads = np.arange(1, _MOST_READS + 1)
    lower, upper = (values[0] - error[0]) / reads, (values[0] + error[0]) / reads
    unit, fits, chance = values[0] / reads, np.ones(len(reads), bool), reads * 1.0
    for value, blur in zip(values[1:], error[1:], strict=True):
        multiple = np.rint(value / unit)
        chance *= np.minimum((2 * blur + multiple * np.abs(upper - lower)) / unit, 1)
        lower = np.maximum(lower, (value - blur) / multiple)
        upper = np.minimum(upper, (value + blur) / multiple)
        fits &= lower <= upper
        unit = np.where(fits, (lower + upper) / 2, unit)
    best = np.argmax(fits)
    return (unit[best], chance[best]) if fits.any() else (unit[-1], 1.0)


def _rounding(values: np.ndarray) -> np.ndarray:
    """How far each value may be off, if the table has so many decimals or significant digits."""
    positive = values[values > 0]

    def half_a_step(scale: np.ndarray | float) -> float:
        for digits in range(_MOST_DIGITS):
            steps = positive / scale * 10.0**digits
            if np.allclose(steps, np.rint(steps), rtol=1e-13, atol=0):
                return 10.0**-digits / 2
        return 0.0

    error, leading = np.zeros(values.shape), 10 ** np.floor(np.log10(positive))
    written = np.maximum(half_a_step(1.0), half_a_step(leading) * leading)
    error[values > 0] = written + _SINGLE * positive
    return error
