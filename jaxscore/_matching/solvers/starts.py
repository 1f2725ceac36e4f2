"""Running an optimiser from several starts, for a model that is not affine."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxscore._base.progress import progress
from jaxscore._base.randomness import generator
from jaxscore._core.declare.charts import (
    mirror_images,
    recentred,
    relabelled,
    reversals,
    ridge_on,
    starts_from,
)
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import spec_of, starting_theta
from jaxscore._core.engine import hosts
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._matching.solvers.solution import Solution

# (problem, cautious) -> where the optimiser ends, from the start that the problem's model declares.
Optimiser = Callable[[Problem, bool], Solution]

_MOST_RESCUES = 6
_FITS_A_RUN = 8  # an optimiser's work, over that of a direct solve, at the least
_SPREADS = (0.1, 0.3, 1.0)  # of random starts in turn, as multiples of 1 + |the declared start|
_TURN = 3.0  # and of this for a direction, so that the widest reaches all round the sphere
_TIE = 1e-6  # standard errors of J; a later start must gain more than rounding does
_ROWS_FOR_A_START = 4096


class _Run(NamedTuple):
    solution: Solution
    value: float
    stderr: float

    @property
    def succeeded(self) -> bool:
        return _succeeded(self.solution)


def _succeeded(solution: Solution) -> bool:
    return solution.converged and not solution.degenerate


def solve_from_starts(
    problem: Problem, ridge: float, optimiser: Optimiser, starts: int | None, key: Any
) -> Solution:
    """The best of so many runs, or with None, of as many as it takes for one to succeed."""
    problem = problem.but(rows=problem.rows.compiled_for(_FITS_A_RUN)).keeping()
    best = _best_solution(problem, ridge, optimiser, starts, key)
    if (ordered := relabelled(best.model or problem.model, best.theta)) is None:
        return best
    return best._replace(model=ordered, theta=starting_theta(ordered), inverse=None)


def _best_solution(
    problem: Problem, ridge: float, optimiser: Optimiser, starts: int | None, key: Any
) -> Solution:
    ridge = ridge_on(problem.model, ridge)
    declared = [problem.but(model=one) for one in starts_on(problem.model, problem.rows)[:starts]]

    optimiser = functools.partial(_facing_the_rows, optimiser)

    def scored(solution: Solution) -> _Run:
        if solution.held_out is not None:
            return _Run(solution, solution.held_out, 0.0)
        value, stderr, _ = solution.charted(problem).value_and_gradient(solution.theta)
        return _Run(solution, value + ridge * solution.theta @ solution.theta / 2, stderr)

    first = optimiser(declared[0], False)
    if starts == 1 or (starts is None and len(declared) == 1 and _succeeded(first)):
        return first
    runs = [scored(first)]
    for other in declared[1:]:
        with contextlib.suppress(ValueError):  # as for a random start
            run = scored(optimiser(other, False))
            runs.append(run._replace(value=run.value + _TIE * run.stderr))
    if starts is None and _best(runs).succeeded:
        return _best(runs).solution

    most = _MOST_RESCUES if starts is None else starts - len(declared)
    others = _other_starts(declared[0], generator(key), again=not runs[0].succeeded)
    with progress("Other starts", most, "start") as bar:
        for restarted in itertools.islice(others, most):
            try:
                runs.append(scored(optimiser(restarted, True)))
            except ValueError:  # a random start may lie where the log-density is not defined
                continue
            finally:
                bar.update()
            if starts is None and _best(runs).succeeded:
                break
    return _best(runs).solution


def _facing_the_rows(optimiser: Optimiser, problem: Problem, cautious: bool) -> Solution:
    """A run, and another if the objective is lower with one of its directions reversed.

    A density and its reciprocal have scores of one size, so where a concentration is held, the
    direction opposite the rows is a local minimum.
    """
    solution = optimiser(problem, cautious)
    while solution.model is not None and solution.converged and solution.held_out is None:
        value, stderr, _ = solution.charted(problem).value_and_gradient(solution.theta)
        others = [
            problem.but(model=m) for m in reversals(recentred(solution.model, solution.theta))
        ]
        values = np.array([other.value_and_gradient(other.origin)[0] for other in others])
        if not (values < value - _TIE * stderr).any():
            break
        again = optimiser(others[np.nanargmin(values)], cautious)
        if not again.charted(problem).value_and_gradient(again.theta)[0] < value - _TIE * stderr:
            break
        solution = again
    return solution


def starts_on(model: Model, rows: Rows) -> list[Model]:
    """`model` at each start that it takes from the rows, or else at its own and its reflections."""
    if spec_of(model).start is None or rows.criterion.structure.affine:
        return [model, *mirror_images(model)]
    return starts_from(model, hosts.concatenate(_some_points(rows).ravel()).reshape(-1, model.dim))


def _some_points(rows: Rows) -> np.ndarray:
    """Rows as the log-density sees them, each about as often as it weighs."""
    weights, on = rows.sample_weights().astype(float), rows.criterion.spec.on
    if not weights.any():
        return np.zeros((0, rows.dataset.dim))
    chosen = np.flatnonzero(weights)
    if len(chosen) > _ROWS_FOR_A_START or np.ptp(weights[chosen]):
        # One from each stretch of equal weight, so that no order of the rows can mislead.
        places = np.arange(_ROWS_FOR_A_START) + np.random.default_rng(0).random(_ROWS_FOR_A_START)
        chosen = np.searchsorted(weights.cumsum(), places * weights.sum() / _ROWS_FOR_A_START)
    values = rows.dataset.take(chosen).rows
    points = values / np.linalg.norm(values, 2 if on == "sphere" else 1, axis=1, keepdims=True)
    return np.sqrt(points) if on == "orthant" else points


def _other_starts(problem: Problem, random: np.random.Generator, again: bool) -> Iterator[Problem]:
    """If `again`, the declared start comes first, since cautious steps may be all that it needs."""
    if again:
        yield problem
    yield from (problem.but(model=model) for model in random_starts(problem.model, random))


def random_starts(model: Model, random: np.random.Generator) -> Iterator[Model]:
    start = starting_theta(model)
    reach = np.where(spec_of(model).layout.is_local, _TURN, 1 + np.abs(start))
    for spread in itertools.cycle(_SPREADS):
        yield recentred(model, start + spread * reach * random.normal(size=len(start)))


def _best(runs: list[_Run]) -> _Run:
    """The lowest objective. A run that failed must be lower by more than its sampling error."""
    return min(runs, key=lambda run: run.value + (0 if run.succeeded else run.stderr))
