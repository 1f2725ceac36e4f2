"""The lasso on a sparse, positive definite quadratic, by accelerated proximal steps.

This is FISTA (Beck and Teboulle, 2009), restarted whenever its momentum points uphill
(O'Donoghue and Candès, 2015). A step costs one product with W, so thousands of entries may move.
"""

import numpy as np
from scipy import sparse

from jaxscore._base.errors import BadArgument, Phrase

_TOLERANCE = 1e-7  # of the gradient, relative to d, at a unit diagonal
_MOST_STEPS = 100_000


class ProximalLasso:
    """Minimises θ'Wθ / 2 - θ'd + Σ thresholds |θ|, from the last solution, `theta`."""

    def __init__(self, W: sparse.csr_array, d: np.ndarray, penalised: np.ndarray):
        self.theta = np.zeros(0)
        self.widen(W, d, penalised)
        self.theta = self.relaxed()

    def widen(self, W: sparse.csr_array, d: np.ndarray, penalised: np.ndarray) -> None:
        """Take a problem that has further entries after the present ones."""
        self._W, self._d, self._penalised = W, d, penalised
        self.theta = np.pad(self.theta, (0, len(d) - len(self.theta)))

    def solve(self, thresholds: np.ndarray) -> None:
        self.theta = _minimise(self._W, self._d, thresholds, self.theta)

    def relaxed(self) -> np.ndarray:
        """The minimum with no thresholds, over the entries that the last solution selected."""
        kept = np.flatnonzero((self.theta != 0) | ~self._penalised)
        W, theta = self._W[kept][:, kept], self.theta.copy()
        theta[kept] = _minimise(W, self._d[kept], np.zeros(len(kept)), theta[kept])
        return theta


def _minimise(
    W: sparse.csr_array, d: np.ndarray, thresholds: np.ndarray, theta: np.ndarray
) -> np.ndarray:
    scale = W.diagonal() ** -0.5
    # By Gershgorin's theorem diag(curvature) - W is positive semi-definite, so no step overshoots.
    curvature = abs(W) @ scale / scale
    reach = thresholds / curvature
    slack = _TOLERANCE * np.abs(scale * d).max() / (scale * curvature)
    ahead, streak = theta, 0
    for _ in range(_MOST_STEPS):
        moved = ahead - (W @ ahead - d) / curvature
        moved -= moved.clip(-reach, reach)
        if (np.abs(moved - ahead) <= slack).all():
            return moved
        is_uphill = (curvature * (ahead - moved)) @ (moved - theta) > 0
        streak = 0 if is_uphill else streak + 1
        ahead = moved + streak / (streak + 3) * (moved - theta)
        theta = moved
    raise BadArgument(
        Phrase(
            "The lasso did not converge in {} steps, because the selected terms are nearly "
            "redundant. Lower {max_nonzero}, or pool parts that repeat one another.",
            _MOST_STEPS,
        )
    )
