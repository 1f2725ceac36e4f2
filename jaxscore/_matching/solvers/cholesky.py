"""Factorising a symmetric matrix whose entries span many orders of magnitude."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular

# Past this condition number, at a unit diagonal, rounding cannot be told from information.
SINGULAR = 1e12


class Cholesky(NamedTuple):
    """W = diag(1 / scale) R'R diag(1 / scale), with R the upper triangle of `factor`."""

    factor: np.ndarray
    scale: np.ndarray

    def solve(self, vector: np.ndarray) -> np.ndarray:
        return self.scale * cho_solve((self.factor, False), self.scale * vector, check_finite=False)

    def inverse(self) -> np.ndarray:
        upper = lapack.dpotri(self.factor)[0]
        inverse = upper + upper.T
        np.fill_diagonal(inverse, upper.diagonal())
        inverse *= self.scale
        inverse *= self.scale[:, None]
        return inverse


def factorise(W: np.ndarray) -> Cholesky | None:
    """The factor of W at a unit diagonal, or None if W is singular or indefinite."""
    if not (W.diagonal() > 0).all():
        return None
    scaled, scale = _unit_diagonal(W)
    norm = lapack.dlange("1", scaled.T)
    factor, failed = lapack.dpotrf(scaled.T, overwrite_a=True)
    reciprocal = 0.0 if failed else lapack.dpocon(factor, norm)[0]
    return Cholesky(factor, scale) if reciprocal * SINGULAR > 1 else None


def undetermined(W: np.ndarray) -> np.ndarray:
    """Which parameters take part in a direction along which a singular W is flat."""
    flat = ~(W.diagonal() > 0)
    if flat.any():
        return flat
    factor, order, rank, _ = lapack.dpstrf(_unit_diagonal(W)[0].T, tol=1e-10, overwrite_a=True)
    rank, order = min(rank, len(W) - 1), order - 1
    ties = solve_triangular(factor[:rank, :rank], factor[:rank, rank:], check_finite=False)
    flat[order[rank:]] = True
    flat[order[:rank]] = (np.abs(ties) > 1e-4).any(axis=1)
    return flat


def _unit_diagonal(W: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    scale = W.diagonal() ** -0.5
    scaled = W * scale
    scaled *= scale[:, None]
    return scaled, scale
