"""From rows that may share a group to rows that are independent, for the test of some columns.

A term that is constant within groups is tested on the groups' means, and its interaction with
time, say, on their slopes. For any other, each group is reduced to its contrasts along that term.
In each case the correlation within a group may be anything.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

_ROUNDING = 1e-9
_MOST_CORRELATION = 0.99  # leaves the groups' means some weight
# A nuisance direction with less than this share of its information in the reduced rows has been
# removed well enough by the others, and costs the test no degree of freedom.
_COSTLY = 0.05
_LEAST_KEPT = 0.3  # of the information on a term; groups' coefficients with less are not used


class Units(NamedTuple):
    """Reduced rows. The tested columns are `scale` times `tested`, less their fit by `nuisance`.

    Attributes:
        scores: Weighted, and with the nuisance removed.
        nuisance: An orthonormal basis.
        owner: The group of each row.
        strata: Rows with one label have the same nuisance terms. None if the rows are contrasts
            along the term, which cannot change places.
    """

    scores: np.ndarray
    tested: np.ndarray
    scale: np.ndarray
    nuisance: np.ndarray
    owner: np.ndarray
    strata: np.ndarray | None


class _Reduction(NamedTuple):
    """Each of `maps` takes the rows to the reduced rows, and gives its own columns of scores."""

    maps: list[sparse.csr_array]
    tested: np.ndarray
    scale: np.ndarray
    owner: np.ndarray
    strata: np.ndarray | None

    def of(self, columns: np.ndarray) -> np.ndarray:
        return np.hstack([one @ columns for one in self.maps])


class _Groups:
    correlation = 0.0  # of two rows of a group

    def __init__(self, labels: np.ndarray, weights: np.ndarray):
        self.labels, self.weights, self.sizes = labels, weights, np.bincount(labels)
        self.totals = np.bincount(labels, weights)

    def summing(self, coefficients: np.ndarray) -> sparse.csr_array:
        """The matrix that adds up each group's rows, times these."""
        return sparse.csr_array((coefficients, (self.labels, np.arange(len(self.labels)))))

    def means(self, columns: np.ndarray) -> np.ndarray:
        return self.summing(self.weights) @ columns / self.totals[:, None]

    def whitened(self, columns: np.ndarray) -> np.ndarray:
        """For generalised least squares. Only power depends on `correlation` being right."""
        own = 1 - self.correlation
        kept = np.sqrt(own / (own + self.sizes * self.correlation))
        removed = (1 - kept)[:, None] * self.means(columns)
        return np.sqrt(self.weights)[:, None] * (columns - removed[self.labels])

    def is_constant(self, columns: np.ndarray) -> np.ndarray:
        spread = np.abs(columns - self.means(columns)[self.labels]).max(axis=0)
        return spread <= _ROUNDING * np.abs(columns).max(axis=0)


def independent_units(
    scores: np.ndarray,
    tested: np.ndarray,
    nuisance: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
) -> Units:
    """`labels` count the groups from 0. Without any, each row is its own."""
    groups = _Groups(labels, weights)
    groups.correlation = _correlation(residual(scores, orthonormal(nuisance)), groups)
    basis = orthonormal(groups.whitened(nuisance))
    contrasts = orthonormal(residual(groups.whitened(tested), basis))

    reduction = _to_coefficients(tested, nuisance, groups)
    if reduction is not None:
        kept = residual(reduction.of(contrasts), _costly(reduction, basis))
        is_enough = (kept**2).sum() >= _LEAST_KEPT * contrasts.shape[1]
    if reduction is None or not is_enough:
        reduction = _to_contrasts(contrasts, groups)

    costly = _costly(reduction, basis)
    left = residual(reduction.of(residual(groups.whitened(scores), basis)), costly)
    return Units(left, reduction.tested, reduction.scale, costly, reduction.owner, reduction.strata)


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """A basis of what the columns span."""
    directions, sizes, _ = np.linalg.svd(columns / _size(columns), full_matrices=False)
    return directions[:, sizes > _ROUNDING]


def residual(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return columns - basis @ (basis.T @ columns)


def rows_of_groups(labels: np.ndarray) -> list[np.ndarray]:
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def _to_coefficients(
    tested: np.ndarray, nuisance: np.ndarray, groups: _Groups
) -> _Reduction | None:
    """If the term is all the products of some `arms`, between groups, and some `times`, within.

    A group is then reduced to its own coefficients of those times. The constant is one, whose
    coefficient is the group's mean.
    """
    design, is_between = np.hstack([nuisance, tested]), groups.is_constant(nuisance)
    between = design[:, groups.is_constant(design)]  # the intercept comes first
    within = np.hstack([nuisance[:, :1], nuisance[:, ~is_between]])

    def factors(columns: np.ndarray, arms: Iterable[int]) -> set[tuple[int, int]]:
        pairs = itertools.product(arms, range(within.shape[1]))
        return {(i, j) for i, j in pairs if _is_among(between[:, i] * within[:, j], columns)}

    found = factors(tested, range(1, between.shape[1]))
    arms, times = sorted({i for i, _ in found}), sorted({j for _, j in found})
    if not len(found) == len(arms) * len(times) == tested.shape[1]:
        return None
    profiles = groups.whitened(within[:, times])
    # Other coefficients that may differ between these arms must not pass for the tested ones.
    if others := sorted({j for _, j in factors(nuisance, arms)}):
        beside = groups.whitened(within[:, others])
        for rows in rows_of_groups(groups.labels):
            profiles[rows] = residual(profiles[rows], orthonormal(beside[rows]))
    profiles /= _size(groups.whitened(within[:, times]))

    scale = np.sqrt(np.bincount(groups.labels, (profiles**2).mean(axis=1)))
    owner = np.flatnonzero(scale > _ROUNDING)
    if not len(owner):
        return None
    maps = [sparse.diags_array(1 / scale[owner]) @ groups.summing(one)[owner] for one in profiles.T]
    values = groups.means(between)[owner]
    rest = np.delete(values, arms, axis=1)
    strata = np.unique(np.round(rest / _size(rest) / _ROUNDING), axis=0, return_inverse=True)[1]
    columns = residual(values[:, arms], orthonormal(rest))
    return _Reduction(maps, columns, scale[owner], owner, strata)


def _to_contrasts(contrasts: np.ndarray, groups: _Groups) -> _Reduction:
    """Each group's rows are projected on its own part of these orthonormal columns."""
    members, blocks = rows_of_groups(groups.labels), []
    for rows in members:
        directions, sizes, _ = np.linalg.svd(contrasts[rows], full_matrices=False)
        blocks.append(directions[:, sizes**2 > _ROUNDING].T)
    project = sparse.csr_array(sparse.block_diag(blocks))[:, np.argsort(np.concatenate(members))]
    owner = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
    return _Reduction([project], project @ contrasts, np.ones(len(owner)), owner, None)


def _costly(reduction: _Reduction, basis: np.ndarray) -> np.ndarray:
    directions, roots, _ = np.linalg.svd(reduction.of(basis), full_matrices=False)
    return directions[:, roots**2 > _COSTLY]


def _is_among(column: np.ndarray, columns: np.ndarray) -> bool:
    gaps = np.abs(columns - column[:, None]).max(axis=0)
    return bool((gaps <= _ROUNDING * np.abs(column).max()).any())


def _size(columns: np.ndarray) -> np.ndarray:
    return np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)


def _correlation(residuals: np.ndarray, groups: _Groups) -> float:
    """The mean product of two rows of one group, over the mean square of a row."""
    n, pairs = len(residuals), groups.sizes @ (groups.sizes - 1)
    standard = residuals / _size(residuals)
    squares = (standard**2).sum()
    if not pairs or not squares:
        return 0.0
    products = ((groups.summing(np.ones(n)) @ standard) ** 2).sum() - squares
    return float(np.clip(products / pairs / (squares / n), 0, _MOST_CORRELATION))
