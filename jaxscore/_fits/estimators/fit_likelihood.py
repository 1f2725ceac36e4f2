"""Maximum likelihood for any declared model."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from jaxscore._base.jax_settings import double_precision
from jaxscore._base.randomness import generator
from jaxscore._core.declare.model import Model
from jaxscore._core.engine.problem import Problem, Usage
from jaxscore._likelihood.maximum import maximise
from jaxscore._matching.guards.propriety import check_propriety
from jaxscore._matching.setup.inputs import Inputs, open_problem
from jaxscore._matching.solvers.choice import Settings
from jaxscore._montecarlo.latent.observations import observe
from jaxscore._montecarlo.latent.rounds import TOLERANCE, Budget
from jaxscore._results.fit import Fit
from jaxscore._results.latent import report_latent


def fit_likelihood(
    model: Model,
    data: Any,
    *,
    init: Mapping[str, Any] | None = None,
    key: Any = 0,
    limits: Any = None,
    counts: bool | Literal["auto"] = "auto",
    ridge: float = 0.0,
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    tolerance: float = TOLERANCE,
    max_steps: int | None = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Fit:
    """Fit `model` by Monte Carlo maximum likelihood. The estimate is always a density.

    With t = ∂(log f)/∂θ, it solves

        mean over rows of E[t | row] = E[t] under the model,

    so the fit matches the table's means of t even if the model is wrong. Both sides come from
    Markov chains. The errors are sandwich errors, with the Monte Carlo error added. The `Fit` also
    has `monte_carlo_error`, `log_likelihood` and `aic`.

    Args:
        data: As for `fit`, but held in memory. NaN in a table of amounts means "not measured".
        init: The parameters to start from. By default the score matching estimate, or a safe
            density if that is not one or is clearly less likely.
        key: An int or a JAX key. The same key gives the same fit.
        limits: Detection limits, as for `fit_censored`. Zeros need them, unless they are counts.
        counts: Whether the rows are multinomial counts of a latent composition. "auto" takes whole
            numbers for counts, unless there are limits.
        ridge: Takes ridge |θ|² / 2 from the mean log-likelihood.
        tolerance: The Monte Carlo error to aim for, in standard errors. Time grows as its inverse
            square.
        max_steps: The most rounds of drawing.

    The other arguments are those of `fit`.

    >>> import numpy as np
    >>> from jaxscore import models
    >>> random = np.random.default_rng(0)
    >>> table = random.multinomial(50, random.dirichlet([1, 2, 3], size=500))
    >>> (fit_likelihood(models.dirichlet(3), table).params["beta"] + 1).round()
    array([1., 2., 3.])
    """
    ridge, budget = Settings(ridge).ridge, Budget(tolerance, max_steps)
    inputs = Inputs(data, sample_weight, covariates, groups, chunk_size, devices)
    with double_precision():
        observed = observe(model, inputs, counts, limits, open_problem)
        maximum = maximise(model, observed, init, ridge, budget, generator(key))
        fit = report_latent(
            Problem(model, observed.rows, observed.summary, Usage(0, 0, 0)),
            observed,
            maximum.root,
            maximum.warnings,
            maximum.remarks,
            checks=[check_propriety],  # the likelihood knows where its mass is
            method="fit_likelihood",
            ridge=ridge,
            log_likelihood=maximum.log_likelihood.value,
            log_likelihood_error=maximum.log_likelihood.error,
            _log_normaliser=maximum.log_normaliser and tuple(maximum.log_normaliser),
        )
    return dataclasses.replace(fit, geometry="none")
