"""The log-likelihood as pools of draws give it, and its maximum as far as they can be trusted.

    L(θ) = Σ_rows share log(constant of the posterior) - Σ_densities share log(model's constant)

The gradient is the mean of t over the posteriors less its mean under the model. Minus the Hessian
is the model's covariance of t less the posteriors', which is the information that was not seen.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxscore._matching.linalg import whitener
from jaxscore._montecarlo.likelihood.barrier import Barrier
from jaxscore._montecarlo.likelihood.kernels import Evaluator
from jaxscore._montecarlo.likelihood.pool import Pool, StatisticMoments

_MOST_STEPS = 15
_LEAST_EFFECTIVE = 0.5  # of the draws that a pool had at first; δ'Cov(t)δ is then about 0.7
_LEAST_INFORMATION = 0.02  # a smaller fraction of Cov(t) cannot be told from the noise of a pool
_LONGEST = 2.0  # step in the metric of Cov(t), for the line search to begin from
_HALVINGS, _REFINEMENTS = 30, 5
_QUADRATIC = 0.2  # a full step that gains what it promised, to this fraction, has found the top


class Derivatives(NamedTuple):
    moments: list[StatisticMoments]
    gradient: np.ndarray
    information: np.ndarray
    metric: np.ndarray  # the information if nothing were latent
    noise: np.ndarray


class LocalMaximum(NamedTuple):
    """`derivatives` are from the start of the last step. `gain` is the rise in L."""

    theta: np.ndarray
    is_cut_short: bool
    gain: float
    derivatives: Derivatives
    model_log_weights: np.ndarray


@dataclasses.dataclass(frozen=True)
class Surface:
    """`pools` has the model's first, which may be a `DeclaredPool`, and then those of the rows."""

    evaluator: Evaluator
    pools: list[Any]
    ridge: float
    barrier: Barrier | None
    barrier_weight: float

    def climb(self, start: np.ndarray) -> LocalMaximum:
        """Newton's method, until the importance weights grow too uneven."""
        theta, at = start, self._log_weights(start)
        limits = [
            p.concentration(w) / _LEAST_EFFECTIVE for p, w in zip(self.pools, at, strict=True)
        ]
        first = value = self._value(theta, at)
        for _ in range(_MOST_STEPS):
            derivatives = self._derivatives(theta, at)
            step, is_damped = _newton_step(derivatives)
            promised = step @ derivatives.gradient / 2
            length, at, reached, is_cut_short = self._search(theta, step, at, value, limits)
            theta, gained, value = theta + length * step, reached - value, reached
            as_promised = length == 1 and abs(gained - promised) <= _QUADRATIC * promised
            if is_cut_short or not length or (as_promised and not is_damped):
                break
            if promised < np.sum(derivatives.noise * whitener_squared(derivatives.metric)) / 100:
                break
        return LocalMaximum(theta, is_cut_short, value - first, derivatives, at[0])

    def _log_weights(self, theta: np.ndarray) -> list[np.ndarray]:
        return [pool.log_weights(self.evaluator, theta) for pool in self.pools]

    def _value(self, theta: np.ndarray, at: list[np.ndarray]) -> float:
        model, *rows = (pool.log_constant(w) for pool, w in zip(self.pools, at, strict=True))
        value = sum(rows) - model - self.ridge * theta @ theta / 2
        return value + self.barrier_weight * self.barrier.value(theta) if self.barrier else value

    def _derivatives(self, theta: np.ndarray, at: list[np.ndarray]) -> Derivatives:
        pairs = zip(self.pools[1:], at[1:], strict=True)
        model, rows = self.pools[0], [pool.moments(self.evaluator, theta, w) for pool, w in pairs]
        if isinstance(model, Pool):
            moments = [model.moments(self.evaluator, theta, at[0]), *rows]
        else:
            moments = [model.moments_beside(self.evaluator, theta, rows), *rows]
        gradient, penalty = -self.ridge * theta, self.ridge * np.eye(len(theta))
        if self.barrier:
            slope, curvature = self.barrier.derivatives(theta)
            gradient = gradient + self.barrier_weight * slope
            penalty += self.barrier_weight * curvature
        information = penalty.copy()
        for i, (pool, m) in enumerate(zip(self.pools, moments, strict=True)):
            sign = 1 if i else -1
            gradient = gradient + sign * pool.share @ m.means
            information -= sign * (m.covariance + m.curvature)
        noise = np.sum([m.residuals.T @ m.residuals for m in moments], axis=0)
        return Derivatives(moments, gradient, information, moments[0].covariance + penalty, noise)

    def _search(
        self,
        theta: np.ndarray,
        step: np.ndarray,
        at: list[np.ndarray],
        value: float,
        limits: list[float],
    ) -> tuple[float, list[np.ndarray], float, bool]:
        """The length of the step, the log weights and L there, and whether trust cut it short."""
        end = self._log_weights(theta + step)
        with np.errstate(invalid="ignore"):
            slopes = [np.nan_to_num(b - a, nan=0.0) for a, b in zip(at, end, strict=True)]

        def attempt(length: float) -> tuple[list[np.ndarray], float, bool]:
            if length == 1:
                there = end
            elif self.evaluator.affine:
                there = [a + length * slope for a, slope in zip(at, slopes, strict=True)]
                if not isinstance(self.pools[0], Pool):  # log Z is not linear in θ
                    there[0] = self.pools[0].log_weights(self.evaluator, theta + length * step)
            else:
                there = self._log_weights(theta + length * step)
            with np.errstate(invalid="ignore"):
                triples = zip(self.pools, there, limits, strict=True)
                trusted = all(pool.concentration(w) <= limit for pool, w, limit in triples)
                return there, self._value(theta + length * step, there), trusted

        best, too_far, length, is_cut_short = (0.0, at, value), 1.0, 1.0, False
        refinements = 0
        for _ in range(_HALVINGS):
            there, reached, trusted = attempt(length)
            if trusted and reached > best[2]:
                best = length, there, reached
            else:
                too_far, is_cut_short = length, reached > best[2]
            refinements += best[0] > 0
            if best[0] == 1 or refinements > _REFINEMENTS:
                break
            length = (best[0] + too_far) / 2
        return *best, is_cut_short


def whitener_squared(metric: np.ndarray) -> np.ndarray:
    root = whitener(metric)
    return root @ root.T


def observed_fractions(derivatives: Derivatives) -> tuple[np.ndarray, np.ndarray]:
    """The fraction of the information that was observed along each of some directions in θ."""
    root = whitener(derivatives.metric)
    fractions, vectors = np.linalg.eigh(root.T @ derivatives.information @ root)
    return fractions, root @ vectors


def _newton_step(derivatives: Derivatives) -> tuple[np.ndarray, bool]:
    """The step, and whether it was shortened."""
    fractions, directions = observed_fractions(derivatives)
    along = derivatives.gradient @ directions / np.maximum(np.abs(fractions), _LEAST_INFORMATION)
    shrink = min(1, _LONGEST / (np.linalg.norm(along) + np.finfo(float).tiny))
    return directions @ along * shrink, shrink < 1
