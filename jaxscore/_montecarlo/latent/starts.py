"""Starting values for a Monte Carlo fit: the score matching estimate, and then safe densities.

The safe densities are the model's score matching fits to draws from a Dirichlet and a logistic
normal that resemble the rows. Those draws have no outliers and no second mode to mislead it.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxscore._base.errors import Message
from jaxscore._core.declare.charts import (
    has_strayed,
    recentred,
    relabelled,
    started_at,
    theta_in,
    without_start,
)
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import complete_arrays, params_at, spec_of, starting_theta
from jaxscore._core.engine.problem import Problem
from jaxscore._core.geometry.moves import log_closure
from jaxscore._matching.guards.soundness import faces_of
from jaxscore._matching.setup.weighting import is_auto, set_up
from jaxscore._matching.solvers.choice import Settings, solve
from jaxscore._matching.solvers.solution import Solution
from jaxscore._matching.solvers.starts import starts_on
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.sampling.envelopes import log_gammas

_DRAWS_A_PARAMETER, _FEWEST_DRAWS = 20, 2000
_LEAST_ALPHA = 0.1  # a longer tail is better approached from this side
_SHRINKAGE = 0.1  # of the logistic normal's covariance to its diagonal, so that it has full rank
_FEW_CELLS = 200_000

Rescue = Callable[[Model], Solution]
_MOST_ANCHORS = 8  # four moves go half way round a sphere

_Found = TypeVar("_Found")


class Start(NamedTuple):
    theta: np.ndarray
    name: str
    is_root: bool = False  # then it solves the equation already


def set_up_stand_ins(
    model: Model,
    observed: Observations,
    points: np.ndarray,
    owner: np.ndarray,
    sample_weight: np.ndarray,
    weight: Any = "auto",
    geometry: str = "auto",
    briefly: bool = False,
) -> tuple[Problem, list[Message]]:
    """Score matching on `points`, which stand in for the rows `owner`.

    What lies behind a zero is very near it, so "auto" takes the log-ratio geometry where a weight
    would be needed, as it does for the zeros themselves. Stand-ins that serve only `briefly`, for
    the checks, do not repay optimised code.
    """
    rows, summary = observed.rows_of(model, points, owner, sample_weight)
    rows = rows.but(is_small=rows.is_small or (briefly and points.size < _FEW_CELLS))
    is_open = is_auto(weight) and is_auto(geometry) and model.on != "sphere"
    if is_open and not faces_of(model, rows).always_cancelled:
        geometry = "clr"
    return set_up(model, rows, summary, weight, geometry, by_part=False)


def following_anchors(
    run: Callable[[Model, Any], _Found], model: Model, observed: Observations, init: Any = None
) -> _Found:
    """`run(model, init)`, with the anchors of any directions kept near the estimate.

    It is also run again if it leaves the components of a mixture out of order.
    Its result is a named tuple with a `root`, whose solution gains the model that it belongs to.
    """
    if init is not None:
        complete_arrays(model, init)  # refuses what the model does not allow
    if not (spec_of(model).layout.is_local.any() or spec_of(model).relabel):
        return run(model, init)
    moved = _at_matching_estimate(model, observed) if init is None else started_at(model, init)
    may_relabel = True  # once, since noise may swap two equal shares for ever
    for _ in range(_MOST_ANCHORS):
        found: Any = run(without_start(moved), init)
        solution = found.root.solution._replace(model=moved)
        if has_strayed(spec_of(model).layout, solution.theta):
            moved = recentred(moved, solution.theta)
        elif may_relabel and (ordered := relabelled(moved, solution.theta)):
            moved, may_relabel = ordered, False
        else:
            break
        init = params_at(moved, starting_theta(moved))
    return found._replace(root=found.root._replace(solution=solution))


def _at_matching_estimate(model: Model, observed: Observations) -> Model:
    rows = observed.filled, np.arange(len(observed.values)), observed.weights
    with contextlib.suppress(ValueError):  # as in `starting_points`
        solution = solve(set_up_stand_ins(model, observed, *rows)[0], Settings(stderr=False))
        if solution.converged and solution.model is not None:
            return recentred(solution.model, solution.theta)
    return starts_on(model, observed.rows_of(model, *rows)[0])[0]


def starting_points(
    model: Model, observed: Observations, rng: np.random.Generator, rescue: Rescue | None = None
) -> Iterator[Start]:
    """The guesses at latent rows may leave a model no minimum. A `rescue` needs none of them."""
    n = len(observed.values)
    count = max(_FEWEST_DRAWS, _DRAWS_A_PARAMETER * len(model.names))
    donors = rng.choice(n, count, p=observed.weights)
    tables = [("the score matching estimate", observed.filled, np.arange(n), observed.weights)]
    if model.on != "sphere":
        for name, draw in [("Dirichlet", _dirichlet), ("logistic normal", _logistic_normal)]:
            points = np.exp(draw(observed.points[donors], rng))
            tables.append((f"the model's nearest to a {name}", points, donors, np.ones(count)))

    def matched(points: np.ndarray, owner: np.ndarray, weights: np.ndarray) -> Solution:
        problem, _ = set_up_stand_ins(model, observed, points, owner, weights)
        starts = len(starts_on(model, problem.rows)) if rescue else "auto"
        return solve(problem, Settings(stderr=False, starts=starts))

    ways = [(name, functools.partial(matched, *table), False) for name, *table in tables]
    if rescue:
        ways.insert(1, ("rounds without matrices", functools.partial(rescue, model), True))
    for name, way, is_root in ways:
        try:
            solution = way()
            theta = theta_in(model, solution.model, solution.theta)
        except ValueError:  # such as a singular W, or a point out of reach of the model's anchors
            continue
        if solution.converged:
            yield Start(theta, name, is_root)
    if spec_of(model).start is not None:
        for own in starts_on(model, observed.rows_of(model, *tables[0][1:])[0]):
            yield Start(starting_theta(own), "the model's own start from the data")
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
