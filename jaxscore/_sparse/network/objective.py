"""The score matching objective of a normal precision, from the covariance S alone.

With one weight w_j for the derivative in each log abundance, and K_j the j-th column of K, it is

    Σ_j w_j (K_j'S K_j / 2 - K_jj).

θ is the upper triangle of K, row by row, as `Symmetric` has it. Two entries meet in W only if they
share a part, so a block of W is sparse, and a product with W costs p for each edge.
"""

import dataclasses
import functools

import numpy as np
from scipy import sparse


@dataclasses.dataclass(frozen=True)
class PrecisionObjective:
    S: np.ndarray
    w: np.ndarray

    @functools.cached_property
    def d(self) -> np.ndarray:
        return np.diag(self.w)[pairs(len(self.S))]

    def times(self, theta: np.ndarray) -> np.ndarray:
        weighted = self.w[:, None] * (precision(theta) @ self.S)
        both = weighted + weighted.T
        np.fill_diagonal(both, weighted.diagonal())
        return both[pairs(len(self.S))]

    def among(self, chosen: np.ndarray) -> sparse.csr_array:
        entry, row, column = _cells(len(self.S), chosen)
        in_column = sparse.csr_array((np.ones(len(entry)), (np.arange(len(entry)), column)))
        a, b = (in_column @ in_column.T).tocoo().coords
        values = self.w[column[a]] * self.S[row[a], row[b]]
        return sparse.csr_array((values, (entry[a], entry[b])))

    def value(self, theta: np.ndarray) -> float:
        return float(theta @ (self.times(theta) / 2 - self.d))

    def residual_variances(self, theta: np.ndarray) -> np.ndarray:
        """What is left of each part's variance, once K predicts it from the others."""
        K = precision(theta)
        return (K * (K @ self.S)).sum(axis=1) / K.diagonal() ** 2


@functools.lru_cache(maxsize=1)
def pairs(p: int) -> tuple[np.ndarray, ...]:
    """The row and the column of each entry of θ."""
    return np.triu_indices(p)


def precision(theta: np.ndarray) -> sparse.csr_array:
    p, present = int(np.sqrt(2 * len(theta))), np.flatnonzero(theta)
    entry, row, column = _cells(p, present)
    return sparse.csr_array((theta[present[entry]], (row, column)), (p, p))


def _cells(p: int, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells of K that these entries fill: for each, its place in `chosen`, row and column."""
    row, column = (index[chosen] for index in pairs(p))
    mirrored = np.flatnonzero(row != column)
    entry = np.concatenate([np.arange(len(chosen)), mirrored])
    return entry, np.concatenate([row, column[mirrored]]), np.concatenate([column, row[mirrored]])
