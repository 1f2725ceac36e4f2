"""Whether the rows fall in modes that score matching cannot weigh.

It sees the slope of the density where the rows are. Raising one mode against another changes no
slope but in the valley between them, where there may be no row, and the sandwich does not show it.

With t = ∂(log f)/∂θ, a change v in θ moves the log odds of a mode by v'(the gap between the means
of t in it and outside it), and changes the shapes of the modes by the spread of v't within them.
So if D is Mahalanobis's distance across that gap, shapes give the log odds to about D / √n.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logit, logsumexp, softmax

from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import hosts
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.moves import describe, normalised
from jaxscore._matching.guards import basins
from jaxscore._matching.guards.basins import Landscape
from jaxscore._matching.guards.propriety import log_ratio_density

_UNSEEN = 2.0  # an error in the log odds at which a share of a half may be 0.02 or 0.98
_SURELY = 4  # standard errors
_MOST_PARAMETERS = 2000  # each takes a pass over the sample
_STEP = 1e-6  # for differences in θ
_LEAST_SPREAD = 1e-10  # of a statistic's variance, within the modes; less is rounding


class _Modes(NamedTuple):
    """The rows of the sample that lie about a mode, and for each the highest row there."""

    land: Landscape
    x: np.ndarray
    weights: np.ndarray
    summit: np.ndarray

    @property
    def is_in(self) -> np.ndarray:
        """(modes, rows)."""
        return self.summit == np.unique(self.summit)[:, None]


def check_shares(
    model: Model, rows: Rows, n: int, theta: np.ndarray, cov: np.ndarray | None
) -> list[Message]:
    sample, on_sphere = rows.dataset.sample, model.on == "sphere"
    x = _coordinates(hosts.concatenate(sample.rows.ravel()).reshape(-1, model.dim), on_sphere)
    weights, covariates = hosts.concatenate(sample.sample_weight), rows.some_covariates(1)

    def landscape(theta: np.ndarray) -> Landscape:
        at = functools.partial(log_ratio_density, rows, arrays_at(model, theta))
        return Landscape(functools.partial(at, covariates=covariates), on_sphere)

    found = None
    if modes := _modes(landscape(theta), x, weights):
        t = _statistics(lambda theta: landscape(theta).heights(modes.x), theta)
        # With covariates each row has its own shares, which cannot be counted.
        masses = (
            basins.log_masses(modes.land, modes.x, modes.summit) if covariates is None else None
        )
        found = _judged(modes, t, masses, n, cov if t.size else None)
    return [found] if (found := hosts.first(found)) else []


def _modes(land: Landscape, x: np.ndarray, weights: np.ndarray) -> _Modes | None:
    """None unless there are several."""
    if not basins.has_valley(land, x):
        return None
    land = basins.folded(land, x)
    if land.is_axial and not basins.has_valley(land, x):
        return None
    summit = basins.summits(land, x)
    kept = summit >= 0
    modes = _Modes(land, x[kept], weights[kept], (np.cumsum(kept) - 1)[summit[kept]])
    return modes if len(modes.is_in) > 1 else None


def _statistics(heights: Callable[[np.ndarray], np.ndarray], theta: np.ndarray) -> np.ndarray:
    """(rows, q): t by differences, so that nothing is compiled. It is empty if q is too large."""
    here, steps = heights(theta), _STEP * (1 + np.abs(theta))
    t = np.zeros((len(here), len(theta) if len(theta) <= _MOST_PARAMETERS else 0))
    for j in range(t.shape[1]):
        there = heights(theta + steps * (np.arange(len(theta)) == j))
        t[:, j] = np.where(there > -np.inf, there - here, 0) / steps[j]
    return t


def _judged(
    modes: _Modes, t: np.ndarray, masses: np.ndarray | None, n: int, cov: np.ndarray | None
) -> Message | None:
    """A share is doubted if shapes cannot give it, or it is further off than the errors allow."""
    is_in, weights = modes.is_in, modes.weights / modes.weights.sum()
    shares = is_in @ weights
    gaps = np.stack([t[own].mean(axis=0) - t[~own].mean(axis=0) for own in is_in])
    is_doubted = _squared_distances(t, is_in, gaps) > n * _UNSEEN**2
    if masses is not None:
        variance = weights @ weights / (shares * (1 - shares)) + masses[:, 1].sum()
        if cov is not None:
            variance += (gaps @ np.where(np.isinf(cov), 0, cov) * gaps).sum(axis=1)
        is_doubted |= (_log_odds(masses[:, 0]) - logit(shares)) ** 2 > _SURELY**2 * variance
    if not is_doubted.any():
        return None
    least = np.where(is_doubted, shares, np.inf).argmin()
    place = describe(modes.land.rows(modes.x[np.unique(modes.summit)[least]]), modes.land.on_sphere)
    mass = "" if masses is None else f", and {softmax(masses[:, 0])[least]:.2g} of the fitted mass"
    return Message(
        Kind.MODE_SHARES,
        f"The rows fall in {len(shares)} separate modes, and score matching cannot weigh one "
        f"against another. That near {place} has about {shares[least]:.2g} of the rows{mass}. Any "
        "estimate of their shares may be far off, whatever its standard error says.",
        Phrase("use {fit_likelihood}, which counts the rows in each"),
    )


def _coordinates(rows: np.ndarray, on_sphere: bool) -> np.ndarray:
    """Those of a `Landscape`. A zero is put at half the least that its part is seen at."""
    rows = normalised(rows, on_sphere)
    if on_sphere:
        return rows
    logs = np.log(np.where(rows > 0, rows, rows.min(axis=0, where=rows > 0, initial=1e-3) / 2))
    return logs - logs.mean(axis=1, keepdims=True)


def _squared_distances(t: np.ndarray, is_in: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """D² for each mode. With too few rows for a covariance, it is that of the best statistic."""
    scale = np.where(t.std(axis=0) > 0, t.std(axis=0), 1)
    within = (t - is_in.T @ (is_in @ t / is_in.sum(axis=1, keepdims=True))) / scale
    gaps, (n, q) = gaps / scale, t.shape
    if 2 * q > n:
        return (gaps**2 / (within.var(axis=0) + _LEAST_SPREAD)).max(axis=1)
    covariance = within.T @ within / n + _LEAST_SPREAD * np.eye(q)
    return (gaps * np.linalg.solve(covariance, gaps.T).T).sum(axis=1)


def _log_odds(log_masses: np.ndarray) -> np.ndarray:
    others = np.where(np.eye(len(log_masses), dtype=bool), -np.inf, log_masses)
    return log_masses - logsumexp(others, axis=1)
