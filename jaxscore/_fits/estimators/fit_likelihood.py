"""Maximum likelihood for any declared model."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from jaxscore._base.data.kinds import Reading
from jaxscore._base.errors import Phrase
from jaxscore._base.jax_settings import eager_call
from jaxscore._base.randomness import generator
from jaxscore._core.declare.model import Model
from jaxscore._fits.estimators.shrinking import shrunk
from jaxscore._fits.outcome import Outcome
from jaxscore._fits.reporting import report
from jaxscore._fits.result.fit import Fit
from jaxscore._matching.setup.inputs import Inputs, open_problem
from jaxscore._matching.shuffling import checked_shrink
from jaxscore._matching.solvers.choice import Settings
from jaxscore._montecarlo.latent.observations import observe
from jaxscore._montecarlo.latent.rounds import TOLERANCE, Budget, refuse_if_too_large
from jaxscore._montecarlo.likelihood.maximum import maximise

_WITHOUT_MATRICES = {
    "counts": Phrase('use {fit_counts} with {shrink="auto"}'),
    "censored": Phrase('use {fit_censored} with {shrink="auto"}'),
    **dict.fromkeys(["proportions", "directions"], Phrase("use {fit}")),
}


@eager_call
def fit_likelihood(
    model: Model,
    data: Any,
    *,
    init: Mapping[str, Any] | None = None,
    starts: int | Literal["auto"] = "auto",
    key: Any = 0,
    limits: Any = None,
    counts: bool | Literal["auto"] = "auto",
    ridge: float = 0.0,
    shrink: float | Literal["auto"] = 0,
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    precision: Literal["float64", "float32"] = "float64",
    tolerance: float = TOLERANCE,
    max_steps: int | None = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Fit:
    """Fit `model` by maximum likelihood. The estimate is always a density.

    With t = ∂(log f)/∂θ, it solves

        mean over rows of E[t | row] = E[t] under the model,

    so the fit matches the table's means of t even if the model is wrong. The right side comes from
    the model's `log_normaliser`, or up to four parts from quadrature, and then exact rows need no
    draws. Anything else comes from Markov chains. The errors are sandwich errors, with any Monte
    Carlo error added. The `Fit` also has `monte_carlo_error`, `log_likelihood` and `aic`.

    Args:
        data: As for `fit`, but held in memory. NaN in a table of amounts means "not measured".
        init: The parameters to start from. By default the model's own, or for the chains the score
            matching estimate, or a safe density if that is not one or is clearly less likely.
        starts: For a model that is not affine, how many climbs to take the best of: from the
            model's own starts, and then from others. "auto" makes further ones only if those fail.
        key: An int or a JAX key. The same key gives the same fit.
        limits: Detection limits, as for `fit_censored`. Zeros need them, unless they are counts.
        counts: Whether the rows are multinomial counts of a latent composition. "auto" takes whole
            numbers for counts, unless there are limits.
        ridge: Takes ridge |θ|² / 2 from the mean log-likelihood.
        shrink: As in `fit`. "auto" is the share that suits score matching on the same rows.
        precision: "float32" takes the chains' trajectories in single precision, for GPUs. Each is
            accepted or not in double, so the draws have the same distribution.
        tolerance: The Monte Carlo error to aim for, in standard errors. Time grows as its inverse
            square.
        max_steps: The most rounds of drawing, or with no draws, steps of Newton's method.

    The other arguments are those of `fit`.

    >>> import numpy as np
    >>> from jaxscore import models
    >>> random = np.random.default_rng(0)
    >>> table = random.multinomial(50, random.dirichlet([1, 2, 3], size=500))
    >>> (fit_likelihood(models.dirichlet(3), table).params["beta"] + 1).round()
    array([1., 2., 3.])
    """
    ridge, budget = Settings(ridge, starts=starts).ridge, Budget(tolerance, max_steps)
    shrink, rng = checked_shrink(shrink), generator(key)
    inputs = Inputs(data, sample_weight, covariates, groups, chunk_size, devices)
    observed = observe(model, inputs, Reading(counts, limits), open_problem).in_precision(precision)
    refuse_if_too_large(observed, _WITHOUT_MATRICES[observed.kind])
    table, share, errors = shrunk(model, observed, shrink, rng) if shrink else (observed, 0.0, None)
    climbs = None if starts == "auto" else int(starts)
    maximum = maximise(model, table, init, ridge, budget, rng, climbs, len(observed.values))
    root = maximum.root._replace(errors=errors or maximum.root.errors)
    return report(
        Outcome.of_observations(model, observed, root, maximum.warnings, maximum.remarks),
        "fit_likelihood",
        ridge=ridge,
        shrink=share,
        log_likelihood=maximum.log_likelihood.value,
        log_likelihood_error=maximum.log_likelihood.error,
        _log_normaliser=maximum.log_normaliser and tuple(maximum.log_normaliser),
    )
