"""The maximum of the likelihood, from its start to its last checks."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine.labels import label_parameters
from jaxscore._likelihood.start import choose_start
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.rounds import Budget, Root, find_root
from jaxscore._montecarlo.latent.starts import Start
from jaxscore._montecarlo.likelihood import evaluate
from jaxscore._montecarlo.likelihood.ascent import Ascent
from jaxscore._montecarlo.likelihood.kernels import Evaluator
from jaxscore._montecarlo.likelihood.surface import observed_fractions
from jaxscore._montecarlo.sampling.bridge import Estimate
from jaxscore._montecarlo.sampling.densities import Improper
from jaxscore._support.messages import listing

_SURELY = 4  # Monte Carlo errors
_DISAGREEMENT = 0.05  # in log Z, beyond the Monte Carlo errors
_UNOBSERVED = 0.01  # of the information in the latent rows; less is no sign of a maximum
_ROW_ERROR = 0.05  # in the log-likelihood of a row; these average out in their sum
_REMEDY = "Hold some parameters with model.fix, pool rare parts, or pass ridge=."


class Maximum(NamedTuple):
    root: Root
    log_likelihood: Estimate
    log_normaliser: Estimate | None
    warnings: list[str]
    remarks: list[str]


class Climb(NamedTuple):
    root: Root
    ascent: Ascent
    start: Start
    warnings: list[str]


def maximise(
    model: Model,
    observed: Observations,
    init: Mapping[str, Any] | None,
    ridge: float,
    budget: Budget,
    rng: np.random.Generator,
) -> Maximum:
    """Climb, and then find the likelihood at the top with new chains, which confirm the old."""
    observed.check_support()
    root, ascent, start, warnings = climb(model, observed, init, ridge, budget, rng)
    spec, theta = observed.rows.criterion.spec, root.solution.theta
    arrays, blocks = arrays_at(model, theta), observed.blocks
    chains = evaluate.settled_chains(spec, arrays, ascent.covariates, blocks, rng, observed.points)
    log_z, z_variance = evaluate.log_normalisers(chains)
    evidence, variance = evaluate.log_evidence(spec, arrays, observed, rng, _ROW_ERROR)

    weights, counted = observed.weights, observed.weights > 0
    mean = weights[counted] @ evidence[counted] - ascent.share @ log_z
    error = np.sqrt(weights**2 @ variance + ascent.share**2 @ z_variance)
    if root.solution.converged:
        as_climbed = mean - weights @ observed.log_constant - ridge * theta @ theta / 2
        warnings += _check_agreement(Estimate(as_climbed, error), ascent)
    log_likelihood = Estimate(float(counted.sum() * mean), float(counted.sum() * error))
    log_normaliser = None
    if ascent.covariates is None:
        value = log_z[0] + evaluate.to_declared_measure(spec)
        log_normaliser = Estimate(float(value), float(z_variance[0] ** 0.5))
    remarks = [f"It started from {start.name}."]
    return Maximum(root, log_likelihood, log_normaliser, warnings, remarks)


def climb(
    model: Model,
    observed: Observations,
    init: Mapping[str, Any] | None,
    ridge: float,
    budget: Budget,
    rng: np.random.Generator,
) -> Climb:
    criterion = observed.rows.criterion
    evaluator = Evaluator(model, criterion.spec, criterion.structure.affine, observed.blocks)
    ascent = Ascent(evaluator, observed, ridge, rng)
    start = (
        choose_start(evaluator, observed, ascent, rng)
        if init is None
        else Start(model.pack(init), "init")
    )
    try:
        root = find_root(ascent.play, start.theta, observed, budget)
    except Improper as reason:
        raise ValueError(
            f"The model is not a density at {start.name}, because {reason}. Give other starting "
            "values as init=, or leave that out."
        ) from None
    root, warnings = _judged(root, ascent, label_parameters(criterion, observed.rows.dataset.parts))
    return Climb(root, ascent, start, warnings)


def _judged(root: Root, ascent: Ascent, labels: tuple[str, ...]) -> tuple[Root, list[str]]:
    """The root, or the best point visited if the climb did not end above that."""
    first, last = ascent.visits[0], ascent.visits[-1]
    has_fallen = last.value < first.value - _DISAGREEMENT - _SURELY * np.hypot(
        first.error, last.error
    )
    fractions, directions = observed_fractions(
        ascent.derivatives._replace(information=root.jacobian)
    )
    weakest = np.abs(directions[:, 0]) * np.sqrt(ascent.derivatives.metric.diagonal())
    names = listing(labels[i] for i in np.argsort(-weakest) if weakest[i] > weakest.max() / 2)
    if has_fallen or not root.solution.converged:
        best = max(ascent.visits, key=lambda v: v.value - _SURELY * v.error * (v is not first))
        solution = root.solution._replace(theta=best.theta, converged=False)
        return root._replace(solution=solution), [
            f"The likelihood did not converge in {solution.iterations} rounds, and its maximum "
            f"may not exist. The estimate is the best point found. {_REMEDY} Or raise max_steps."
        ]
    warnings = []
    if fractions[0] < _UNOBSERVED:
        warnings.append(
            f"The likelihood is all but flat in {names}, so its maximum may not exist, and their "
            f"errors are not to be trusted. {_REMEDY}"
        )
    if (flat := np.isinf(root.cov.diagonal())).any():
        warnings.append(
            "Not identified, so given infinite standard errors: "
            f"{listing(labels[i] for i in np.flatnonzero(flat))}. Other values give the same fit. "
            "To interpret them, hold some with model.fix."
        )
    return root, warnings


def _check_agreement(final: Estimate, ascent: Ascent) -> list[str]:
    last = ascent.visits[-1]
    gap = abs(final.value - last.value)
    if gap <= _DISAGREEMENT + _SURELY * np.hypot(final.error, last.error):
        return []
    return [
        f"Two independent runs differ by {gap:.2g} in the log-likelihood of a row, so the chains "
        "have missed some of the density's mass, and the estimate may be wrong. Fit again with "
        "another key, and compare. A model with fewer parts or parameters mixes better."
    ]
