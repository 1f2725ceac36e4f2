"""The Dirichlet model."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from jaxscore.reference._form import ClosedForm, average
from jaxscore.reference._rows import proportions, refuse
from jaxscore.reference._weight import Weight


def dirichlet(data: ArrayLike, *, weight: str = "minimum", cap: float | None = None) -> ClosedForm:
    """Score matching for `beta` in f(u) ∝ ∏ u_j^beta_j.

    θ is beta: with z = sqrt(u), the statistics are 2 log z_j and the offset is Σ log z_j. Scealy
    and Wood solve for π = 1 + 2 beta, which has no offset and so no d6. In terms of their W_π,
    d1_π and d2_π,

        W = 4 W_π,   d1 = 2 d1_π,   d2 = 2 d2_π,   d6 = -2 W_π 1

    `data`, `weight` and `cap` are as in `hybrid`. A row with zeros enters by its limit as those
    parts tend to zero together. With `weight="none"` there is no limit, and zeros are refused.

    >>> dirichlet([[1, 3], [2, 2], [1, 7]], weight="product").estimate.round(2).tolist()
    [1.19, 4.31]
    """
    u = proportions(data)
    if weight == "none":
        refuse(u == 0, "is zero, where the objective is infinite. Use weight='minimum'.")
    return average(partial(_Terms, Weight(weight, cap)), u, len(u))


class _Terms:
    """The formulas on one chunk. Arrays have a row for each part."""

    def __init__(self, weight: Weight, u: np.ndarray) -> None:
        self.p = len(u)
        self.w, self.powers = weight.value_and_powers(u)
        self.w_over_u = weight.over_parts(u, self.w)

    def sum_of_R(self) -> np.ndarray:
        return 4 * (np.diag(self.w_over_u.sum(1)) - self.w.sum())

    def R_times(self, theta: np.ndarray) -> np.ndarray:
        return self._weighted_along(2 * theta[:, None])

    def r(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return (
            2 * ((self.p - 2) * self.w + self.w_over_u),
            -self._weighted_along(2 * self.powers),
            -self._weighted_along(np.ones((self.p, 1))),
        )

    def _weighted_along(self, c: np.ndarray) -> np.ndarray:
        """w μ'(I - zz')x for x_j = c_j / z_j, where μ is the Euclidean ∇t."""
        return 2 * (c * self.w_over_u - c.sum(0) * self.w)
