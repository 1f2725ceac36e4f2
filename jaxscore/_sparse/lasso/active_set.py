"""An exact active-set solver for the lasso on a quadratic, built to follow a path.

It minimises θ'Wθ / 2 - θ'd + Σ thresholds |θ|. Score matching makes W too
ill-conditioned for coordinate descent or proximal gradients, but a linear solve does not mind.
The inverse of W is kept for every parameter that has been active, and only ever grows; those
that have left again are held at zero by multipliers.
"""

import numpy as np
from scipy.linalg import blas

from jaxscore._sparse.lasso.growing_inverse import GrowingInverse, singular

OPTIMALITY = 1e-8  # the most by which a gradient may exceed its threshold, as a fraction of that
MOST_ROUNDS = 10_000  # far more than a bounded objective takes
# A bold round takes in this many entries, or this fraction of those active if that is more.
_FEW_ENTERING, _ENTERING_FRACTION = 32, 0.25


class Lasso:
    """`theta` and `gradient` describe the last solution, from which the next one starts."""

    gradient: np.ndarray

    def __init__(self, W: np.ndarray, d: np.ndarray, penalised: np.ndarray):
        self._known, self._inverse = np.zeros(0, int), GrowingInverse()
        self.theta = np.zeros(0)
        self.widen(W, d, penalised)
        self._learn(np.flatnonzero(~penalised))
        self._accept(self.relaxed())

    def widen(self, W: np.ndarray, d: np.ndarray, penalised: np.ndarray) -> None:
        """Take a problem that has further entries after the present ones."""
        self._W, self._d, self._penalised = W, d, penalised
        self._scale = np.maximum(W.diagonal(), np.finfo(float).tiny) ** -0.5
        self._rows = np.empty(W.shape)  # of W, for the known; untouched pages take no memory
        self._rows[: len(self._known)] = W[self._known]
        self._accept(np.pad(self.theta, (0, len(d) - len(self.theta))))

    def solve(self, thresholds: np.ndarray) -> None:
        """Move to the solution, which meets the optimality conditions to a relative 1e-8.

        Rounds are bold, and take in many entries. If one does not help, a cautious one follows.
        """
        cautious, violators = False, self._violators(thresholds)
        for _ in range(MOST_ROUNDS):
            boldly = max(_FEW_ENTERING, int(_ENTERING_FRACTION * np.count_nonzero(self.theta)))
            entering = violators[: 1 if cautious else boldly]
            self._learn(np.setdiff1d(entering, self._known))
            signs = self._signs()
            signs[entering] = -np.sign(self.gradient[entering])
            theta, gradient, value = self.theta, self.gradient, self._value(thresholds)
            self._accept(self._descend(signs, thresholds, cautious))
            cautious = not cautious and len(entering) > 0 and self._value(thresholds) >= value
            if cautious:
                self.theta, self.gradient = theta, gradient
                self._accept(self._descend(self._signs(), thresholds, cautious=True))
            violators = self._violators(thresholds)
            if not len(violators):
                return
        raise singular()

    def relaxed(self) -> np.ndarray:
        """The minimum with no thresholds, over the entries that the last solution selected."""
        return self._minimum(self._signs(), np.zeros(len(self.theta)))

    def _signs(self) -> np.ndarray:
        return np.sign(self.theta) * self._penalised

    def _violators(self, thresholds: np.ndarray) -> np.ndarray:
        """The entries at zero whose gradient exceeds their threshold, the worst first."""
        idle = np.flatnonzero(self._penalised & (self.theta == 0))
        excess = np.abs(self.gradient[idle]) / thresholds[idle] - 1
        exceeds = excess > OPTIMALITY
        return idle[exceeds][np.argsort(-excess[exceeds])]

    def _descend(self, signs: np.ndarray, thresholds: np.ndarray, cautious: bool) -> np.ndarray:
        """A minimum that keeps its signs. Boldly, all that change sign are dropped at once.

        Cautiously, only the first to reach zero is, which always lowers the objective.
        """
        position = self.theta
        while True:
            target = self._minimum(signs, thresholds)
            wrong = np.flatnonzero(signs * target < 0)
            if not len(wrong):
                return target
            if cautious:
                reach = position[wrong] / (position[wrong] - target[wrong])
                position = position + reach.min() * (target - position)
                wrong = wrong[[reach.argmin()]]
            signs[wrong] = 0

    def _minimum(self, signs: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """The minimum with these signs, as a step from `theta`, so that errors do not build up."""
        known, scale = self._known, self._scale[self._known]
        downhill = -scale * (self.gradient + signs * thresholds)[known]
        out = np.flatnonzero((self._penalised & (signs == 0))[known])
        step = self._inverse.solve(downhill, held=out, at=-self.theta[known[out]] / scale[out])
        theta = np.zeros_like(self.theta)
        theta[known] = self.theta[known] + scale * step
        theta[known[out]] = 0
        return theta

    def _accept(self, theta: np.ndarray) -> None:
        self.theta, self.gradient = theta, -self._d
        if count := len(self._known):
            self.gradient += blas.dgemv(1, self._rows[:count].T, theta[self._known])

    def _value(self, thresholds: np.ndarray) -> float:
        smooth = self.theta * (self.gradient - self._d) / 2
        return float((smooth + thresholds * np.abs(self.theta)).sum())

    def _learn(self, new: np.ndarray) -> None:
        """Border the inverse, which is at a unit diagonal, with new parameters."""
        if not len(new):
            return
        known = np.concatenate([self._known, new])
        rows = self._rows[len(self._known) : len(known)] = self._W[new]
        scaled = self._scale[new, None] * rows.take(known, axis=1) * self._scale[known]
        np.fill_diagonal(scaled[:, -len(new) :], 1)  # also where no row informs a parameter
        self._inverse.extend(scaled)
        self._known = known
