"""Scoring rival models on rows that they were not fitted to."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxscore._base.errors import BadArgument, Kind, Message
from jaxscore._base.progress import progress
from jaxscore._base.randomness import generator
from jaxscore._core.declare.checks import check_model, checked_weight, takes_covariates
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, spec_of
from jaxscore._core.declare.weight import Product, Weight
from jaxscore._core.engine import hosts, objective
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._core.engine.variance import group_sums
from jaxscore._fits.outcome import Outcome
from jaxscore._fits.reporting import GUARDS
from jaxscore._matching.guards.soundness import faces_of
from jaxscore._matching.setup.problems import checked_problem, in_geometry
from jaxscore._matching.setup.weighting import is_auto
from jaxscore._matching.solvers.choice import Settings, solve
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.rounds import Budget
from jaxscore._montecarlo.likelihood.fitted import Fitted
from jaxscore._montecarlo.likelihood.maximum import climb
from jaxscore.weights import none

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
        raise BadArgument(
            "Give one or more models, all of the same dim and for the same kind of data."
        )
    if covariates is not None and not any(takes_covariates(spec_of(m)) for m in models.values()):
        raise BadArgument("covariates were given, but no model's log_density takes them.")
    return models


def held_out_objective(
    name: str,
    problem: Problem,
    scoring: Problem,
    fold_of: np.ndarray,
    folds: int,
    settings: Settings,
) -> tuple[np.ndarray, list[Message]]:
    """Each row's objective under the fit to the other folds."""
    values, cost = np.zeros(len(fold_of)), scoring.criterion.value_cost
    warnings: list[Message] = []
    with progress(f"Cross-validating {name}", folds, "fold") as bar:
        for fold in range(folds):
            solution = solve(
                problem.weighted(problem.rows.sample_weights() * (fold_of != fold)), settings
            )
            chunks = scoring.rows.each(
                objective.row_values,
                cost,
                arrays_at(solution.charted(problem).model, solution.theta),
            )
            values[fold_of == fold] = np.concatenate(list(chunks))[fold_of == fold]
            warnings += solution.warnings
            bar.update()
    with hosts.together():
        for row in np.flatnonzero(~(np.abs(values) < _INFINITE))[:1]:
            raise BadArgument(
                f"The objective of model {name!r} is infinite in "
                f"{problem.rows.dataset.row(row)}, so models cannot be compared by it.",
                'leave weight and geometry at "auto"',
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


# A Monte Carlo error of this many standard errors costs a twenty-fifth of what sampling does.
_BUDGET = Budget(tolerance=0.2)


def held_out_likelihood(
    name: str, model: Model, observed: Observations, fold_of: np.ndarray, ridge: float, key: Any
) -> tuple[np.ndarray, list[Message]]:
    """Each row's log-likelihood under the fit to the other folds, and any warnings."""
    values, init, rng = np.zeros(len(fold_of)), None, generator(key)
    warnings: list[Message] = []
    observed.check_support()
    with progress(f"Cross-validating {name}", fold_of.max() + 1, "fold") as bar:
        for fold in range(fold_of.max() + 1):
            training = observed.subset(fold_of != fold)
            found = climb(model, training, init, ridge, _BUDGET, rng)
            solution = found.root.solution
            init = (solution.model or model).unpack(solution.theta)  # the next fold's is near
            test = observed.subset(fold_of == fold)
            values[fold_of == fold] = Fitted(model, init).log_likelihood(test, key)
            outcome = Outcome.of_observations(model, training, found.root, found.warnings)
            warnings += found.warnings + GUARDS[Kind.NOT_IDENTIFIED](outcome)
            bar.update()
    return values, warnings


def scoring_problems(problems: Sequence[Problem], weight: Any, geometry: str) -> list[Problem]:
    """For each problem, that in which its held-out rows are scored."""
    is_named = not is_auto(geometry) and not problems[0].criterion.geometry.is_own
    if not is_auto(weight) and (is_named or all(map(_serves_held_terms, problems))):
        return list(problems)
    common = _interior_factors(problems) if is_auto(weight) else problems[0].rows.weight.scalar
    name = "auto" if problems[0].model.on == "sphere" else "clr"
    return [
        checked_problem(p.model, in_geometry(p.rows, name).but(weight=common), p.summary)
        for p in problems
    ]


def _serves_held_terms(problem: Problem) -> bool:
    """A fit needs the boundary term gone only for free terms. A comparison needs it for all."""
    geometry = problem.criterion.geometry
    if not geometry.has_boundary:
        return True
    return faces_of(problem.model, problem.rows).weight_falls_as(0 if geometry.is_own else 1)


def _interior_factors(problems: Sequence[Problem]) -> Weight:
    """The product of what the models' weights have for supports and singularities."""
    common, seen = none(), set()
    for problem in problems:
        weight = problem.rows.weight.scalar
        while isinstance(weight, Product):
            if weight.factor not in seen:
                seen.add(weight.factor)
                common = weight.times(common)
            weight = weight.arguments[0]
    return checked_weight(common, problems[0].model.dim)
