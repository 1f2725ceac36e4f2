"""An exact active-set solver for the lasso on a quadratic, built to follow a path.

It minimises θ'Wθ / 2 - θ'd + Σ thresholds |θ|. Score matching makes W too
ill-conditioned for coordinate descent or proximal gradients, but a linear solve does not mind.
The inverse of W is kept for every parameter that has been active, and only ever grows; those
that have left again are held at zero by multipliers.
"""

import numpy as np

OPTIMALITY = 1e-8  # the most by which a gradient may exceed its threshold, as a fraction of that
_FLAT = 1e-13  # an eigenvalue below this, at a unit diagonal, is rounding error
_MOST_ROUNDS = 10_000


class Lasso:
    """`theta` and `gradient` describe the last solution, from which the next one starts."""

    gradient: np.ndarray

    def __init__(self, W: np.ndarray, d: np.ndarray, penalised: np.ndarray):
        self._known, self._inverse = np.zeros(0, int), np.zeros((0, 0))
        self.theta = np.zeros(0)
        self.widen(W, d, penalised)
        self._learn(np.flatnonzero(~penalised))
        self._accept(self.relaxed())

    def widen(self, W: np.ndarray, d: np.ndarray, penalised: np.ndarray) -> None:
        """Take a problem that has further entries after the present ones."""
        self._W, self._d, self._penalised = W, d, penalised
        self._scale = np.maximum(W.diagonal(), np.finfo(float).tiny) ** -0.5
        self._rows = np.empty_like(W)  # of W, for the known; untouched pages take no memory
        self._rows[: len(self._known)] = W[self._known]
        self._accept(np.pad(self.theta, (0, len(d) - len(self.theta))))

    def solve(self, thresholds: np.ndarray) -> None:
        """Move to the solution, which meets the optimality conditions to a relative 1e-8."""
        cautious = False
        for round_ in range(_MOST_ROUNDS):
            idle = self._penalised & (self.theta == 0)
            excess = (
                np.divide(np.abs(self.gradient), thresholds, np.zeros(len(idle)), where=idle) - 1
            )
            count = int((excess > OPTIMALITY).sum())
            if round_ and not count:
                return
            most = 1 if cautious else max(32, np.count_nonzero(self.theta) // 4)
            entering = np.argsort(-excess)[: min(count, most) if round_ or not cautious else 0]
            self._learn(np.setdiff1d(entering, self._known))
            signs = np.sign(self.theta) * self._penalised
            signs[entering] = -np.sign(self.gradient[entering])
            before = self.theta, self.gradient, self._value(thresholds)
            self._accept(self._descend(signs, thresholds, cautious))
            cautious = not cautious and self._value(thresholds) >= before[2] and bool(count)
            if cautious:  # the bold step did not help
                self.theta, self.gradient = before[:2]
                self._accept(self._descend(np.sign(self.theta) * self._penalised, thresholds, True))
        raise _unbounded()

    def relaxed(self) -> np.ndarray:
        """The minimum with no thresholds, over the entries that the last solution selected."""
        return self._minimum(np.sign(self.theta) * self._penalised, np.zeros(len(self.theta)))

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
                position, wrong = (
                    position + reach.min() * (target - position),
                    wrong[[reach.argmin()]],
                )
            signs[wrong] = 0

    def _minimum(self, signs: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """The minimum with these signs, as a step from `theta`, so that errors do not build up."""
        known, scale = self._known, self._scale[self._known]
        step = -self._inverse @ (scale * (self.gradient + signs * thresholds)[known])
        out = np.flatnonzero((self._penalised & (signs == 0))[known])
        rows = self._inverse[out]
        step -= (
            np.linalg.solve(rows[:, out], step[out] + self.theta[known[out]] / scale[out]) @ rows
        )
        theta = np.zeros_like(self.theta)
        theta[known] = self.theta[known] + scale * step
        theta[known[out]] = 0
        return theta

    def _accept(self, theta: np.ndarray) -> None:
        product = theta[self._known] @ self._rows[: len(self._known)]
        self.theta, self.gradient = theta, product - self._d

    def _value(self, thresholds: np.ndarray) -> float:
        penalty = (thresholds * np.abs(self.theta))[self._penalised].sum()
        return float(self.theta @ (self.gradient - self._d) / 2 + penalty)

    def _learn(self, new: np.ndarray) -> None:
        """Border the inverse, which is at a unit diagonal, with new parameters."""
        if not len(new):
            return
        k, scale = len(self._known), self._scale
        rows = self._rows[k : k + len(new)] = self._W[new]
        across = scale[new, None] * rows[:, self._known] * scale[self._known]
        corner = scale[new, None] * rows[:, new] * scale[new]
        np.fill_diagonal(corner, 1)
        solved = across @ self._inverse
        values, vectors = np.linalg.eigh(corner - solved @ across.T)
        if not values[0] > _FLAT:
            raise _unbounded()
        root = (vectors / np.sqrt(values)).T
        border = np.hstack([-root @ solved, root])
        inverse = border.T @ border
        inverse[:k, :k] += self._inverse
        self._inverse, self._known = inverse, np.concatenate([self._known, new])


def _unbounded() -> ValueError:
    return ValueError(
        "W is singular among the selected parameters, so the penalised objective may have no "
        "minimum. Use a larger l2, which inflates the diagonal of W."
    )
