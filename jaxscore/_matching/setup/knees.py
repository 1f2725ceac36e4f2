"""The weights for each part that "auto" takes, which bring it near the Cramér-Rao bound.

An estimator is efficient if its field solves Stein's equation for the statistic. For a part that is
gamma, and the statistic u, that is h = u. For log u, it is about u² log(1 / u) among the small
values and u among the large. One family has both, as the mean of u² / (u + c) over a range of c:

    h = scale u² log((u + high) / (u + low)) / (high - low).

Below `low` it is u² times a constant, as in the clr geometry, so it leaves no boundary term. The
scale gives h the mean Var(u), which a Stein kernel has. It balances rare parts against abundant.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.data.summary import ZERO, Summary
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.weight import ByInformation, PerPart, Weight
from jaxscore._core.engine import hosts
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.moves import normalised
from jaxscore._core.structure.analysis import takes_logarithms
from jaxscore._matching.guards.soundness import cancelled_nearby, faces_of
from jaxscore._matching.setup.problems import weighted_rows

# The range runs from this quantile of a part to this multiple of its mean. On random Dirichlet and
# pairwise models, the error changes by a few percent if either is halved or doubled.
_LOW_QUANTILE, _HIGH_OVER_MEAN = 0.02, 2.0
_FLAT_QUANTILE = 0.9  # a second weight with its knee here suits the terms of higher degree
_ROWS_A_PARAMETER = 12  # from here, a second weight gains more than its noise costs
_MOST_WORK = 1e6  # rows times parameters; up to here, a second weight takes under a second
_BINS_PER_DECADE, _DECADES = 20, 60  # fixed, so that quantiles do not depend on the rows' split
_LEAST_SPREAD = 1e-6  # of a part's mean, for one that does not vary
_BATCH_ENTRIES = 2**17


class _Margins(NamedTuple):
    """The weighted distribution of each part: `shares` is (p, bins), with bins at `centres`."""

    n: int
    shares: np.ndarray
    centres: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    def quantile(self, level: float) -> np.ndarray:
        return self.centres[(self.shares.cumsum(axis=1) < level * (1 - 1e-9)).sum(axis=1)]

    def expected(self, low: np.ndarray, high: np.ndarray, power: int) -> np.ndarray:
        """The mean of u^power times the unscaled h / u²."""
        slope = _per_square(self.centres, low[:, None], high[:, None])
        return (self.shares * self.centres**power * slope).sum(axis=1)


def knees(low: Any, high: Any, scale: Any) -> Weight:
    return PerPart.of(Weight(_knees, (low, high, scale), "knees"))


def efficient_weight(model: Model, rows: Rows, summary: Summary) -> Weight | None:
    """None where a scalar weight is as good, or is safer.

    That is on the sphere, with zeros, with terms steeper than log u, and where no weight is needed
    unless two can be combined. The noise of counts would pass for information in a combination.
    """
    if model.on == "sphere" or summary.rows_with_zero:
        return None
    q = rows.criterion.spec.layout.size
    is_plain = model.support is None and rows.dataset.covariates is None and not summary.is_counts
    may_combine = (
        is_plain
        and rows.criterion.structure.affine
        and _ROWS_A_PARAMETER * q <= summary.n <= _MOST_WORK / q
    )

    # The sqrt geometry, in the form that will probably be compiled anyway.
    is_likely = may_combine or takes_logarithms(rows.criterion.spec, rows.criterion.covariate_shape)
    zeros, ones = np.zeros(model.dim), np.ones(model.dim)
    plain = weighted_rows(rows, knees(zeros, zeros, ones), "auto")[0] if is_likely else rows
    faces = faces_of(model, plain)
    needs_none = faces.always_cancelled and cancelled_nearby(model, plain)
    if faces.steeper_than_power.any() or (needs_none and not may_combine):
        return None

    margins = _margins(rows)
    low, high = margins.quantile(_LOW_QUANTILE), _HIGH_OVER_MEAN * margins.mean
    curved = knees(low, high, margins.variance / margins.expected(low, high, 2))
    if needs_none:
        first, second = knees(zeros, zeros, margins.variance / margins.mean), curved
    else:
        knee = margins.quantile(_FLAT_QUANTILE)
        first, second = curved, knees(knee, knee, 1 / margins.expected(knee, knee, 0))
        if not faces_of(model, weighted_rows(rows, first, "auto")[0]).cancelled_in_limit:
            return None
    if may_combine and margins.n >= _ROWS_A_PARAMETER * q:
        return ByInformation.of([first, second])
    return None if needs_none else first


def _knees(u: jax.Array, low: Any, high: Any, scale: Any) -> jax.Array:
    return scale * u**2 * _per_square(u, low, high)


def _per_square(u: Any, low: Any, high: Any) -> Any:
    """The mean of 1 / (u + c), for c from `low` to `high`."""
    xp = np if isinstance(u, np.ndarray) else jnp
    width = xp.where(high > low, high - low, 1)
    return xp.where(high > low, xp.log1p(width / (u + low)) / width, 1 / (u + low))


def _margins(rows: Rows) -> _Margins:
    p, size = rows.dataset.dim, _BINS_PER_DECADE * _DECADES + 1
    n, counts, sums, squares = 0, np.zeros(p * size), np.zeros(p), np.zeros(p)
    for batch in rows.dataset.batches(max(1, _BATCH_ENTRIES // p)):
        u, weights = normalised(batch.rows, on_sphere=False), batch.sample_weight
        bins = (np.log10(np.maximum(u, ZERO)) + _DECADES) * _BINS_PER_DECADE
        cells = bins.astype(int) + size * np.arange(p)
        counts += np.bincount(cells.ravel(), weights.repeat(p), p * size)
        n, sums, squares = (
            n + int(np.count_nonzero(weights)),
            sums + weights @ u,
            squares + weights @ u**2,
        )
    n, counts, sums, squares = hosts.add_up((n, counts.reshape(p, size), sums, squares))
    total, used = sums.sum(), np.flatnonzero(counts.any(axis=0))
    mean, centres = sums / total, 10 ** ((used + 0.5) / _BINS_PER_DECADE - _DECADES)
    variance = np.maximum(squares / total - mean**2, (_LEAST_SPREAD * mean) ** 2)
    return _Margins(int(n), counts[:, used] / total, centres, mean, variance)
