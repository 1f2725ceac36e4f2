"""Comparing models by their objective or their likelihood, on rows that they were not fitted to."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from jaxscore._base.data.kinds import Reading
from jaxscore._base.errors import BadArgument, Kind, Message, Phrase
from jaxscore._base.jax_settings import eager_call
from jaxscore._base.messages import unknown, warn
from jaxscore._core.declare.checks import takes_covariates
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import spec_of
from jaxscore._core.declare.weight import WeightFunction
from jaxscore._fits.comparing.comparison import Comparison
from jaxscore._fits.comparing.held_out import (
    held_out_likelihood,
    held_out_objective,
    named_rivals,
    paired_differences,
    scoring_problems,
)
from jaxscore._fits.outcome import Outcome
from jaxscore._fits.reporting import findings
from jaxscore._matching.guards.thin_sets import check_thin_set
from jaxscore._matching.guards.verification import check_objective
from jaxscore._matching.inference.sandwich import sandwich_errors
from jaxscore._matching.setup.folds import assign_folds
from jaxscore._matching.setup.inputs import Inputs, open_problem
from jaxscore._matching.setup.weighting import is_auto, set_up_and_solve
from jaxscore._matching.solvers.choice import Settings
from jaxscore._montecarlo.latent.observations import observe

Rivals = Mapping[str, tuple[Model, Inputs]]

_METHODS = ["score_matching", "likelihood"]
# The objective compares models where the rows are, and needs no rival to be a density elsewhere.
# Nor are any errors of parameters reported.
_BESIDE_THE_POINT = Kind.NOT_A_DENSITY, Kind.FAR_MODE, Kind.SMALL_SAMPLE


@eager_call
def cross_validate(
    models: Model | Sequence[Model] | Mapping[str, Model],
    data: Any,
    *,
    method: Literal["score_matching", "likelihood"] = "score_matching",
    folds: int = 5,
    key: Any = 0,
    weight: WeightFunction | Literal["auto"] = "auto",
    geometry: str = "auto",
    limits: Any = None,
    counts: bool | Literal["auto"] = "auto",
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    ridge: float = 0.0,
    solver: Any = "auto",
    max_steps: int | None = None,
    batch_size: int | None = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Comparison:
    """Compare models on held-out rows: by their objective, or by their likelihood.

    With method="likelihood", each model is fitted as `fit_likelihood` would fit it, with `limits`
    and `counts`. The columns are the mean held-out `log_likelihood`, of which higher is better,
    its `difference` from the best, and the `stderr` of that. Use this on real tables: it sees
    where a model puts its mass, and the objective does not.

    The default is the mean held-out objective, of which lower is better. Up to a constant, that
    estimates each model's Fisher divergence from the truth, so it needs no normalising constant.
    Each model is fitted as `fit` would fit it, and all are scored alike.
    A `weight` that you name scores them too; "auto" scores them under one that vanishes only at
    the edges of their supports and at their singularities. A named weight is used in the
    geometry of the fits if you name that too, or if the weight vanishes on every face. Otherwise
    compositions are scored in "clr", which stays finite at zeros. The columns are the
    `objective`, its `difference` from the best, and the `stderr` of that.

    Groups are kept within one fold, and `covariates` go to the models that take them. `solver`,
    `max_steps` and `batch_size` are those of `fit`. If some models need an optimiser, the affine
    ones among their rivals are still solved exactly.

    >>> import numpy as np
    >>> from jaxscore import models
    >>> u = np.random.default_rng(0).dirichlet([1, 2, 3], size=500)
    >>> rivals = {"dirichlet": models.dirichlet(3), "gaussian": models.truncated_gaussian(3)}
    >>> cross_validate(rivals, u).best
    'dirichlet'
    """
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if method == "likelihood" and not (is_auto(weight) and is_auto(geometry)):
        raise BadArgument("The likelihood has no weight and no geometry.", "leave those out")
    if method != "likelihood" and (limits is not None or counts != "auto"):
        raise BadArgument(
            "limits and counts are for the likelihood.", Phrase("pass {method='likelihood'}")
        )
    inputs = Inputs(data, sample_weight, covariates, groups, chunk_size, devices)
    rivals = {
        name: (model, _inputs_for(model, inputs))
        for name, model in named_rivals(models, covariates).items()
    }
    settings = Settings(ridge, solver, False, max_steps, batch_size)
    if method == "likelihood":
        if not is_auto(solver) or max_steps is not None:
            raise BadArgument("solver and max_steps are for score matching.", "leave those out")
        return _by_likelihood(rivals, folds, key, Reading(counts, limits), settings.ridge)
    return _by_objective(rivals, folds, key, weight, geometry, settings)


def _by_objective(
    rivals: Rivals, folds: int, key: Any, weight: Any, geometry: str, settings: Settings
) -> Comparison:
    opened = {name: open_problem(*rival) for name, rival in rivals.items()}
    are_all_affine = all(rows.criterion.structure.affine for rows, _ in opened.values())
    fits, own, scores = {}, {}, []
    for name, (rows, summary) in opened.items():
        is_exact = rows.criterion.structure.affine and not are_all_affine
        own[name] = Settings(settings.ridge, stderr=False) if is_exact else settings
        fits[name] = set_up_and_solve(rivals[name][0], rows, summary, weight, geometry, own[name])
    fold_of = assign_folds(rows, folds, key)
    scorings = scoring_problems([fit.problem for fit in fits.values()], weight, geometry)
    for (name, fit), scoring in zip(fits.items(), scorings, strict=True):
        errors = sandwich_errors(fit.problem, fit.solution, Settings(settings.ridge))
        outcome = Outcome.of_problem(fit.problem, fit.solution, errors, fit.warnings)
        warnings = findings(outcome, _BESIDE_THE_POINT)[0]
        if not any(warning.kind is Kind.KINK for warning in warnings):
            warnings += check_objective(scoring, fit.solution.theta)
        values, more = held_out_objective(name, fit.problem, scoring, fold_of, folds, own[name])
        scores.append(values)
        _warn_about(name, warnings + more)
    means, differences, stderr = paired_differences(np.stack(scores), rows)
    columns = {"objective": means, "difference": differences, "stderr": stderr}
    title = f"Held-out objective over {folds} folds, under {scoring.criterion.geometry.name}"
    return Comparison(title, tuple(rivals), columns, tuple(rivals)[means.argmin()])


def _by_likelihood(
    rivals: Rivals, folds: int, key: Any, reading: Reading, ridge: float
) -> Comparison:
    tables = [observe(*rival, reading, open_problem) for rival in rivals.values()]
    fold_of, scores = assign_folds(tables[0].rows, folds, key), []
    for (name, (model, _)), observed in zip(rivals.items(), tables, strict=True):
        values, warnings = held_out_likelihood(name, model, observed, fold_of, ridge, key)
        scores.append(values)
        _warn_about(name, warnings + check_thin_set(observed.rows.dataset, model.on == "sphere"))
    losses, shortfalls, stderr = paired_differences(-np.stack(scores), tables[0].rows)
    columns = {"log_likelihood": -losses, "difference": 0 - shortfalls, "stderr": stderr}
    title = f"Held-out log-likelihood a row over {folds} folds, of {tables[0].kind}"
    return Comparison(title, tuple(rivals), columns, tuple(rivals)[losses.argmin()])


def _inputs_for(model: Model, inputs: Inputs) -> Inputs:
    if takes_covariates(spec_of(model)):
        return inputs
    return dataclasses.replace(inputs, covariates=None)


def _warn_about(name: str, warnings: list[Message]) -> None:
    """Every fold may fail to converge in words of its own, and one of those is enough."""
    failures = [warning for warning in warnings if warning.kind is Kind.NOT_CONVERGED]
    for warning in dict.fromkeys(w for w in warnings if w not in failures or w is failures[0]):
        warn(warning.after(f"Model {name!r}: "))
