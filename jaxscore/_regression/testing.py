"""P-values for some columns of a design, from the rows' scores under the null hypothesis.

With q the tested direction and r_i a row's scores, the statistic is |Σ q_i r_i|² / Σ q_i² |r_i|².
The denominator follows the rows that q leans on, so a group with a wider spread, or with smaller
totals, does not pass for one with another mean.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from jaxscore._base.errors import BadData, Phrase
from jaxscore._base.progress import progress
from jaxscore._regression.rearranging import (
    Scheme,
    choose_scheme,
    drawn_directions,
    observed_direction,
)
from jaxscore._regression.study import Study
from jaxscore._regression.units import Units, independent_units

_DIGITS = 9  # statistics that agree this far are ties
_TINY = np.finfo(float).tiny


class Outcome(NamedTuple):
    statistic: float
    pvalue: float
    scheme: Scheme
    units: int


def joint_pvalue(
    study: Study, tested: tuple[int, ...], scores: np.ndarray, count: int, rng: np.random.Generator
) -> Outcome:
    """The harmonic mean of the p-values of two views, judged by the same rearrangements.

    As they are, the scores give a permutation MANOVA, which sees changes in the parts that vary
    most. Whitened, they give Hotelling's test, which sees changes that go against a correlation.
    """
    units = _units(study, tested, scores)
    scheme = choose_scheme(units)
    views = np.hstack([units.scores, _whitened(units.scores)])
    ratios = [
        _sum_by_view(squares) / (_sum_by_view(spreads) + _TINY)
        for squares, spreads in _sums(units, scheme, views, count, rng)
    ]
    each = _pvalues(np.concatenate(ratios))
    combined = 1 / (1 / each).mean(axis=1)
    owners = len(np.unique(units.owner))
    return Outcome(float(combined[0]), float(_pvalues(-np.log(combined))[0]), scheme, owners)


def entry_pvalues(
    study: Study,
    tested: tuple[int, ...],
    influence: np.ndarray,
    count: int,
    rng: np.random.Generator,
    from_median: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """For each column and each of its entries, the p-value alone and adjusted for them all.

    That is by Westfall and Young's (1993) step-down within a column, and Bonferroni's among them.
    If `from_median`, the median entry's sum is taken from each, in every rearrangement. The spreads
    are then about each row's own median, which knows nothing of the design.
    """
    if from_median:
        influence = influence - np.median(influence, axis=1, keepdims=True)
    alone, adjusted = [], []
    for column in tested:
        units = _units(study, (column,), influence)
        scheme = choose_scheme(units, len(tested))
        blocks = _sums(units, scheme, units.scores, count, rng, from_median)
        ratios = np.concatenate([squares / (spreads + _TINY) for squares, spreads in blocks])
        ratios = ratios.round(_DIGITS)
        alone.append((ratios >= ratios[0]).mean(axis=0))
        adjusted.append(np.minimum(len(tested) * _stepped_down(ratios), 1))
    return np.concatenate(alone), np.concatenate(adjusted)


def _stepped_down(ratios: np.ndarray) -> np.ndarray:
    """Each observed ratio, in the first row, against the largest of it and the weaker ones."""
    weakest_first = np.argsort(ratios[0])
    largest_so_far = np.maximum.accumulate(ratios[:, weakest_first], axis=1)
    shares = (largest_so_far >= ratios[0, weakest_first]).mean(axis=0)
    return np.maximum.accumulate(shares[::-1])[::-1][np.argsort(weakest_first)]


def _units(study: Study, tested: tuple[int, ...], scores: np.ndarray) -> Units:
    design, columns = study.design.with_intercept, np.add(tested, 1)
    nuisance = np.delete(design, columns, axis=1)
    units = independent_units(scores, design[:, columns], nuisance, study.units, study.weights)
    needed = units.nuisance.shape[1] + units.tested.shape[1] + 1
    if len(units.scores) < needed or len(set(units.owner)) < 2:
        raise BadData(
            f"{study.units.max() + 1} groups are too few to test this term beside the others.",
            "drop a term",
            Phrase("if they are batches or sites, put them in the formula in place of {groups=}"),
        )
    return units


def _sums(
    units: Units,
    scheme: Scheme,
    scores: np.ndarray,
    count: int,
    rng: np.random.Generator,
    from_median: bool = False,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """(Σ q r)² and Σ q² r² for each column of `scores`: as observed, and then as rearranged."""

    def sums(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        totals = np.array([column.T @ scores for column in directions.T])
        if from_median:
            totals -= np.median(totals, axis=2, keepdims=True)
        squares = (totals**2).sum(axis=0)
        if scheme.is_rotation:  # only a statistic that singles out no row is exact under it
            return squares, np.broadcast_to((scores**2).mean(axis=0), squares.shape)
        return squares, (directions**2).sum(axis=2) @ scores**2

    yield sums(observed_direction(units))
    with progress("Testing", count, "rearrangement") as bar:
        for directions in drawn_directions(units, scheme, count, rng):
            yield sums(directions)
            bar.update(len(directions))


def _whitened(scores: np.ndarray) -> np.ndarray:
    """By their correlation matrix, shrunk as if each column brought one uncorrelated row."""
    n, d = scores.shape
    standard = scores / (np.linalg.norm(scores, axis=0) + _TINY)
    values, axes = np.linalg.eigh(n * standard.T @ standard + d * np.eye(d))
    return standard @ axes / np.sqrt(values)


def _sum_by_view(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), 2, -1).sum(axis=2)


def _pvalues(statistics: np.ndarray) -> np.ndarray:
    """The share of rows, itself included, that are at least as large as each."""
    return rankdata(-statistics.round(_DIGITS), "max", axis=0) / len(statistics)
