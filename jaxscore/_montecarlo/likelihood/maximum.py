"""The maximum of the likelihood: which way to climb to it, and its value there."""

import contextlib
import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxscore._base.errors import Message, NotADensity
from jaxscore._core.declare.charts import ridge_on, started_at
from jaxscore._core.declare.layout import Params
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.normaliser import ClosedForm
from jaxscore._core.declare.parameters import (
    arrays_at,
    complete_arrays,
    params_at,
    spec_of,
    starting_theta,
)
from jaxscore._core.families.mixture import Mixture, log_one
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.rounds import Budget, Root
from jaxscore._montecarlo.likelihood import evaluate
from jaxscore._montecarlo.likelihood.by_chains import by_chains, check_agreement
from jaxscore._montecarlo.likelihood.climbs import (
    Climb,
    bad_start,
    evaluator_of,
    no_start,
    not_converged,
)
from jaxscore._montecarlo.likelihood.exact.constants import Constants, to_declared_measure
from jaxscore._montecarlo.likelihood.exact.newton import Likelihood
from jaxscore._montecarlo.likelihood.exact.quadrature import Inaccurate
from jaxscore._montecarlo.likelihood.exact.summit import Search, as_root, highest, later_starts
from jaxscore._montecarlo.likelihood.normalisers import (
    check_declared,
    constants_of,
    log_normalisers,
)
from jaxscore._montecarlo.sampling.bridge import Estimate
from jaxscore._montecarlo.sampling.densities import Improper

_ROW_ERROR = 0.05  # in the log-likelihood of a row; these average out in their sum


class Maximum(NamedTuple):
    root: Root
    log_likelihood: Estimate
    log_normaliser: Estimate | None
    warnings: list[Message]
    remarks: list[str]


def maximise(
    model: Model,
    observed: Observations,
    init: Mapping[str, Any] | None,
    ridge: float,
    budget: Budget,
    rng: np.random.Generator,
    starts: int | None = None,
    reported: int | None = None,
) -> Maximum:
    """Climb, and then find the likelihood at the top afresh, which confirms any chains.

    The result has that of the first `reported` rows, or of all.
    """
    observed.check_support()
    root, _, start, warnings, last = climb(model, observed, init, ridge, budget, rng, starts)
    spec, theta = observed.rows.criterion.spec, root.solution.theta
    model, ridge = root.solution.model or model, ridge_on(model, ridge)
    arrays, constants = arrays_at(model, theta), constants_of(model, observed)
    log_z, z_variance = log_normalisers(model, arrays, constants, rng)
    evidence, variance = evaluate.log_evidence(spec, arrays, observed, rng, _ROW_ERROR)

    def mean_under(weights: np.ndarray) -> Estimate:
        share, counted = np.bincount(constants.density_of_row, weights), weights > 0
        value = weights[counted] @ evidence[counted] - share @ log_z
        return Estimate(value, np.sqrt(weights**2 @ variance + share**2 @ z_variance))

    weights = observed.weights
    if root.solution.converged and last:
        mean, error = mean_under(weights)
        as_climbed = mean - weights @ observed.log_constant - ridge * theta @ theta / 2
        warnings += check_agreement(Estimate(as_climbed, error), last)
    weights = weights * (np.arange(len(weights)) < (reported or len(weights)))
    total = mean_under(weights / weights.sum() * np.count_nonzero(weights))
    log_likelihood = Estimate(float(total.value), float(total.error))
    log_normaliser = None
    if constants.covariates is None:
        value = log_z[0] + to_declared_measure(spec)
        log_normaliser = Estimate(float(value), float(z_variance[0] ** 0.5))
    return Maximum(root, log_likelihood, log_normaliser, warnings, [f"It started from {start}."])


def climb(
    model: Model,
    observed: Observations,
    init: Mapping[str, Any] | None,
    ridge: float,
    budget: Budget,
    rng: np.random.Generator,
    starts: int | None = None,
) -> Climb:
    """With no draws if the rows are exact and the constant can be had, and otherwise by chains."""
    if init is not None:
        complete_arrays(model, init)  # refuses what the model does not allow
    given = model if init is None else started_at(model, init)
    search = Search(given, init is not None, starts, budget.max_steps)
    constants, ridge = constants_of(model, observed), ridge_on(model, ridge)
    is_affine = observed.rows.criterion.structure.affine
    if constants.is_available and not observed.is_latent.any():
        if found := _without_draws(search, observed, constants, ridge, rng):
            return found
    elif not is_affine and (start := _chosen_among_modes(search, observed, constants, ridge, rng)):
        found = by_chains(model, observed, start, ridge, budget, rng)
        return found._replace(start="the highest of some rough maxima")
    climbs = [by_chains(model, observed, init, ridge, budget, rng)]
    if starts and not is_affine:
        for other, name in itertools.islice(later_starts(search, observed, rng), starts - 1):
            with contextlib.suppress(NotADensity):
                values = params_at(other, starting_theta(other))
                found = by_chains(model, observed, values, ridge, budget, rng)
                climbs.append(found._replace(start=name))
    return max(climbs, key=lambda one: (one.root.solution.converged, one.last and one.last.value))


def _chosen_among_modes(
    search: Search,
    observed: Observations,
    constants: Constants,
    ridge: float,
    rng: np.random.Generator,
) -> Params | None:
    """A start for the chains if there are many to try: the maximum for a guess at each latent row.

    A mixture whose components are normalised only roughly has a constant of about 1.
    """
    if search.starts is None and spec_of(search.model).start is None:
        return None
    if isinstance(constants.spec.log_density, Mixture) and not constants.is_declared:
        rough = dataclasses.replace(constants.spec, log_normaliser=ClosedForm(log_one))
        if constants.spec.support is constants.spec.log_density.base.support:
            constants = dataclasses.replace(constants, spec=rough, is_declared=True)
    if not constants.is_available:
        return None
    likelihood = Likelihood(evaluator_of(search.model, observed), observed, constants, ridge)
    with contextlib.suppress(Improper, Inaccurate):
        run = highest(likelihood, observed, search, rng).run
        return params_at(run.top.model, run.top.theta) if run.has_ended else None
    return None


def _without_draws(
    search: Search,
    observed: Observations,
    constants: Constants,
    ridge: float,
    rng: np.random.Generator,
) -> Climb | None:
    """None if the chains may do better."""
    likelihood = Likelihood(evaluator_of(search.model, observed), observed, constants, ridge)
    try:
        run, start = highest(likelihood, observed, search, rng)
    except (Improper, Inaccurate) as reason:
        if not constants.is_declared:
            return None
        raise (bad_start("init", reason) if search.is_given else no_start(reason)) from None
    # A wrong constant may be what led the climb astray, to where nothing can be checked.
    checked = run.top if run.ending == "converged" else run.first
    check_declared(checked.model, arrays_at(checked.model, checked.theta), constants)
    if run.is_stuck and not constants.is_declared:
        return None
    root = as_root(run, observed, likelihood.affine)
    warnings = (
        [] if root.solution.converged else [not_converged(run.steps, run.ending == "climbing")]
    )
    return Climb(root, lambda: run.slope.scores, start, warnings)
