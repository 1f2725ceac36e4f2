"""A Gaussian envelope for ∏ u^beta exp(u'Su), when u'Su is concave and no beta is negative."""

import numpy as np

from jaxscore._montecarlo.sampling.envelopes import pairwise_mode
from jaxscore._montecarlo.sampling.rejection import Envelope


def truncated_gaussian(S: np.ndarray, alpha: np.ndarray) -> Envelope | None:
    """Bound each beta log(u) by its tangent at the mode, and reject what leaves the simplex."""
    beta = alpha - 1
    edges = np.eye(len(S))[:-1] - np.eye(len(S))[-1]
    precisions, axes = np.linalg.eigh(-2 * edges @ S @ edges.T)
    if beta.min() < -1e-9 or precisions[0] < 1e-6:
        return None
    root = (axes / np.sqrt(precisions)).T @ edges
    mode = pairwise_mode(S, alpha)
    mean = mode + root.T @ root @ (2 * S @ mode + beta / mode)

    def propose(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        u = mean + rng.standard_normal((size, len(root))) @ root
        inside = (u > 0).all(axis=1)
        u = np.where(inside[:, None], u, mode)
        points = np.log(u)
        return points, np.where(inside, (points - np.log(mode) + 1 - u / mode) @ beta, -np.inf)

    return propose
