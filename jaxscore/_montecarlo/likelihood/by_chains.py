"""A climb by Monte Carlo, from the choice of its start to the judgement of its end."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._base.messages import listing
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import (
    arrays_at,
)
from jaxscore._core.engine.labels import label_parameters
from jaxscore._matching.guards.identification import HOLD_OR_POOL
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.rounds import Budget, Root, find_root
from jaxscore._montecarlo.latent.starts import Start, following_anchors, starting_points
from jaxscore._montecarlo.likelihood.ascent import Ascent, Iterate
from jaxscore._montecarlo.likelihood.barrier import barrier_at
from jaxscore._montecarlo.likelihood.climbs import (
    Climb,
    bad_start,
    evaluator_of,
    no_start,
    not_converged,
)
from jaxscore._montecarlo.likelihood.declared import DeclaredAscent
from jaxscore._montecarlo.likelihood.kernels import Evaluator
from jaxscore._montecarlo.likelihood.normalisers import (
    check_declared,
    constants_of,
)
from jaxscore._montecarlo.likelihood.surface import observed_fractions
from jaxscore._montecarlo.sampling.bridge import Estimate
from jaxscore._montecarlo.sampling.densities import Improper

_SURELY = 4  # Monte Carlo errors
_DISAGREEMENT = 0.05  # in log Z, beyond the Monte Carlo errors
_UNOBSERVED = 0.01  # of the information in the latent rows; less is no sign of a maximum
_CLEARLY_BETTER = 0.5  # nats a row: about the error of Laplace's approximation


def by_chains(
    model: Model,
    observed: Observations,
    init: Mapping[str, Any] | None,
    ridge: float,
    budget: Budget,
    rng: np.random.Generator,
) -> Climb:
    def run(model: Model, init: Mapping[str, Any] | None) -> Climb:
        evaluator, constants = evaluator_of(model, observed), constants_of(model, observed)
        ascent = (
            DeclaredAscent(evaluator, observed, ridge, rng, constants)
            if constants.is_declared
            else Ascent(evaluator, observed, ridge, rng)
        )
        start = (
            choose_start(evaluator, observed, ascent, rng)
            if init is None
            else Start(model.pack(init), "init")
        )
        try:
            root = find_root(ascent.run_round, start.theta, observed, budget)
        except Improper as reason:
            raise bad_start(start.name, reason) from None
        labels = label_parameters(observed.rows.criterion, observed.rows.dataset.parts)
        root, warnings = _judged(root, ascent, labels)
        theta, last = root.solution.theta, ascent.iterates[-1]
        checked = theta if root.solution.converged else start.theta
        check_declared(model, arrays_at(model, checked), constants)
        return Climb(root, lambda: ascent.run_round(theta, True).scores, start.name, warnings, last)

    return following_anchors(run, model, observed, init)


def check_agreement(final: Estimate, last: Iterate) -> list[Message]:
    gap = abs(final.value - last.value)
    if gap <= _DISAGREEMENT + _SURELY * np.hypot(final.error, last.error):
        return []
    return [
        Message(
            Kind.MONTE_CARLO,
            f"Two independent runs differ by {gap:.2g} in the log-likelihood of a row, so the "
            "chains have missed some of the density's mass, and the estimate may be wrong.",
            Phrase("fit again with another {key} and compare"),
            "use a model with fewer parts or parameters, which mixes better",
        )
    ]


def _judged(root: Root, ascent: Ascent, labels: tuple[str, ...]) -> tuple[Root, list[Message]]:
    """The root, or the best point visited if the climb did not end above that."""
    first, last = ascent.iterates[0], ascent.iterates[-1]
    has_fallen = last.value < first.value - _DISAGREEMENT - _SURELY * np.hypot(
        first.error, last.error
    )
    fractions, directions = observed_fractions(
        ascent.derivatives._replace(information=root.jacobian)
    )
    weakest = np.abs(directions[:, 0]) * np.sqrt(ascent.derivatives.metric.diagonal())
    names = listing(labels[i] for i in np.argsort(-weakest) if weakest[i] > weakest.max() / 2)
    if has_fallen or not root.solution.converged:
        best = max(ascent.iterates, key=lambda v: v.value - _SURELY * v.error * (v is not first))
        solution = root.solution._replace(theta=best.theta, converged=False)
        return root._replace(solution=solution), [not_converged(solution.iterations)]
    warnings = []
    if fractions[0] < _UNOBSERVED:
        warnings.append(
            Message(
                Kind.NOT_IDENTIFIED,
                f"The likelihood is all but flat in {names}, so its maximum may not exist, and "
                "their errors are not to be trusted.",
                *HOLD_OR_POOL,
            )
        )
    return root, warnings


def choose_start(
    evaluator: Evaluator,
    observed: Observations,
    ascent: Ascent,
    rng: np.random.Generator,
) -> Start:
    """The first candidate that is a density, unless a later one is clearly more likely."""
    best, height, reasons = None, -np.inf, []
    for start in starting_points(evaluator.model, observed, rng):
        try:
            log_z = ascent.rough_log_z(arrays_at(evaluator.model, start.theta))
        except Improper as reason:
            reasons.append(reason)
            continue
        barrier = barrier_at(evaluator, start.theta, ascent.pilot_covariates)
        values = evaluator.values(start.theta, observed.points, observed.covariates)
        values -= log_z[ascent.density_of_row]
        # The guess at a latent row may lie outside the support, where its posterior does not.
        counted = (observed.weights > 0) & ((values > -np.inf) | ~observed.is_latent)
        likelihood = observed.weights[counted] @ values[counted]
        if barrier and barrier.value(start.theta) == -np.inf:
            likelihood = -np.inf
        if likelihood > height + _CLEARLY_BETTER:
            best, height = start, likelihood
        if best and not evaluator.affine:  # each candidate takes an optimisation
            break
    if best is None:
        raise no_start(reasons[-1] if reasons else "log_density is not finite at every row")
    return best
