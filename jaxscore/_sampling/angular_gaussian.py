"""An angular central Gaussian envelope for exp(eta'z + z'Az) on the sphere.

The method is that of Kent, Ganeiber and Mardia (2018).
"""

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from jaxscore._montecarlo.sampling.rejection import Envelope


def angular_gaussian(A: np.ndarray, eta: np.ndarray) -> Envelope:
    """Bound the density by a Bingham's, through t <= (c + t²/c) / 2 with t = eta'z, then that."""
    p = len(A)

    def bound(c: float) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-height, precisions and axes of an envelope height (z'Ωz)^(-p/2)."""
        values, axes = np.linalg.eigh(A + np.outer(eta, eta) / (2 * c))
        gaps = values[-1] - values
        b = brentq(lambda b: (1 / (b + 2 * gaps)).sum() - 1, 0.5, p + 1)
        return values[-1] + (c + b - p + p * np.log(p / b)) / 2, 1 + 2 * gaps / b, axes

    def log_mass(c: float) -> float:
        log_height, precisions, _ = bound(c)
        return log_height - np.log(precisions).sum() / 2

    best = minimize_scalar(log_mass, bounds=(0, np.linalg.norm(eta) + 1e-9), method="bounded")
    log_height, precisions, axes = bound(best.x)

    def propose(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        y = rng.standard_normal((size, p)) / np.sqrt(precisions)
        y /= np.linalg.norm(y, axis=1, keepdims=True)
        z = y @ axes.T
        return z, np.vecdot(z @ A + eta, z) + p / 2 * np.log(y**2 @ precisions) - log_height

    return propose
