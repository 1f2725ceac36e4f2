"""An affine model's objective θ'Wθ / 2 - θ'd, with W held whole or summed when it is asked for."""

import numpy as np

from jaxscore._engine import matrix
from jaxscore._engine.problem import Problem
from jaxscore._selection.submatrix import Unformed

# Pairwise terms in up to 128 parts, or 0.6 GB. Up to here, forming W in one pass over the rows
# costs less than the many products and blocks of a working set.
_MOST_FORMED = 8500


class Dense:
    """`diagonal` is that of W before it is inflated."""

    def __init__(self, problem: Problem, d: np.ndarray):
        self.d = d
        self._W, self.diagonal = matrix.whole(problem, problem.origin)

    def inflate(self, ridge: np.ndarray) -> None:
        """Add to the diagonal of W."""
        self._W[np.diag_indices_from(self._W)] += ridge

    def times(self, theta: np.ndarray) -> np.ndarray:
        present = np.flatnonzero(theta)
        return theta[present] @ self._W[present]

    def among(self, chosen: np.ndarray) -> np.ndarray:
        is_everything = np.array_equal(chosen, np.arange(len(self.d)))
        return self._W if is_everything else self._W[np.ix_(chosen, chosen)]


class MatrixFree:
    """The same for a W that is too large to form."""

    def __init__(self, problem: Problem, d: np.ndarray):
        self.d = d
        self._W, self._ridge = Unformed(problem), np.zeros(len(d))

    @property
    def diagonal(self) -> matrix.Diagonal:
        return self._W.diagonal

    def inflate(self, ridge: np.ndarray) -> None:
        self._ridge += ridge

    def times(self, theta: np.ndarray) -> np.ndarray:
        return self._W.times(theta) + self._ridge * theta

    def among(self, chosen: np.ndarray) -> np.ndarray:
        block = self._W.among(chosen)
        block[np.diag_indices_from(block)] += self._ridge[chosen]
        return block


def quadratic_of(problem: Problem, d: np.ndarray) -> Dense | MatrixFree:
    return Dense(problem, d) if problem.size <= _MOST_FORMED else MatrixFree(problem, d)
