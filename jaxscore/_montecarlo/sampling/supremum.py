"""An envelope for any density: a Dirichlet, or the uniform on the sphere, under a bound found
by search. `reject` raises the bound if a proposal exceeds it (Caffo, Booth and Davison, 2002).
"""

import numpy as np

from jaxscore._montecarlo.sampling.envelopes import log_gammas
from jaxscore._montecarlo.sampling.rejection import Envelope
from jaxscore._montecarlo.sampling.target import RowFunction, Target

_CLIMBERS = 32  # starts, so that several modes are climbed at once
_ROUNDS, _TRIES = 40, 64  # these bound the cost; `reject` mends a bound that falls short
_LOG10_STEPS = -4, 0.5  # from within a narrow mode to across the domain
_MARGIN = 0.05  # nats over the highest point found, which costs 5% of the proposals


def scatter(target: Target, alpha: np.ndarray, rng: np.random.Generator, size: int) -> np.ndarray:
    """Points from Dirichlet(alpha) on the simplex, or from the uniform on the sphere."""
    if target.on_sphere:
        return target.normalise(rng.standard_normal((size, target.dim)))
    return target.normalise(log_gammas(rng, alpha, size))


def empirical_envelope(
    target: Target, alpha: np.ndarray, probes: np.ndarray, rng: np.random.Generator
) -> Envelope:
    """Propose from `scatter`. A pilot may only graze a narrow mode, so climb from its best."""

    def log_ratio(points: np.ndarray) -> np.ndarray:
        return target.log_density(points) - _log_scatter(target, alpha, points)

    pilot = np.concatenate([probes, scatter(target, alpha, rng, target.batch)])
    maxima = climb(target, log_ratio, most_promising(target, alpha, pilot), rng)
    bound = log_ratio(maxima).max() + _MARGIN

    def propose(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        points = scatter(target, alpha, rng, size)
        values = target.checked_log_density(points)
        return points, values - _log_scatter(target, alpha, points) - bound

    return propose


def most_promising(target: Target, alpha: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The few points at which the target most exceeds the density of `scatter`."""
    log_ratios = target.checked_log_density(points) - _log_scatter(target, alpha, points)
    return points[np.argsort(-log_ratios)[:_CLIMBERS]]


def climb(
    target: Target, height: RowFunction, points: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Move each point uphill by random steps of all sizes, which jumps and plateaus do not stop."""
    count, tries = len(points), min(_TRIES, target.batch // len(points))
    for _ in range(_ROUNDS):
        sizes = 10 ** rng.uniform(*_LOG10_STEPS, (count, tries, 1))
        sizes[:, 0] = 0  # staying put is one of the tries, so no point descends
        steps = sizes * rng.standard_normal((count, tries, target.dim))
        moved = target.normalise(points[:, None] + steps)
        heights = height(moved.reshape(-1, target.dim)).reshape(count, tries)
        points = moved[np.arange(count), np.where(heights < np.inf, heights, -np.inf).argmax(1)]
    return points


def _log_scatter(target: Target, alpha: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.zeros(len(points)) if target.on_sphere else target.floored(points) @ alpha
