"""Running an optimiser from several starts, for a model that is not affine."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxscore._base.progress import progress
from jaxscore._base.randomness import generator
from jaxscore._core.declare.parameters import arrays_at, starting_at, starting_theta
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.solvers.solution import Solution

# (problem, cautious) -> where the optimiser ends, from the start that the problem's model declares.
Optimiser = Callable[[Problem, bool], Solution]

_MOST_RESCUES = 6
_FITS_A_RUN = 8  # an optimiser's work, over that of a direct solve, at the least
_SPREADS = (0.1, 0.3, 1.0)  # of random starts in turn, as multiples of 1 + |the declared start|


class _Run(NamedTuple):
    solution: Solution
    value: float
    stderr: float

    @property
    def succeeded(self) -> bool:
        return self.solution.converged and not self.solution.degenerate


def solve_from_starts(
    problem: Problem, ridge: float, optimiser: Optimiser, starts: int | None, key: Any
) -> Solution:
    """The best of so many runs, or with None, of as many as it takes for one to succeed."""
    problem = problem.but(rows=problem.rows.compiled_for(_FITS_A_RUN)).keeping()
    first = optimiser(problem, False)
    if starts == 1 or (starts is None and first.converged and not first.degenerate):
        return first

    def scored(solution: Solution) -> _Run:
        value, stderr, _ = problem.value_and_gradient(solution.theta)
        return _Run(solution, value + ridge * solution.theta @ solution.theta / 2, stderr)

    runs, most = [scored(first)], _MOST_RESCUES if starts is None else starts - 1
    others = _other_starts(problem, generator(key), again=not runs[0].succeeded)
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


def _other_starts(problem: Problem, random: np.random.Generator, again: bool) -> Iterator[Problem]:
    """If `again`, the declared start comes first, since cautious steps may be all that it needs."""
    if again:
        yield problem
    start = starting_theta(problem.model)
    for spread in itertools.cycle(_SPREADS):
        theta = start + spread * (1 + np.abs(start)) * random.normal(size=len(start))
        yield problem.but(model=starting_at(problem.model, arrays_at(problem.model, theta)))


def _best(runs: list[_Run]) -> _Run:
    """The lowest objective. A run that failed must be lower by more than its sampling error."""
    return min(runs, key=lambda run: run.value + (0 if run.succeeded else run.stderr))
