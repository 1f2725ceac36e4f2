"""From checked rows to a `Problem`, under the geometry and the weight that were given or chosen."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from jaxscore._base.data.summary import Summary
from jaxscore._base.errors import BadArgument, Message, Phrase
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, starting_at, trial_thetas
from jaxscore._core.engine import hosts
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._matching.guards.identification import check_informative
from jaxscore._matching.guards.singularities import WORTH_A_WEIGHT
from jaxscore._matching.guards.soundness import check_soundness, faces_of
from jaxscore._matching.setup.automatic import automatic_problem, is_singular
from jaxscore._matching.setup.problems import checked_problem, in_geometry, weighted_problems
from jaxscore._matching.solvers.choice import Settings, in_precision, solve
from jaxscore._matching.solvers.solution import Solution


class Solved(NamedTuple):
    problem: Problem
    solution: Solution
    warnings: list[Message]


def set_up(
    model: Model, rows: Rows, summary: Summary, weight: Any, geometry: str, by_part: bool = True
) -> tuple[Problem, list[Message]]:
    """The problem under the given or chosen weight and geometry, and any warnings about them.

    Without `by_part`, "auto" keeps to scalar weights.
    """
    rows = in_geometry(rows, geometry)
    if is_auto(weight):
        any_geometry = geometry in ("auto", "per_part", "matrix")
        problems = [automatic_problem(model, rows, summary, any_geometry, by_part and any_geometry)]
    else:
        problems = weighted_problems(model, rows, summary, weight, geometry)
        for problem in problems:
            check_informative(problem)
    return problems[0], [warning for problem in problems for warning in check_soundness(problem)]


def set_up_and_solve(
    model: Model,
    rows: Rows,
    summary: Summary,
    weight: Any,
    geometry: str,
    settings: Settings,
    precision: str = "float64",
) -> Solved:
    """`set_up` and `solve`. A model that is not affine is judged where it ends, not where it began.

    If it needs another weight there, "auto" chooses again and the solve is repeated.
    """
    problem, warnings = set_up(model, rows, summary, weight, geometry)
    problem = in_precision(problem, precision)
    if settings.validation is not None and problem.combination is not None:
        if not is_auto(weight):
            raise BadArgument(
                Phrase("{validation} compares objectives, and combined weights have none."),
                "use one weight",
            )
        problem = problem.of_each_weight()[0]
    solution = solve(problem, settings)
    if problem.criterion.structure.affine:
        return Solved(problem.but(mixing=solution.mixing), solution, warnings)
    fitted = _starting_at(solution.charted(problem), solution.theta)
    if is_auto(weight) and (unsound := _unsound_near(fitted)):
        with contextlib.suppress(ValueError):  # the first estimate stands, with its warning
            again = set_up(unsound, rows, summary, weight, geometry)[0].but(model=model)
            again = again if settings.validation is None else again.of_each_weight()[0]
            second = solve(again, settings)
            fitted, solution = _starting_at(second.charted(again), second.theta), second
    warnings = check_soundness(fitted, at_estimate=True)
    for other in fitted.of_each_weight()[1:]:
        warnings += warnings_at(other, solution.theta)
    return Solved(
        fitted.but(model=solution.model or model, mixing=solution.mixing), solution, warnings
    )


def warnings_at(problem: Problem, theta: np.ndarray) -> list[Message]:
    """Those of `set_up`, for a model that is not affine and has ended at `theta`."""
    each = (_starting_at(own, theta) for own in problem.of_each_weight())
    return [warning for own in each for warning in check_soundness(own, at_estimate=True)]


def is_auto(choice: Any) -> bool:
    return isinstance(choice, str) and choice == "auto"


def _starting_at(problem: Problem, theta: np.ndarray) -> Problem:
    """With the rows checked and counted again, since which ones matter can depend on θ."""
    model = starting_at(problem.model, arrays_at(problem.model, theta))
    return problem.but(
        model=model, usage=checked_problem(model, problem.rows, problem.summary).usage
    )


def _unsound_near(fitted: Problem) -> Model | None:
    """The model at parameters for which its weight fails, if they are the estimate or about it."""
    has_faces = fitted.criterion.geometry.has_boundary
    if has_faces and not faces_of(fitted.model, fitted.rows).always_cancelled:
        return fitted.model
    if is_singular(fitted):
        return fitted.model
    # A singularity with a free exponent pulls that up, until all that shows is a heavy tail.
    if min(hosts.gather(fitted.usage.tail.tail_index)) < WORTH_A_WEIGHT:
        for theta in trial_thetas(fitted.model):
            with contextlib.suppress(ValueError):  # the log-density is not defined there
                if is_singular(trial := _starting_at(fitted, theta)):
                    return trial.model
    return None
