"""Comparing models by their objective on rows that they were not fitted to."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import jax
import numpy as np

from jaxscore._declare.checks import check_model, takes_covariates
from jaxscore._declare.model import Model
from jaxscore._declare.weight import WeightFunction
from jaxscore._engine import hosts, objective
from jaxscore._engine.problem import Problem
from jaxscore._estimators.folds import assign_folds, given_mass
from jaxscore._estimators.posing import open_problem
from jaxscore._estimators.solving import Settings, solve
from jaxscore._estimators.weighting import is_auto, pose
from jaxscore._results.comparison import Comparison
from jaxscore._support.messages import warn
from jaxscore._support.progress import progress
from jaxscore.weights import none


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
) -> Comparison:
    """Compare models by their mean held-out objective. Lower is better.

    Up to a constant, that estimates each model's Fisher divergence from the truth, so it needs no
    normalising constant. Each model is fitted as `fit` would fit it, and all are scored alike:
    under `weight` and `geometry` if both are given, and otherwise, for compositions, under "clr"
    with no weight, which stays finite at zeros. Groups are kept within one fold, and `covariates`
    go to the models that take them.

    The columns are the `objective`, its `difference` from the best, and the `stderr` of that.

    >>> from jaxscore import models
    >>> u = np.random.default_rng(0).dirichlet([1, 2, 3], size=500)
    >>> rivals = {"dirichlet": models.dirichlet(3), "gaussian": models.truncated_gaussian(3)}
    >>> cross_validate(rivals, u).best
    'dirichlet'
    """
    if not isinstance(models, Mapping):
        listed = models if isinstance(models, Sequence) else [models]
        models = {str(i): model for i, model in enumerate(listed)}
    for model in models.values():
        check_model(model)
    if len({(model.dim, model.on == "sphere") for model in models.values()}) != 1:
        raise ValueError(
            "Give one or more models, all of the same dim and for the same kind of data."
        )
    if covariates is not None and not any(takes_covariates(m._form) for m in models.values()):
        raise ValueError("covariates were given, but no model's log_density takes them.")
    settings, scores = Settings(ridge, stderr=False), []
    with jax.enable_x64(True):
        for name, model in models.items():
            own = covariates if takes_covariates(model._form) else None
            rows, survey = open_problem(model, data, sample_weight, own, groups)
            problem, doubts = pose(model, rows, survey, weight, geometry)
            scoring = problem
            if model.on != "sphere" and (is_auto(weight) or is_auto(geometry)):
                scoring = pose(model, rows, survey, none(), "clr")[0]
            values, more = _held_out(
                name, problem, scoring, assign_folds(rows, folds, key), folds, settings
            )
            scores.append(values)
            for doubt in dict.fromkeys(doubts + more):
                warn(f"Model {name!r}: {doubt}")
        shares = np.stack(scores) * given_mass(rows) / survey.mass
        means = hosts.add_up(shares.sum(axis=1))
        gaps = (
            shares
            - shares[means.argmin()]
            - np.outer(means - means.min(), given_mass(rows) / survey.mass)
        )
        gaps = gaps if groups is None else problem.group_sums([gaps]).T
        stderr = np.sqrt(hosts.add_up((gaps**2).sum(axis=1)))
    columns = {"objective": means, "difference": means - means.min(), "stderr": stderr}
    title = f"Held-out objective over {folds} folds, under {scoring.program.geometry.name}"
    return Comparison(title, tuple(models), columns, tuple(models)[means.argmin()])


def _held_out(
    name: str,
    problem: Problem,
    scoring: Problem,
    fold_of: np.ndarray,
    folds: int,
    settings: Settings,
) -> tuple[np.ndarray, list[str]]:
    """Each row's objective under the fit to the other folds."""
    values, cost = np.zeros(len(fold_of)), scoring.program.value_cost
    doubts: list[str] = []
    with progress(f"Cross-validating {name}", folds, "fold") as bar:
        for fold in range(folds):
            solution = solve(
                problem.weighted(given_mass(problem.rows) * (fold_of != fold)), settings
            )
            chunks = scoring.rows.each(
                objective.row_values, cost, problem.model._arrays(solution.theta)
            )
            values[fold_of == fold] = np.concatenate(list(chunks))[fold_of == fold]
            doubts += solution.doubts
            bar.update()
    with hosts.together():
        for row in np.flatnonzero(~(np.abs(values) < 1e25))[:1]:
            raise ValueError(
                f"The objective of model {name!r} is infinite in {problem.rows.dataset.row(row)}, "
                'so models cannot be compared by it. Leave weight and geometry at "auto".'
            )
    return values, doubts
