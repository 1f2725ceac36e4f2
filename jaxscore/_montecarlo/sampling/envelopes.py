"""Envelopes for rejection sampling that are proven for a family of densities.

On the simplex the families are ∏ u^(alpha - 1) exp(u'Su), and Aitchison's
exp(-log(u)'K log(u) / 2 + alpha'log(u)). On the sphere it is exp(eta'z + z'Az), whose angular
central Gaussian envelope is that of Kent, Ganeiber and Mardia (2018).
"""

import numpy as np
import scipy  # its optimize is slow to import, and so loads on first use
from scipy.optimize import brentq, minimize, minimize_scalar

from jaxscore._base.errors import NotADensity
from jaxscore._core.geometry.moves import log_closure
from jaxscore._montecarlo.sampling.rejection import Envelope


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


def truncated_gaussian(S: np.ndarray, alpha: np.ndarray) -> Envelope | None:
    """For a concave u'Su and no negative beta. Each beta log(u) is bounded by its tangent at the
    mode, and what leaves the simplex is rejected.
    """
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
        raise NotADensity(
            "The density cannot be normalised: K in its term -log(u)'K log(u) / 2 is "
            f"{'indefinite' if indefinite else 'singular'}. Every eigenvalue of K but that of "
            "the constant vector must be positive."
        )


def _rounding(K: np.ndarray) -> float:
    return 1e-9 * max(np.abs(K).max(), 1)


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


def von_mises_fisher(A: np.ndarray, eta: np.ndarray) -> Envelope | None:
    """Serve exp(eta'z + z'Az) when z'Az is constant and there is a mean direction."""
    concentration = np.linalg.norm(eta)
    if np.ptp(np.linalg.eigvalsh(A)) > 1e-7 or concentration < 1e-3:
        return None
    from scipy.stats import vonmises_fisher  # slow to import

    law = vonmises_fisher(eta / concentration, concentration)
    return lambda rng, size: (law.rvs(size, random_state=rng), np.zeros(size))
