"""Effects relative to the median part's, which few changed parts cannot move far.

With b the effects of a column on the centred log-ratios, they are b - median(b). That is not linear
in b, and the median is itself an estimate. So the error is that of b* - median(b*), for b* drawn
from the normal distribution of b: a parametric bootstrap.
"""

from typing import NamedTuple

import numpy as np

_DRAWS = 4000  # they give an error to about 1%
_CLEAR = 2.5  # standard errors of the median; one column in 80 is so far out by chance
_FELT = 0.5  # of a typical part's standard error; such a shift makes a test at 5% reject 8%


class Centred(NamedTuple):
    """`is_pulled` says whether the geometric mean has moved clearly against most parts."""

    estimate: np.ndarray
    stderr: np.ndarray
    median: float
    is_pulled: bool


def from_median(estimate: np.ndarray, cov: np.ndarray) -> Centred:
    variances, axes = np.linalg.eigh(cov)
    root = (
        axes * np.sqrt(variances.clip(0)) @ axes.T
    )  # the one root that no sign of an axis changes
    noise = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(estimate))) @ root
    draws = estimate + np.vstack([noise, -noise])
    medians, median = np.median(draws, axis=1), float(np.median(estimate))
    stderr = (draws - medians[:, None]).std(axis=0)
    is_pulled = abs(median) > max(_CLEAR * medians.std(), _FELT * np.median(stderr))
    return Centred(estimate - median, stderr, median, bool(is_pulled))
