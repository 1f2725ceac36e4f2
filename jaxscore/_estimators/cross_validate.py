"""Comparing models by their objective on rows that they were not fitted to."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import jax
import numpy as np

from jaxscore._declare.checks import takes_covariates
from jaxscore._declare.model import Model
from jaxscore._declare.parameters import spec_of
from jaxscore._declare.weight import WeightFunction
from jaxscore._inference.sandwich import sandwich_errors
from jaxscore._results.comparison import Comparison
from jaxscore._selection.folds import assign_folds
from jaxscore._selection.held_out import held_out_objective, named_rivals, paired_differences
from jaxscore._selection.scoring import scoring_problems
from jaxscore._setup.inputs import Inputs, open_problem
from jaxscore._setup.weighting import set_up_and_solve
from jaxscore._solvers.choice import Settings
from jaxscore._support.messages import warn
from jaxscore._validity.verification import check_estimate, check_objective


def cross_validate(
    models: Model | Sequence[Model] | Mapping[str, Model],
    data: Any,
    *,
    folds: int = 5,
    key: Any = 0,
    weight: WeightFunction | Literal["auto"] = "auto",
    geometry: str = "auto",
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    ridge: float = 0.0,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Comparison:
    """Compare models by their mean held-out objective. Lower is better.

    Up to a constant, that estimates each model's Fisher divergence from the truth, so it needs no
    normalising constant. Each model is fitted as `fit` would fit it, and all are scored alike.
    A `weight` that you name scores them too; "auto" scores them under one that vanishes only at
    the edges of their supports and at their singularities. A named weight is used in the
    geometry of the fits if you name that too, or if the weight vanishes on every face. Otherwise
    compositions are scored in "clr", which stays finite at zeros. Groups are kept within one
    fold, and `covariates` go to the models that take them.

    The columns are the `objective`, its `difference` from the best, and the `stderr` of that.

    >>> import numpy as np
    >>> from jaxscore import models
    >>> u = np.random.default_rng(0).dirichlet([1, 2, 3], size=500)
    >>> rivals = {"dirichlet": models.dirichlet(3), "gaussian": models.truncated_gaussian(3)}
    >>> cross_validate(rivals, u).best
    'dirichlet'
    """
    rivals = named_rivals(models, covariates)
    settings, scores = Settings(ridge, stderr=False), []
    with jax.enable_x64(True):
        fits = {}
        for name, model in rivals.items():
            own = covariates if takes_covariates(spec_of(model)) else None
            inputs = Inputs(data, sample_weight, own, groups, chunk_size, devices)
            rows, summary = open_problem(model, inputs)
            fits[name] = set_up_and_solve(model, rows, summary, weight, geometry, settings)
        fold_of = assign_folds(rows, folds, key)
        scorings = scoring_problems([fit.problem for fit in fits.values()], weight, geometry)
        for (name, fit), scoring in zip(fits.items(), scorings, strict=True):
            theta = fit.solution.theta
            errors = sandwich_errors(fit.problem, fit.solution, Settings(ridge))
            breaks, _ = check_estimate(fit.problem, theta, errors.inverse, errors.cov)
            breaks = breaks or check_objective(scoring, theta)
            values, more = held_out_objective(name, fit.problem, scoring, fold_of, folds, settings)
            scores.append(values)
            for warning in dict.fromkeys(fit.warnings + breaks + more):
                warn(f"Model {name!r}: {warning}")
        means, differences, stderr = paired_differences(np.stack(scores), rows)
    columns = {"objective": means, "difference": differences, "stderr": stderr}
    title = f"Held-out objective over {folds} folds, under {scoring.criterion.geometry.name}"
    return Comparison(title, tuple(rivals), columns, tuple(rivals)[means.argmin()])
