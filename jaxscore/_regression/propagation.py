"""Normal posteriors of log amounts, by expectation propagation (Minka, 2001).

A row's log amounts y have a normal density that is flat in their common level. Each cell speaks of
its own y_j alone: a count is Poisson with mean exp(y_j), which the flat level makes multinomial; a
measured value gives y_j; a limit bounds it. Each cell's likelihood is replaced by its site:
the normal factor that leaves the posterior mean and variance of y_j as the true one would.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.special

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

    precision: Any
    shift: Any


class Cells(NamedTuple):
    """(n, p): what a table says of each cell, as `counts`, as `limits` on its zeros, or neither.

    A cell with no limit has NaN for one.
    """

    guess: Any
    ties: Any
    counts: Any
    limits: Any

    def with_ties(self, sites: Factors) -> Factors:
        return Factors(sites.precision + self.ties, sites.shift + self.ties * self.guess)


def first_sites(observed: Observations) -> tuple[Cells, Factors]:
    values, guess = observed.values, np.log(observed.filled * _scale(observed))
    cells = Cells(guess, np.where(values > 0, 0, _TIE / len(values)), None, None)
    if observed.kind == "counts":
        return cells._replace(counts=values), Factors(np.exp(guess), np.exp(guess) * guess)
    if observed.limits is not None:
        cells = cells._replace(limits=np.where(values == 0, observed.limits, np.nan))
    precision = np.where(values > 0, _MEASURED, 1.0 * (values == 0))
    return cells, Factors(precision, precision * guess)


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def refined(cells: Cells, sites: Factors, mean: Any, variance: Any) -> Factors:
    """The sites after one step, given the posterior moments that they led to."""
    xp = mean.__array_namespace__()
    if cells.counts is not None:
        tilted_mean, tilted_variance = _given_count(cells.counts, mean, variance, sites)
    elif cells.limits is not None:
        tilted = xp.stack(_given_limit(cells.limits, mean, variance, sites))
        tilted_mean, tilted_variance = xp.where(
            xp.isnan(cells.limits), xp.stack([mean, variance]), tilted
        )
    else:
        return sites
    precision = sites.precision + _DAMPING * (1 / tilted_variance - 1 / variance)
    shift = sites.shift + _DAMPING * (tilted_mean / tilted_variance - mean / variance)
    return Factors(precision.clip(0), shift)


def _scale(observed: Observations) -> np.ndarray:
    """What turns each row of `filled` back into the table's unit."""
    is_seen = observed.values > 0
    seen = np.sum(observed.values, axis=1, where=is_seen, keepdims=True)
    return seen / np.sum(observed.filled, axis=1, where=is_seen, keepdims=True)


def _given_count(value: Any, mean: Any, variance: Any, factors: Factors) -> tuple[Any, Any]:
    """By quadrature, the moments with the count `value` in place of the site."""
    xp = mean.__array_namespace__()
    offset = xp.sqrt(variance)[..., None] * _NODES
    slope = value - factors.shift + factors.precision * mean
    log_weight = offset * (slope[..., None] + factors.precision[..., None] * offset / 2)
    log_weight -= xp.exp(mean[..., None] + offset) + _NODES**2 / 2
    weight = xp.exp(log_weight - log_weight.max(axis=-1, keepdims=True))
    total, first, second = xp.moveaxis(weight @ _NODES[:, None] ** np.arange(3), -1, 0)
    moved = first / total
    shrinking = xp.maximum(second / total - moved**2, (_NODES[1] - _NODES[0]) ** 2 / 12)
    return mean + moved * xp.sqrt(variance), variance * shrinking


def _given_limit(value: Any, mean: Any, variance: Any, factors: Factors) -> tuple[Any, Any]:
    """The moments of the cavity, the normal without the site, truncated at the limit `value`."""
    xp = mean.__array_namespace__()
    log_ndtr: Any = scipy.special.log_ndtr if xp is np else jax.scipy.special.log_ndtr
    cavity_variance = 1 / (1 / variance - factors.precision)
    cavity_mean = cavity_variance * (mean / variance - factors.shift)
    z = (xp.log(value) - cavity_mean) / xp.sqrt(cavity_variance)
    mills = xp.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
    shrinking = xp.maximum(1 - mills * (mills + z), _LEAST_SHRINKING)
    return cavity_mean - mills * xp.sqrt(cavity_variance), cavity_variance * shrinking
