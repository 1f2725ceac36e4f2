"""The pairwise interaction model with beta held."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from jaxscore.reference._form import ClosedForm, average
from jaxscore.reference._rows import proportions
from jaxscore.reference._weight import Weight


def hybrid(
    data: ArrayLike,
    beta: ArrayLike,
    *,
    weight: str = "minimum",
    cap: float | None = None,
    fit_b: bool = True,
) -> ClosedForm:
    """Score matching for `A` and `b` in the hybrid model, where `beta` is known.

        f(u) ∝ exp(v'Av + b'v) ∏ u_j^beta_j,   v = u[:-1]

    θ is the upper triangle of A row by row (a_11, a_12, ..., a_22, ...), then b if `fit_b`;
    otherwise b = 0. With z = sqrt(u), the statistics are z_j⁴ for a_jj, 2 z_j² z_k² for a_jk and
    z_j² for b_j, and the offset is Σ (1 + 2 beta_j) log z_j.

    Rows of `data` are divided by their sums. `weight` is "minimum" for w = min(min u, cap²),
    "product" for w = min(∏ u, cap²), or "none" for w = 1. Parts that tie for the minimum share its
    gradient equally, and a row at the cap counts as capped. No term divides by a part, so zeros
    need no special treatment.

    >>> hybrid([[1, 3], [2, 2], [1, 7]], beta=0, weight="none").estimate.round(2).tolist()
    [-13.16, 6.65]
    """
    u = proportions(data)
    p = len(u)
    beta = np.asarray(beta, float)
    if beta.shape not in ((), (p,)) or not np.all(np.isfinite(beta) & (beta > -1)):
        raise ValueError(f"beta must be one or {p} finite numbers above -1, not {beta}.")
    q = p * (p - 1) // 2 + (p - 1 if fit_b else 0)
    exponents = np.broadcast_to(1 + 2 * beta, p)[:, None]
    return average(partial(_Terms, Weight(weight, cap), exponents, q), u, q)


class _Terms:
    """The formulas on one chunk. Arrays have a row for each statistic or part."""

    def __init__(self, weight: Weight, exponents: np.ndarray, q: int, u: np.ndarray) -> None:
        self.exponents, self.q, self.p, self.v = exponents, q, len(u), u[:-1]
        self.w, self.powers = weight.value_and_powers(u)
        self.j, self.k = j, k = np.triu_indices(self.p - 1)
        self.copies = np.where(j == k, 1.0, 2.0)[:, None]
        self.v_j, self.v_k = u[j], u[k]
        self.quartic = self.copies * self.v_j * self.v_k
        self.nu = self._stack(4 * self.quartic, 2 * self.v)  # z'μ, for μ the Euclidean ∇t

    def sum_of_R(self) -> np.ndarray:
        """Σ w (μμ' - νν'). Entry j of μ is z_j `_slopes()` at `_places()[j]`, and 0 elsewhere."""
        total = -(self.w * self.nu) @ self.nu.T
        slopes = self._slopes()
        for v_j, places in zip(self.v, self._places(), strict=True):
            total[np.ix_(places, places)] += (self.w * v_j * slopes) @ slopes.T
        return total

    def R_times(self, theta: np.ndarray) -> np.ndarray:
        z_times_gradient = self.v * (theta[self._places()] @ self._slopes())
        return self.w * self._along(z_times_gradient)

    def r(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return (
            -self.w * self._laplacian(),
            -2 * self.w * self._along(self.powers),
            -self.w * self._along(self.exponents),
        )

    def _laplacian(self) -> np.ndarray:
        lambda_2, lambda_4 = 2 * self.p, 4 * (self.p + 2)
        euclidean = np.where(self.j == self.k, 6, 4)[:, None] * (self.v_j + self.v_k)
        return self._stack(euclidean - lambda_4 * self.quartic, 2 - lambda_2 * self.v)

    def _along(self, c: np.ndarray) -> np.ndarray:
        """μ'(I - zz')x for x_j = c_j / z_j, with the z_j cancelled."""
        pairs = 2 * self.copies * (c[self.j] * self.v_k + c[self.k] * self.v_j)
        singles = np.broadcast_to(2 * c[: self.p - 1], self.v.shape)
        return self._stack(pairs, singles) - c.sum(0) * self.nu

    def _places(self) -> np.ndarray:
        """Row j holds the places in θ of a_j1, ..., a_j(p-1) and b_j."""
        of_A = np.empty((self.p - 1, self.p - 1), int)
        of_A[self.j, self.k] = of_A[self.k, self.j] = np.arange(len(self.j))
        of_b = np.arange(len(self.j), self.q).reshape(self.p - 1, -1)
        return np.hstack([of_A, of_b])

    def _slopes(self) -> np.ndarray:
        """(∂t/∂z_j) / z_j for the statistics at `_places()[j]`, which is the same for every j."""
        return self._stack(4 * self.v, np.full_like(self.w, 2))

    def _stack(self, for_A: np.ndarray, for_b: np.ndarray) -> np.ndarray:
        return np.vstack([for_A, for_b]) if self.q > len(self.j) else for_A
