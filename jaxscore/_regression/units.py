"""From rows that may share a group to rows that are independent, for the test of some columns.

A term that is constant within groups is tested on the groups' means, and its interaction with
time, say, on their slopes. For any other, each group is reduced to its contrasts along that term.
In each case the correlation within a group may be anything.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse

_ROUNDING = 1e-9
_MOST_CORRELATION = 0.99  # leaves the groups' means some weight
# A nuisance direction with less than this share of its information in the reduced rows has been
# removed well enough by the others, and costs the test no degree of freedom.
_COSTLY = 0.05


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


class _Groups:
    def __init__(self, labels: np.ndarray, weights: np.ndarray):
        self.labels, self.weights, self.sizes = labels, weights, np.bincount(labels)
        self.totals = np.bincount(labels, weights)

    def summing(self, coefficients: np.ndarray) -> sparse.csr_array:
        """The matrix that adds up each group's rows, times these."""
        return sparse.csr_array((coefficients, (self.labels, np.arange(len(self.labels)))))

    def means(self, columns: np.ndarray) -> np.ndarray:
        return self.summing(self.weights) @ columns / self.totals[:, None]

    def centred(self, columns: np.ndarray) -> np.ndarray:
        return columns - self.means(columns)[self.labels]

    def is_constant(self, columns: np.ndarray) -> np.ndarray:
        spread = np.abs(self.centred(columns)).max(axis=0)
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
    # Generalised least squares for one correlation within groups. Only power depends on its value.
    correlation = _correlation(residual(scores, orthonormal(nuisance)), groups)
    kept = np.sqrt((1 - correlation) / (1 - correlation + groups.sizes * correlation))

    def whitened(columns: np.ndarray) -> np.ndarray:
        removed = (1 - kept)[:, None] * groups.means(columns)
        return np.sqrt(weights)[:, None] * (columns - removed[labels])

    basis = orthonormal(whitened(nuisance))
    if groups.is_constant(tested).all():
        reduction = _to_means(tested, nuisance, groups, kept)
    else:
        reduction = _to_slopes(tested, nuisance, groups)
        reduction = reduction or _to_contrasts(residual(whitened(tested), basis), groups)

    def reduced(columns: np.ndarray) -> np.ndarray:
        return np.hstack([one @ columns for one in reduction.maps])

    directions, roots, _ = np.linalg.svd(reduced(basis), full_matrices=False)
    costly = directions[:, roots**2 > _COSTLY]
    left = residual(reduced(residual(whitened(scores), basis)), costly)
    return Units(left, reduction.tested, reduction.scale, costly, reduction.owner, reduction.strata)


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """A basis of what the columns span."""
    directions, sizes, _ = np.linalg.svd(columns / _size(columns), full_matrices=False)
    return directions[:, sizes > _ROUNDING]


def residual(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return columns - basis @ (basis.T @ columns)


def rows_of_groups(labels: np.ndarray) -> list[np.ndarray]:
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def _to_means(
    tested: np.ndarray, nuisance: np.ndarray, groups: _Groups, kept: np.ndarray
) -> _Reduction:
    """`kept` is the share of each group's mean that whitening leaves."""
    between = groups.means(nuisance)[:, groups.is_constant(nuisance)]
    patterns = np.round(between / _size(between) / _ROUNDING)
    return _Reduction(
        maps=[groups.summing(np.sqrt(groups.weights / groups.totals[groups.labels]))],
        tested=residual(groups.means(tested), orthonormal(between)),
        scale=kept * np.sqrt(groups.totals),
        owner=np.arange(len(kept)),
        strata=np.unique(patterns, axis=0, return_inverse=True)[1],
    )


def _to_slopes(tested: np.ndarray, nuisance: np.ndarray, groups: _Groups) -> _Reduction | None:
    """If the term is all the products of some columns between groups and some within them."""
    is_between = groups.is_constant(nuisance)
    between, within = nuisance[:, is_between][:, 1:].T, nuisance[:, ~is_between].T

    def factors(columns: np.ndarray) -> set[tuple[int, int]]:
        pairs = itertools.product(range(len(between)), range(len(within)))
        return {(i, j) for i, j in pairs if _is_among(between[i] * within[j], columns)}

    found = factors(tested)
    arms, times = sorted({i for i, _ in found}), sorted({j for _, j in found})
    if not len(found) == len(arms) * len(times) == tested.shape[1]:
        return None
    # Other slopes that differ between the same arms would pass for these.
    if any(i in arms for i, _ in factors(nuisance)):
        return None
    profiles = np.sqrt(groups.weights)[:, None] * groups.centred(within[times].T)
    profiles /= _size(profiles)
    scale = np.sqrt(np.bincount(groups.labels, (profiles**2).mean(axis=1)))
    owner = np.flatnonzero(scale > _ROUNDING)
    maps = [sparse.diags_array(1 / scale[owner]) @ groups.summing(one)[owner] for one in profiles.T]
    values = groups.means(between[arms].T)[owner]
    return _Reduction(maps, values - values.mean(axis=0), scale[owner], owner, np.zeros_like(owner))


def _to_contrasts(columns: np.ndarray, groups: _Groups) -> _Reduction:
    """Each group's rows are projected on its own part of these columns."""
    contrasts, members, blocks = orthonormal(columns), rows_of_groups(groups.labels), []
    for rows in members:
        directions, sizes, _ = np.linalg.svd(contrasts[rows], full_matrices=False)
        blocks.append(directions[:, sizes**2 > _ROUNDING].T)
    project = sparse.csr_array(sparse.block_diag(blocks))[:, np.argsort(np.concatenate(members))]
    owner = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
    return _Reduction([project], project @ contrasts, np.ones(len(owner)), owner, None)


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
