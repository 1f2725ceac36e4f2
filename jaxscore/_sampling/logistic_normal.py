"""A logistic normal envelope for Aitchison's exp(-log(u)'K log(u) / 2 + alpha'log(u))."""

import numpy as np
from scipy.optimize import minimize

from jaxscore._montecarlo.sampling.rejection import Envelope
from jaxscore._sampling.logs import log_closure


def logistic_normal(K: np.ndarray, alpha: np.ndarray) -> Envelope | None:
    """In log-ratios y the density is a Gaussian times exp(-total logsumexp(y)).

    With total = sum(alpha) = 0 that is a logistic normal. With total > 0, logsumexp is bounded
    by its tangent at the mode. Otherwise there is no envelope.
    """
    total = alpha.sum()
    precisions, axes = np.linalg.eigh(K[:-1, :-1])
    if precisions[0] < _rounding(K) or total < -1e-7:
        return None
    root = np.pad((axes / np.sqrt(precisions)).T, [(0, 0), (0, 1)])

    def energy(x: np.ndarray) -> tuple[float, np.ndarray]:
        point = log_closure(x @ root)
        return x @ x / 2 - alpha @ point, x - root @ (alpha - total * np.exp(point))

    mode = log_closure(minimize(energy, np.zeros(len(root)), jac=True, method="L-BFGS-B").x @ root)
    weights = total * np.exp(mode)
    mean = root @ (alpha - weights)

    def propose(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        points = log_closure((mean + rng.standard_normal((size, len(root)))) @ root)
        return points, (points - mode) @ weights

    return propose


def check_precision(K: np.ndarray, alpha: np.ndarray) -> None:
    """Refuse a K under which some log-ratio runs off to infinity."""
    least = np.linalg.eigvalsh(K[:-1, :-1])[0]
    indefinite = least < -_rounding(K)
    if indefinite or (least < _rounding(K) and alpha.sum() < 1e-7):
        raise ValueError(
            "The density cannot be normalised: K in its term -log(u)'K log(u) / 2 is "
            f"{'indefinite' if indefinite else 'singular'}. Every eigenvalue of K but that of the "
            "constant vector must be positive."
        )


def _rounding(K: np.ndarray) -> float:
    return 1e-9 * max(np.abs(K).max(), 1)
