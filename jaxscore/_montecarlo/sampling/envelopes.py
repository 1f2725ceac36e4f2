"""The Dirichlet, and a scaled Dirichlet envelope for ∏ u^(alpha - 1) exp(u'Su)."""

import numpy as np
import scipy  # its optimize is slow to import, and so loads on first use

from jaxscore._montecarlo.sampling.rejection import Envelope
from jaxscore._sampling.logs import log_closure


def log_gammas(rng: np.random.Generator, alpha: np.ndarray, size: int) -> np.ndarray:
    """Logs of Gamma(alpha) draws, as Gamma(alpha + 1) U^(1/alpha), which cannot underflow."""
    shape = (size, len(alpha))
    return np.log(rng.standard_gamma(alpha + 1, shape)) - rng.standard_exponential(shape) / alpha


def scaled_dirichlet(S: np.ndarray, alpha: np.ndarray) -> Envelope:
    """Propose gammas of unequal rates, closed: a density of ∏ u^(alpha - 1) / (rates'u)^total.

    Two bounds make it an envelope. u'Su is below a tangent plane of a concave majorant, which
    is a constant minus t = rates'u; and exp(-t) t^total is greatest at t = total. They hold for
    any tangent point, and are tightest at the mode. When S = 0 every proposal is accepted.
    """
    concave = _concave_majorant(S)
    mode = pairwise_mode(concave, alpha)
    plane = 2 * concave @ mode - mode @ concave @ mode
    total, drop = alpha.sum(), plane.max() - plane
    least_rate = scipy.optimize.brentq(
        lambda r: (alpha / (r + drop)).sum() - 1, alpha.min() / 2, 2 * total
    )
    rates = least_rate + drop

    def propose(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        points = log_closure(log_gammas(rng, alpha, size) - np.log(rates))
        u = np.exp(points)
        t = u @ rates / total
        return points, np.vecdot(u @ S - plane, u) + total * (1 - t + np.log(t))

    return propose


def pairwise_mode(S: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """The maximum of a concave u'Su + alpha'log(u) on the simplex, by Newton's method."""
    u = alpha / alpha.sum()
    for _ in range(200):
        # Solving for the relative change keeps the system well scaled when parts are tiny.
        curvature = np.diag(alpha) - 2 * S * np.outer(u, u)
        system = np.block([[curvature, u[:, None]], [u, 0]])
        change = np.linalg.solve(system, np.append(2 * u * (S @ u) + alpha, 0))[:-1]
        u = u * (1 + change / max(1, -change.min() / 0.9))
        if np.abs(change).max() < 1e-8:
            break
    return u / u.sum()


def _concave_majorant(S: np.ndarray) -> np.ndarray:
    """Replace the convex part of u'Su by the plane through its values at the vertices."""
    centring = np.eye(len(S)) - 1 / len(S)
    values, vectors = np.linalg.eigh(centring @ S @ centring)
    convex = vectors * np.maximum(values, 0) @ vectors.T
    return S - convex + np.add.outer(convex.diagonal(), convex.diagonal()) / 2
