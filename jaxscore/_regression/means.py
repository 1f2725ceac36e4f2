"""The mean point at given covariates, and its error, from draws.

With t = ∂(log f)/∂θ, the derivative of E[u] in θ is Cov(u, t). The delta method does the rest.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxscore._base.jax_settings import double_precision
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import curvature
from jaxscore._matching.setup.inputs import Inputs, open_rows
from jaxscore._montecarlo.sampling.sample import sample
from jaxscore._regression.normal import centred

_DRAWS = 40_000


class Mean(NamedTuple):
    """`variance` is what the error of θ leaves out."""

    value: np.ndarray
    derivative: np.ndarray
    variance: np.ndarray


def mean_at(
    model: Model, params: Mapping[str, Any], x: np.ndarray, spread_from: int | None, key: Any
) -> Mean:
    """`spread_from` is the number of units behind a covariance of log-ratios that is not in θ."""
    draws, t = draws_and_statistics(model, params, _DRAWS, np.tile(x, (_DRAWS, 1)), key)
    deviations = draws - draws.mean(axis=0)
    variance = deviations.var(axis=0) / _DRAWS
    if spread_from is not None:
        variance += _through_spread(draws, deviations) / spread_from
    return Mean(draws.mean(axis=0), deviations.T @ t.T / _DRAWS, variance)


def draws_and_statistics(
    model: Model, params: Mapping[str, Any], count: int, covariates: np.ndarray | None, key: Any
) -> tuple[np.ndarray, np.ndarray]:
    """(count, p) draws, and their (q, count) statistics t."""
    draws = sample(model, params, count, key=key, covariates=covariates)
    with double_precision():
        rows = open_rows(model, Inputs.plain(draws, covariates))[0]
        chunks = rows.each(
            curvature.statistics, rows.criterion.row_cost, arrays_at(model, model.pack(params))
        )
        return draws, np.hstack(list(chunks))


def _through_spread(draws: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """n Var E[u_j] from a covariance of n normal rows: |Cov(u_j, zz')|² / 2, for white z."""
    logs = centred(np.log(np.maximum(draws, np.finfo(float).tiny)))[:, :-1]
    z = np.linalg.qr(logs - logs.mean(axis=0))[0]
    return np.array([((z.T * deviation @ z) ** 2).sum() / 2 for deviation in deviations.T])
