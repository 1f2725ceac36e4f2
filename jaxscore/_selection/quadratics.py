"""An affine model's objective θ'Wθ / 2 - θ'd, with W held whole or summed when it is asked for."""

import numpy as np

from jaxscore._core.engine import matrix
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.solvers.direct import fits_in_memory
from jaxscore._sparse.affine.quadratics import MatrixFree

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


def quadratic_of(problem: Problem, d: np.ndarray) -> Dense | MatrixFree:
    # A path's W and a fold's are held at once, which takes as much as a covariance does.
    can_form = problem.size <= _MOST_FORMED and fits_in_memory(problem, with_covariance=True)
    return Dense(problem, d) if can_form else MatrixFree(problem, d)
