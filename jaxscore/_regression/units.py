"""From rows that may share a group to rows that are independent, for the test of some columns.

A term that is constant within groups is tested on the groups' means. For any other, each group is
reduced to its contrasts along that term. Either way the correlation within a group may be anything.
"""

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
        owner: The group of each row, counted from 0.
        strata: Rows with one label have the same nuisance terms. None if the term varies within
            groups, which makes the rows contrasts, and not exchangeable.
    """

    scores: np.ndarray
    tested: np.ndarray
    scale: np.ndarray
    nuisance: np.ndarray
    owner: np.ndarray
    strata: np.ndarray | None


def independent_units(
    scores: np.ndarray,
    tested: np.ndarray,
    nuisance: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray,
) -> Units:
    """`groups` counts from 0. Without any, each row is its own."""
    membership = sparse.csr_array((weights, (groups, np.arange(len(groups)))))
    totals, sizes = membership.sum(axis=1), np.bincount(groups)

    def means(columns: np.ndarray) -> np.ndarray:
        return membership @ columns / totals[:, None]

    def is_constant(columns: np.ndarray) -> np.ndarray:
        spread = np.abs(columns - means(columns)[groups]).max(axis=0)
        return spread <= _ROUNDING * np.abs(columns).max(axis=0)

    # Generalised least squares for one correlation within groups. Only power depends on its value.
    correlation = _correlation(residual(scores, orthonormal(nuisance)), groups)
    kept = np.sqrt((1 - correlation) / (1 - correlation + sizes * correlation))

    def whitened(columns: np.ndarray) -> np.ndarray:
        return np.sqrt(weights)[:, None] * (
            columns - ((1 - kept)[:, None] * means(columns))[groups]
        )

    basis = orthonormal(whitened(nuisance))
    if is_constant(tested).all():
        reduce = sparse.diags_array(totals**-0.5) @ membership.sqrt()
        between = means(nuisance)[:, is_constant(nuisance)]
        strata = np.unique(np.round(between / _size(between), 9), axis=0, return_inverse=True)[1]
        owner, scale = np.arange(len(sizes)), kept * np.sqrt(totals)
        columns = residual(means(tested), orthonormal(between))
    else:
        contrasts = orthonormal(residual(whitened(tested), basis))
        reduce, owner = _along(contrasts, groups)
        columns, scale, strata = reduce @ contrasts, np.ones(len(owner)), None

    directions, roots, _ = np.linalg.svd(reduce @ basis, full_matrices=False)
    costly = directions[:, roots**2 > _COSTLY]
    reduced = residual(reduce @ residual(whitened(scores), basis), costly)
    return Units(reduced, columns, scale, costly, owner, strata)


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """A basis of what the columns span."""
    directions, sizes, _ = np.linalg.svd(columns / _size(columns), full_matrices=False)
    return directions[:, sizes > _ROUNDING]


def residual(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return columns - basis @ (basis.T @ columns)


def rows_of_groups(groups: np.ndarray) -> list[np.ndarray]:
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def _size(columns: np.ndarray) -> np.ndarray:
    return np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)


def _correlation(residuals: np.ndarray, groups: np.ndarray) -> float:
    """The mean product of two rows of one group, over the mean square of a row."""
    sizes = np.bincount(groups)
    if sizes.max() == 1:
        return 0.0
    standard = residuals / _size(residuals)
    sums = np.zeros((len(sizes), standard.shape[1]))
    np.add.at(sums, groups, standard)
    squares = (standard**2).sum()
    product = ((sums**2).sum() - squares) / (sizes @ (sizes - 1))
    return float(np.clip(product / (squares / len(groups) or 1), 0, _MOST_CORRELATION))


def _along(contrasts: np.ndarray, groups: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """The projection of each group's rows on its contrasts, and the group of each result."""
    members, blocks = rows_of_groups(groups), []
    for rows in members:
        directions, sizes, _ = np.linalg.svd(contrasts[rows], full_matrices=False)
        blocks.append(directions[:, sizes > _ROUNDING**0.5].T)
    in_order = sparse.csr_array(sparse.block_diag(blocks))[:, np.argsort(np.concatenate(members))]
    return in_order, np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
