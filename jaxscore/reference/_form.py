"""The quadratic objective, its minimum and the sandwich covariance."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from jaxscore.reference._rows import chunks


class Terms(Protocol):
    """A model's formulas on one chunk. Row i adds R_i to W, and r_i = r1 + r2 + r6 to d."""

    def sum_of_R(self) -> np.ndarray:
        """Σ R_i, of shape (q, q)."""

    def R_times(self, theta: np.ndarray) -> np.ndarray:
        """R_i θ for each row, of shape (q, n)."""

    def r(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """r1, r2 and r6 for each row, each of shape (q, n)."""


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """The mean objective J = θ'Wθ/2 - θ'd, for a log-density θ't(z) + offset(z).

    With the weight w, and gradients and the Laplacian taken on the sphere:

        W = mean(w ∇t ∇t'),  d1 = -mean(w Δt),  d2 = -mean(∇t ∇w),  d6 = -mean(w ∇t ∇offset)

    `estimate`, `cov` and `stderr` are computed on first use, and only they need W to be invertible.
    """

    W: np.ndarray
    d1: np.ndarray
    d2: np.ndarray
    d6: np.ndarray
    _u: np.ndarray = field(repr=False)
    _terms: Callable[[np.ndarray], Terms] = field(repr=False)

    @property
    def d(self) -> np.ndarray:
        """d1 + d2 + d6."""
        return self.d1 + self.d2 + self.d6

    @cached_property
    def estimate(self) -> np.ndarray:
        """The θ that solves Wθ = d."""
        return _solve(self.W, self.d)

    @cached_property
    def cov(self) -> np.ndarray:
        """W⁻¹ Σ W⁻¹ / n, where Σ is the mean outer product of the rows' gradients R_i θ - r_i."""
        inverse = _solve(self.W, np.eye(len(self.W)))
        total = np.zeros_like(self.W)
        for terms in map(self._terms, chunks(self._u)):
            influence = inverse @ (terms.R_times(self.estimate) - sum(terms.r()))
            total += influence @ influence.T
        return total / self._u.shape[1] ** 2

    @property
    def stderr(self) -> np.ndarray:
        """The square roots of the diagonal of `cov`."""
        return np.sqrt(np.diag(self.cov))


def average(terms_of: Callable[[np.ndarray], Terms], u: np.ndarray, q: int) -> ClosedForm:
    """Average the terms of a model with q parameters over the sample."""
    W, d = np.zeros((q, q)), np.zeros((3, q))
    for terms in map(terms_of, chunks(u)):
        W += terms.sum_of_R()
        d += [r.sum(1) for r in terms.r()]
    n = u.shape[1]
    d1, d2, d6 = d / n
    return ClosedForm(W / n, d1, d2, d6, u, terms_of)


def _solve(W: np.ndarray, right: np.ndarray) -> np.ndarray:
    # Entries of W span many orders of magnitude, so judge its rank at a unit diagonal.
    scale = np.sqrt(np.where(np.diag(W) > 0, np.diag(W), 1))
    unit = W / np.outer(scale, scale)
    rank = np.linalg.matrix_rank(unit, hermitian=True)
    if rank < len(W):
        raise ValueError(
            f"W has rank {rank}, so the data do not determine all {len(W)} parameters. Add rows "
            "or pool rare parts; under a weight, a row with a zero says nothing about A or b."
        )
    return (np.linalg.solve(unit, (right.T / scale).T).T / scale).T
