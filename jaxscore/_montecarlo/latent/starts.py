"""Starting values for a Monte Carlo fit: the score matching estimate, and then safe densities.

The safe densities are the model's score matching fits to draws from a Dirichlet and a logistic
normal that resemble the rows. Those draws have no outliers and no second mode to mislead it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import starting_theta
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.guards.soundness import faces_of
from jaxscore._matching.setup.weighting import is_auto, set_up
from jaxscore._matching.solvers.choice import Settings, solve
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.sampling.envelopes import log_gammas
from jaxscore._sampling.logs import log_closure

_DRAWS_A_PARAMETER, _FEWEST_DRAWS = 20, 2000
_LEAST_ALPHA = 0.1  # a longer tail is better approached from this side
_SHRINKAGE = 0.1  # of the logistic normal's covariance to its diagonal, so that it has full rank


class Start(NamedTuple):
    theta: np.ndarray
    name: str


def set_up_stand_ins(
    model: Model,
    observed: Observations,
    points: np.ndarray,
    owner: np.ndarray,
    sample_weight: np.ndarray,
    weight: Any = "auto",
    geometry: str = "auto",
) -> tuple[Problem, list[str]]:
    """Score matching on `points`, which stand in for the rows `owner`.

    What lies behind a zero is very near it, so "auto" takes the log-ratio geometry where a weight
    would be needed, as it does for the zeros themselves.
    """
    rows, summary = observed.rows_of(model, points, owner, sample_weight)
    is_open = is_auto(weight) and is_auto(geometry) and model.on != "sphere"
    if is_open and not faces_of(model, rows).always_cancelled:
        geometry = "clr"
    return set_up(model, rows, summary, weight, geometry)


def starting_points(
    model: Model, observed: Observations, rng: np.random.Generator
) -> Iterator[Start]:
    n = len(observed.values)
    count = max(_FEWEST_DRAWS, _DRAWS_A_PARAMETER * len(model.names))
    lenders = rng.choice(n, count, p=observed.weights)
    tables = [("the score matching estimate", observed.filled, np.arange(n), observed.weights)]
    if model.on != "sphere":
        for name, draw in [("Dirichlet", _dirichlet), ("logistic normal", _logistic_normal)]:
            points = np.exp(draw(observed.points[lenders], rng))
            tables.append((f"the model's nearest to a {name}", points, lenders, np.ones(count)))
    for name, points, owner, weights in tables:
        try:
            problem, _ = set_up_stand_ins(model, observed, points, owner, weights)
            solution = solve(problem, Settings(stderr=False))
        except ValueError:  # such as a singular W; the likelihood has its own say on that
            continue
        if solution.converged:
            yield Start(solution.theta, name)
    yield Start(starting_theta(model), "the declared starting values")


def _dirichlet(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    u = np.exp(points)
    mean = u.mean(axis=0)
    precision = np.median(mean * (1 - mean) / np.maximum(u.var(axis=0), 1e-12 * mean**2)) - 1
    return log_closure(log_gammas(rng, np.maximum(precision * mean, _LEAST_ALPHA), len(u)))


def _logistic_normal(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    centred = points - points.mean(axis=0)
    covariance = centred.T @ centred / len(points)
    covariance += _SHRINKAGE * (np.diag(covariance.diagonal()) - covariance)
    return log_closure(rng.multivariate_normal(points.mean(axis=0), covariance, len(points)))
