"""The normalised likelihood of rows under a fitted model."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from jaxscore._base.data.kinds import Reading
from jaxscore._base.jax_settings import eager_call
from jaxscore._core.declare.model import Model
from jaxscore._fits.result.fit import Fit, fitted
from jaxscore._matching.setup.inputs import Inputs


@eager_call
def log_likelihood(
    fit: Fit | Model,
    data: Any,
    *,
    key: Any = 0,
    params: Mapping[str, Any] | None = None,
    limits: Any = None,
    counts: bool | Literal["auto"] = "auto",
    covariates: Any = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> np.ndarray:
    """The normalised log-likelihood of each row, for any fit that is a density.

    For counts it is the log-probability, multinomial coefficient included. For proportions it is
    the log-density of the first p - 1 parts, and for directions that over surface area. For a
    censored row it is the log-density of the measured parts, closed among themselves, jointly with
    the others being below their limits. A row outside the model's support has -inf.
    The constant is found as in `fit_likelihood`, with no draws where none are needed.

    Args:
        fit: A `Fit`, or a `Model` together with `params`.
        data: The rows fitted, or held-out ones. Named columns are matched to the fit's by name.

    The other arguments are those of `fit_likelihood`. Unless `counts` or `limits` say otherwise,
    whole numbers and zeros are taken as the fit took them.

    >>> from jaxscore import models
    >>> flat = log_likelihood(models.dirichlet(3), [[1, 2, 0], [0, 1, 1]], params={"beta": 0})
    >>> (1 / np.exp(flat)).round().tolist()  # the numbers of ways to split 3 and 2 counts
    [10.0, 6.0]
    """
    density = fitted(fit, params)
    inputs = Inputs(data, None, covariates, None, chunk_size, devices)
    return density.log_likelihood(density.observe(inputs, Reading(counts, limits)), key)
