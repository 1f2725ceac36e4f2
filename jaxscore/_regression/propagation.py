"""Normal posteriors of log amounts, by expectation propagation (Minka, 2001).

A row's log amounts y have a normal density that is flat in their common level. Each cell speaks of
its own y_j alone: a count is Poisson with mean exp(y_j), which the flat level makes multinomial; a
measured value gives y_j; a limit bounds it. Each cell's likelihood is replaced by its site:
the normal factor that leaves the posterior mean and variance of y_j as the true one would.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, softmax

from jaxscore._montecarlo.latent.observations import Observations

_MEASURED = 1e12  # the precision that stands for an exact value
_DAMPING = 0.7  # all sites move at once, and a full step can oscillate
_NODES = np.linspace(-7, 6, 40)  # standard deviations; a zero leaves the longer tail on the left
_LEAST_SHRINKING = 1e-6  # of a variance, by one limit; further out the formula is rounding error
# A part that is never seen in some group would run off to minus infinity there. So each unseen cell
# is tied to its rough guess, with this precision over n: the whole table's ties weigh as much as
# one observation with a standard deviation of 2.
_TIE = 0.25


class Factors(NamedTuple):
    """(n, p): exp(shift y - precision y² / 2) for each cell."""

    precision: np.ndarray
    shift: np.ndarray


class Posteriors(NamedTuple):
    """Of each row's log amounts: the means (n, p), and the covariances (n, p, p)."""

    mean: np.ndarray
    cov: np.ndarray


class Sites:
    """The sites of a table's cells. `posteriors` uses them, and `refine` improves them."""

    def __init__(self, observed: Observations):
        self._observed = observed
        values = observed.values
        self.guess = np.log(observed.filled * _scale(observed))
        self.ties = np.where(values > 0, 0, _TIE / len(values))
        if observed.kind == "counts":
            precision = np.exp(self.guess)
        else:
            precision = np.where(values > 0, _MEASURED, 1.0 * (values == 0))
        self._factors = Factors(precision, precision * self.guess)

    @property
    def precision(self) -> np.ndarray:
        return self._factors.precision + self.ties

    def posteriors(self, mean: np.ndarray, K: np.ndarray) -> Posteriors:
        """Under the prior with these means, one a row, and the precision matrix K."""
        cov = np.linalg.inv(K + self.precision[:, None] * np.eye(len(K)))
        shift = mean @ K + self._factors.shift + self.ties * self.guess
        return Posteriors(np.einsum("nij,nj->ni", cov, shift), cov)

    def refine(self, posteriors: Posteriors) -> None:
        values, (precision, shift) = self._observed.values, self._factors
        mean, variance = posteriors.mean, np.einsum("nii->ni", posteriors.cov)
        if self._observed.kind == "counts":
            cells, evidence, match = np.ones(values.shape, bool), values, _given_count
        elif self._observed.limits is not None:
            cells, evidence, match = values == 0, self._observed.limits, _given_limit
        else:
            return
        mean, variance = mean[cells], variance[cells]
        factors = Factors(precision[cells], shift[cells])
        tilted_mean, tilted_variance = match(evidence[cells], mean, variance, factors)
        precision[cells] += _DAMPING * (1 / tilted_variance - 1 / variance)
        shift[cells] += _DAMPING * (tilted_mean / tilted_variance - mean / variance)
        precision.clip(0, out=precision)


def _scale(observed: Observations) -> np.ndarray:
    """What turns each row of `filled` back into the table's unit."""
    is_seen = observed.values > 0
    seen = np.sum(observed.values, axis=1, where=is_seen, keepdims=True)
    return seen / np.sum(observed.filled, axis=1, where=is_seen, keepdims=True)


def _given_count(
    value: np.ndarray, mean: np.ndarray, variance: np.ndarray, factors: Factors
) -> tuple[np.ndarray, np.ndarray]:
    """By quadrature, the moments with the count `value` in place of the site."""
    offset = np.sqrt(variance)[:, None] * _NODES
    slope = value - factors.shift + factors.precision * mean
    log_weight = offset * (slope[:, None] + factors.precision[:, None] * offset / 2)
    with np.errstate(over="ignore"):
        log_weight -= np.exp(mean[:, None] + offset) + _NODES**2 / 2
    weight = softmax(log_weight, axis=1)
    moved = weight @ _NODES
    shrinking = np.maximum(weight @ _NODES**2 - moved**2, (_NODES[1] - _NODES[0]) ** 2 / 12)
    return mean + moved * np.sqrt(variance), variance * shrinking


def _given_limit(
    value: np.ndarray, mean: np.ndarray, variance: np.ndarray, factors: Factors
) -> tuple[np.ndarray, np.ndarray]:
    """The moments of the cavity, the normal without the site, truncated at the limit `value`."""
    cavity_variance = 1 / (1 / variance - factors.precision)
    cavity_mean = cavity_variance * (mean / variance - factors.shift)
    z = (np.log(value) - cavity_mean) / np.sqrt(cavity_variance)
    mills = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
    shrinking = np.maximum(1 - mills * (mills + z), _LEAST_SHRINKING)
    return cavity_mean - mills * np.sqrt(cavity_variance), cavity_variance * shrinking
