"""The default regression, as a declared model with its estimate and errors."""

from typing import Any

import numpy as np

from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._core.declare.parameters import starting_at
from jaxscore._fits.outcome import Outcome
from jaxscore._matching.inference.sandwich import Errors
from jaxscore._matching.solvers.solution import Solution
from jaxscore._montecarlo.latent.rounds import Root
from jaxscore._regression.errors import normal_covariance
from jaxscore._regression.normal import fit_normal
from jaxscore._regression.null import observe_study
from jaxscore._regression.study import Study
from jaxscore._regression.varying import centred_normal, vary

_UNSETTLED = Message(
    Kind.NOT_CONVERGED,
    "The fit did not settle, so its effects are rough.",
    Phrase("pool rare parts with {select_parts}"),
)
SOLVER = "em"


def fit_default(study: Study, by_jackknife: bool, chunk_size: int | None, devices: Any) -> Outcome:
    """The outcome's model holds K at its estimate."""
    p = study.table.values.shape[1]
    model = vary(centred_normal(p).fix(K=0), ["mean"], study.design.columns)
    observed = observe_study(model, study, chunk_size, devices)
    fit = fit_normal(observed, study.design.with_intercept)

    intercept, *effects = fit.coefficients
    model = starting_at(model, [intercept, fit.K, *effects])
    is_free = np.arange(fit.coefficients.size) % p < p - 1  # the last part's are implied
    cov = normal_covariance(fit, study, by_jackknife)[np.ix_(is_free, is_free)]
    solution = Solution(fit.coefficients.ravel()[is_free], SOLVER, fit.converged, fit.steps)
    warnings = [_UNSETTLED] * (not fit.converged)
    errors = Errors(cov, kind="jackknife" if by_jackknife else "corrected sandwich")
    return Outcome.of_observations(model, observed, Root(solution, errors), warnings)
