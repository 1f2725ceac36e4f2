"""Choosing where the climb begins, among the starts that are densities."""

import numpy as np
from scipy.special import logsumexp

from jaxscore._core.declare.parameters import arrays_at
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.starts import Start, starting_points
from jaxscore._montecarlo.likelihood.ascent import Ascent
from jaxscore._montecarlo.likelihood.barrier import barrier_at
from jaxscore._montecarlo.likelihood.kernels import Evaluator
from jaxscore._montecarlo.sampling.densities import Improper

_CLEARLY_BETTER = 0.5  # nats a row: about the error of Laplace's approximation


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
            modes = ascent.chains.inspect(arrays_at(evaluator.model, start.theta))
        except Improper as reason:
            reasons.append(reason)
            continue
        barrier = barrier_at(evaluator, start.theta, ascent.scouts_covariates)
        values = evaluator.values(start.theta, observed.points, observed.covariates)
        values -= logsumexp(modes.log_mass, axis=1)[ascent.density_of_row]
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
        cause = reasons[-1] if reasons else "log_density is not finite at every row"
        raise ValueError(
            f"No starting values were found at which the model is a density: {cause}. Check any "
            "held values, or give parameters at which it is one, as init=."
        )
    return best
