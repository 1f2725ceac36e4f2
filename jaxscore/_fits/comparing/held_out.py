"""Scoring rival models on rows that they were not fitted to."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxscore._base.progress import progress
from jaxscore._core.declare.checks import check_model, takes_covariates
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, spec_of
from jaxscore._core.engine import hosts, objective
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._core.engine.variance import group_sums
from jaxscore._matching.solvers.choice import Settings, solve

_INFINITE = 1e25  # a row's objective is this large only through the floor under a zero


def named_rivals(
    models: Model | Sequence[Model] | Mapping[str, Model], covariates: Any
) -> Mapping[str, Model]:
    """The models by name, checked to be comparable."""
    if not isinstance(models, Mapping):
        listed = models if isinstance(models, Sequence) else [models]
        models = {str(i): model for i, model in enumerate(listed)}
    for model in models.values():
        check_model(model)
    if len({(model.dim, model.on == "sphere") for model in models.values()}) != 1:
        raise ValueError(
            "Give one or more models, all of the same dim and for the same kind of data."
        )
    if covariates is not None and not any(takes_covariates(spec_of(m)) for m in models.values()):
        raise ValueError("covariates were given, but no model's log_density takes them.")
    return models


def held_out_objective(
    name: str,
    problem: Problem,
    scoring: Problem,
    fold_of: np.ndarray,
    folds: int,
    settings: Settings,
) -> tuple[np.ndarray, list[str]]:
    """Each row's objective under the fit to the other folds."""
    values, cost = np.zeros(len(fold_of)), scoring.criterion.value_cost
    warnings: list[str] = []
    with progress(f"Cross-validating {name}", folds, "fold") as bar:
        for fold in range(folds):
            solution = solve(
                problem.weighted(problem.rows.sample_weights() * (fold_of != fold)), settings
            )
            chunks = scoring.rows.each(
                objective.row_values, cost, arrays_at(problem.model, solution.theta)
            )
            values[fold_of == fold] = np.concatenate(list(chunks))[fold_of == fold]
            warnings += solution.warnings
            bar.update()
    with hosts.together():
        for row in np.flatnonzero(~(np.abs(values) < _INFINITE))[:1]:
            raise ValueError(
                f"The objective of model {name!r} is infinite in {problem.rows.dataset.row(row)}, "
                'so models cannot be compared by it. Leave weight and geometry at "auto".'
            )
    return values, warnings


def paired_differences(losses: np.ndarray, rows: Rows) -> tuple[np.ndarray, ...]:
    """From (models, rows) losses: their means, those less the least, and the errors of that."""
    weights = rows.sample_weights()
    weights = weights / hosts.add_up(weights.sum())
    means = hosts.add_up(losses @ weights)
    differences = means - means.min()
    residuals = (losses - losses[means.argmin()] - differences[:, None]) * weights
    if rows.dataset.groups is not None:
        residuals = group_sums(rows.dataset.groups, [residuals]).T
    return means, differences, np.sqrt(hosts.add_up((residuals**2).sum(axis=1)))
