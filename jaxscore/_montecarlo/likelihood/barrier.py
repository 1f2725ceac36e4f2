"""Keeping the model a density, where the likelihood would carry it over the edge.

Every exponent alpha = beta + 1 must be positive, and so must a precision of the log-ratios. Past
that edge the constant is infinite, but the mass is so far out that no draw shows it. So their
logarithms are added to the likelihood, with a weight too small to move an interior maximum.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxscore._core.geometry.tails import face_exponents, face_points, tail_points, tail_precision
from jaxscore._montecarlo.likelihood.kernels import Evaluator

WEIGHT = 0.25  # over n; it moves an interior maximum by 0.35 / √n of a standard error
_PRESENT = 1e-10  # a direction with less of the largest curvature than this has none


class Barrier(NamedTuple):
    """Matrices `constant + θ'slopes` to keep positive, one for each of a few rows of covariates."""

    constant: np.ndarray
    slopes: np.ndarray

    def value(self, theta: np.ndarray) -> float:
        values = np.linalg.eigvalsh(self._matrices(theta))
        return np.log(values).sum(axis=1).mean() if values.min() > 0 else -np.inf

    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient, and minus the Hessian."""
        whiten = np.linalg.inv(np.linalg.cholesky(self._matrices(theta)))
        whitened = whiten @ self.slopes @ whiten.swapaxes(1, 2)
        flat = whitened.reshape(len(theta), -1)
        return np.einsum("akii->a", whitened) / len(whiten), flat @ flat.T / len(whiten)

    def _matrices(self, theta: np.ndarray) -> np.ndarray:
        return self.constant + np.tensordot(theta, self.slopes, 1)


def barrier_at(evaluator: Evaluator, theta: np.ndarray, covariates: Any) -> Barrier | None:
    """Exact for an affine model. For any other it has only the exponents, to first order."""
    if evaluator.spec.on == "sphere":
        return None
    p, count = evaluator.spec.dim, 1 if covariates is None else len(covariates)

    def value_and_slopes(points: np.ndarray) -> np.ndarray:
        """(1 + q, covariates, points). A point outside the support is NaN."""
        each = None if covariates is None else covariates.repeat(len(points), axis=0)
        points = np.tile(points, (count, 1))
        values = evaluator.values(theta, points, each)
        t = evaluator.statistics(theta, points, each, np.ones(len(points)), 1).sums
        both = np.where(np.isfinite(values), np.vstack([values, t.T]), np.nan)
        return both.reshape(1 + len(theta), count, -1)

    exponents = face_exponents(value_and_slopes(face_points(p)))
    reached = np.isfinite(exponents).all(axis=(0, 1))
    matrices = exponents[..., reached, None] * np.eye(reached.sum())
    if evaluator.affine:
        precisions = tail_precision(value_and_slopes(tail_points(p)), p)
        # The quadratic form may involve only some of the parts.
        sizes, axes = np.linalg.eigh((precisions[1:] @ precisions[1:]).sum(axis=(0, 1)))
        if sizes[-1] > 0:
            axes = axes[:, sizes > _PRESENT * sizes[-1]]
            matrices = _block_diagonal(matrices, axes.T @ precisions @ axes)
    if not matrices[1:].any():
        return None
    return Barrier(matrices[0] - np.tensordot(theta, matrices[1:], 1), matrices[1:])


def _block_diagonal(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    corner = np.zeros((*first.shape[:-1], second.shape[-1]))
    return np.block([[first, corner], [corner.swapaxes(-1, -2), second]])
