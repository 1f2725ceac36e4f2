"""The inverse of a positive definite matrix that gains rows and columns, updated in place.

Only its upper triangle is kept. Every product goes through SciPy's BLAS, which can add in place
and read one triangle. NumPy has a BLAS of its own, whose threads would contend with those.
"""

import numpy as np
from scipy.linalg import blas, lapack

from jaxscore._base.errors import NotIdentified

FLAT = 1e-13  # an eigenvalue below this, at a unit diagonal, is rounding error
_SPARE = 64  # rows of zeros, so that the array is seldom moved


class GrowingInverse:
    """Of a block of W, at a unit diagonal."""

    def __init__(self) -> None:
        self._size, self._upper = 0, np.zeros((_SPARE, _SPARE), order="F")

    def extend(self, rows: np.ndarray) -> None:
        """Append the rows [B C] to W.

        With LL' = C - BW⁻¹B', the inverse gains EE', where EL' is -W⁻¹B' above the identity.
        """
        old, new = self._size, rows.shape[1]
        self._make_room(new)
        across = np.zeros((len(self._upper), len(rows)), order="F")
        across[:old] = rows[:, :old].T
        border = blas.dsymm(-1, self._upper, across)
        complement = blas.dgemm(1, across, border, 1, rows[:, old:], trans_a=True)
        root, failed = lapack.dpotrf(complement, lower=True)
        inverse_root = lapack.dtrtri(root, lower=True)[0]
        # The sum of squares is that of the eigenvalues' reciprocals, which the least one rules.
        if failed or not (inverse_root**2).sum() * FLAT < 1:
            raise singular()
        border[old:new] = np.eye(len(rows))
        border = blas.dtrmm(1, inverse_root, border, side=True, lower=True, trans_a=True)
        self._upper = blas.dsyrk(1, border, 1, self._upper, overwrite_c=True)
        self._size = new

    def solve(self, b: np.ndarray, held: np.ndarray, at: np.ndarray) -> np.ndarray:
        """The minimum of x'Wx / 2 - x'b with x[held] = at. `held` is in increasing order."""
        right = np.zeros(len(self._upper))
        right[: self._size] = b
        x = blas.dsymv(1, self._upper, right)
        if len(held):
            among_held = self._upper.T[held[:, None], held].T
            _, multipliers, failed = lapack.dposv(among_held, at - x[held], overwrite_a=True)
            if failed:
                raise singular()
            right[held] += multipliers
            x = blas.dsymv(1, self._upper, right)
        return x[: self._size]

    def _make_room(self, size: int) -> None:
        if size > len(self._upper):
            used = np.s_[: self._size, : self._size]
            larger = np.zeros((size + _SPARE, size + _SPARE), order="F")
            larger[used] = self._upper[used]
            self._upper = larger


def singular() -> ValueError:
    return NotIdentified(
        "W is singular among the selected parameters, so the penalised objective may have no "
        "minimum.",
        "use a larger l2, which inflates the diagonal of W",
    )
