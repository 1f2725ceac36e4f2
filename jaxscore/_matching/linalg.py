"""Linear algebra at a unit diagonal, and the sandwich.

Parameters have different units, so the entries of a matrix M span many orders of magnitude, and a
small eigenvalue may mean only a small unit. With S = diag(M)^(-1/2), SMS has no units, and about
the least condition number that any scaling gives. So SMS is what is factorised, and
M⁻¹ = S (SMS)⁻¹ S. A direction in which SMS is near 0 is called flat.
"""

from typing import Any, NamedTuple

import numpy as np

_INVOLVED = 1e-6  # a parameter with a smaller squared share of the flat directions has none
_FLAT_SINGULAR_VALUE, _FLAT_EIGENVALUE = 1e-11, 1e-12  # of the largest; below is only rounding


def equilibrate(matrix: Any, diagonal: Any) -> tuple[Any, Any]:
    """SMS, and the diagonal of S. An infinite entry of `diagonal` leaves its parameter out."""
    scale = diagonal**-0.5
    scaled = matrix * scale
    scaled *= scale[:, None]
    return scaled, scale


def involved(flat_directions: np.ndarray) -> np.ndarray:
    """Which parameters take part in these orthonormal columns."""
    return (flat_directions**2).sum(axis=1) > _INVOLVED


class Flat(NamedTuple):
    """The flat `directions` of SMS as orthonormal columns, and the diagonal of S."""

    directions: np.ndarray
    scale: np.ndarray

    def changes(self, matrix: Any) -> np.ndarray:
        """Which entries of `matrix @ theta` change along them. It may be a sparse array."""
        along = matrix @ (self.scale[:, None] * self.directions)
        return (along**2).sum(axis=1) > _INVOLVED * (matrix**2 @ self.scale**2)


class Inverse(NamedTuple):
    """A pseudo-inverse, the parameters in its flat directions, and its rank."""

    matrix: np.ndarray
    flat: np.ndarray
    rank: int


def pseudo_inverse(matrix: np.ndarray) -> Inverse:
    """Of any square matrix."""
    size = np.abs(matrix.diagonal())
    scaled, scale = equilibrate(matrix, np.where(size > 0, size, 1))
    left, values, right = np.linalg.svd(scaled)
    kept = values > _FLAT_SINGULAR_VALUE * values[0]
    inverse = scale[:, None] * (right[kept].T / values[kept] @ left[:, kept].T) * scale
    return Inverse(inverse, involved(right[~kept].T), int(kept.sum()))


def whitener(covariance: np.ndarray, flat: float = _FLAT_EIGENVALUE) -> np.ndarray:
    """R with R' covariance R = I, leaving out the flat directions."""
    size = covariance.diagonal()
    scaled, scale = equilibrate(covariance, np.where(size > 0, size, np.inf))
    values, vectors = np.linalg.eigh(scaled)
    kept = values > flat * values[-1]
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])


def sandwich(bread: Any, meat: Any) -> Any:
    """bread meat bread', exactly symmetric, in NumPy or in JAX."""
    cov = bread @ meat @ bread.T
    cov += cov.T
    cov /= 2
    return cov
