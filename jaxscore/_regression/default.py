"""The default regression, as a declared model with its estimate and errors."""

from typing import Any, NamedTuple

import numpy as np

from jaxscore._core.declare.parameters import starting_at
from jaxscore._core.engine.problem import Problem, Usage
from jaxscore._matching.solvers.solution import Solution
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.rounds import Root
from jaxscore._regression.errors import normal_covariance
from jaxscore._regression.normal import fit_normal
from jaxscore._regression.null import observe_study
from jaxscore._regression.study import Study
from jaxscore._regression.varying import centred_normal, vary
from jaxscore._support.messages import listing

_UNSETTLED = "The fit did not settle, so its effects are rough. Pool rare parts with select_parts."


class Solved(NamedTuple):
    """What `report_latent` takes."""

    problem: Problem
    observed: Observations
    root: Root
    warnings: list[str]


def fit_default(study: Study, by_jackknife: bool, chunk_size: int | None, devices: Any) -> Solved:
    """The problem's model holds K at its estimate."""
    p = study.table.values.shape[1]
    model = vary(centred_normal(p).fix(K=0), ["mean"], study.design.columns)
    observed = observe_study(model, study, chunk_size, devices)
    fit = fit_normal(observed, study.design.with_intercept)

    intercept, *effects = fit.coefficients
    model = starting_at(model, [intercept, fit.K, *effects])
    is_free = np.arange(fit.coefficients.size) % p < p - 1  # the last part's are implied
    cov = normal_covariance(fit, study, by_jackknife)[np.ix_(is_free, is_free)]
    solution = Solution(fit.coefficients.ravel()[is_free], "em", fit.converged, fit.steps)
    warnings = _unseen(study, observed) + [_UNSETTLED] * (not fit.converged)
    problem = Problem(model, observed.rows, observed.summary, Usage(0, 0, 0))
    return Solved(problem, observed, Root(solution, cov, None, None), warnings)  # type: ignore[arg-type]


def _unseen(study: Study, observed: Observations) -> list[str]:
    """A warning for the parts whose rows that have them cannot determine every coefficient."""
    design = study.design.with_intercept
    design = design / np.linalg.norm(design, axis=0)
    seen = (observed.values > 0).T
    lacking = [
        j for j, rows in enumerate(seen) if np.linalg.matrix_rank(design[rows]) < design.shape[1]
    ]
    warning = (
        "Never seen in some category, or in too few rows: "
        f"{listing(map(observed.rows.dataset.part, lacking))}. The sizes of such effects are "
        "rough, though tests hold. Pool rare parts with select_parts."
    )
    return [warning] if lacking else []
