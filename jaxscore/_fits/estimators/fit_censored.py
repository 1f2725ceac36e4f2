"""Score matching for values that are below a detection limit, or were not measured."""

from collections.abc import Sequence
from typing import Any, Literal

from jaxscore._base.data.kinds import Reading
from jaxscore._base.jax_settings import eager_call
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.weight import WeightFunction
from jaxscore._fits.estimators.by_posterior import Averaging
from jaxscore._fits.result.fit import Fit
from jaxscore._matching.setup.inputs import Inputs, open_problem
from jaxscore._montecarlo.latent.observations import observe
from jaxscore._montecarlo.latent.rounds import TOLERANCE, Budget


@eager_call
def fit_censored(
    model: Model,
    data: Any,
    *,
    limits: Any = None,
    key: Any = 0,
    weight: WeightFunction | Literal["auto"] = "auto",
    geometry: str = "auto",
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    shrink: float | Literal["auto"] = 0,
    stderr: bool | Literal["auto"] = "auto",
    precision: Literal["float64", "float32"] = "float64",
    tolerance: float = TOLERANCE,
    max_steps: int | None = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Fit:
    """Fit `model` by score matching, where 0 means "below its limit" and NaN "not measured".

    Nothing is substituted. A row gives the ratios of its measured parts, and bounds on those below
    their limits. The fit solves mean E[∇J(u; θ) | row; θ] = 0, by drawing u given each row.

    Args:
        data: One table of amounts or proportions, all in one unit.
        limits: In the table's unit: a number, one a part (a list, or a dict or Series by name), or
            one a cell. "smallest" is each part's smallest measured value. By default, those that
            `read_table` found in the file.
        shrink, stderr: As in `fit_counts`.
        key, precision, tolerance, max_steps: As in `fit_likelihood`.

    The other arguments are those of `fit`.

    >>> import numpy as np
    >>> from jaxscore import models
    >>> u = np.random.default_rng(0).dirichlet([1, 2, 3], size=2000)
    >>> fit = fit_censored(models.dirichlet(3), np.where(u < 0.05, 0, u), limits=0.05)
    >>> (fit.params["beta"] + 1).round()
    array([1., 2., 3.])
    """
    averaging = Averaging(weight, geometry, shrink, stderr, Budget(tolerance, max_steps), key)
    inputs = Inputs(data, sample_weight, covariates, groups, chunk_size, devices)
    observed = observe(model, inputs, Reading(False, limits), open_problem).in_precision(precision)
    return averaging.fit(model, observed, "fit_censored")
