"""From checked rows to a `Problem`: choosing the geometry and the weight."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxscore._data.summary import Summary
from jaxscore._declare.checks import checked_weight
from jaxscore._declare.model import Model
from jaxscore._declare.parameters import arrays_at, starting_at, starting_theta
from jaxscore._declare.weight import Weight
from jaxscore._engine.problem import Problem
from jaxscore._engine.rows import Rows
from jaxscore._geometry.metrics import geometry_named
from jaxscore._setup.caps import choose_cap
from jaxscore._validity.identification import check_informative
from jaxscore._validity.rows import check_rows
from jaxscore._validity.soundness import check_soundness, faces_of
from jaxscore.weights import minimum, squared_minimum


def set_up(
    model: Model, rows: Rows, summary: Summary, weight: Any, geometry: str
) -> tuple[Problem, list[str]]:
    """The problem under the given or chosen weight and geometry, and any warnings about them."""
    rows = in_geometry(rows, geometry)
    family = None
    if is_auto(weight):
        rows, family = _automatic(model, rows, summary, is_auto(geometry))
    else:
        rows = rows.but(weight=checked_weight(weight, model.dim))
    problem = checked_problem(model, rows, summary)
    check_informative(problem)
    if family is not None:
        beta_is_free = bool(faces_of(model, rows).beta_is_free.any())
        power = 2 if family is squared_minimum else 1
        capped = choose_cap(problem, family, lambda s: summary.smallest_z(s, power), beta_is_free)
        problem = checked_problem(model, rows.but(weight=capped), summary)
    return problem, check_soundness(problem)


def checked_problem(model: Model, rows: Rows, summary: Summary) -> Problem:
    """The problem on these rows, once each has been checked against the model and the weight."""
    rows = rows.keeping(many_passes=False)
    # The summary passes over rows of no weight, which may hold zeros all the same.
    may_have_zeros = (summary.low <= rows.floor).any() or rows.dataset.sample_weight is not None
    arrays = arrays_at(model, starting_theta(model))
    usage = check_rows(rows, arrays, model.on != "sphere" and bool(may_have_zeros))
    return Problem(model, rows, summary, usage)


def with_usage_at(problem: Problem, theta: np.ndarray) -> Problem:
    """Check and count the rows again at the estimate, if which ones matter can depend on it."""
    if problem.criterion.structure.affine:
        return problem
    fitted = starting_at(problem.model, arrays_at(problem.model, theta))
    return problem.but(usage=checked_problem(fitted, problem.rows, problem.summary).usage)


def is_auto(choice: Any) -> bool:
    return isinstance(choice, str) and choice == "auto"


def in_geometry(rows: Rows, name: str) -> Rows:
    geometry = geometry_named(name, rows.criterion.spec.on)
    return rows.but(criterion=dataclasses.replace(rows.criterion, geometry=geometry))


def _automatic(
    model: Model, rows: Rows, summary: Summary, any_geometry: bool
) -> tuple[Rows, Callable[[float | None], Weight] | None]:
    """No weight if none is needed, else a log-ratio geometry, else a weight that awaits its cap."""
    if not rows.criterion.geometry.has_boundary:
        return rows, None
    faces = faces_of(model, rows)
    if faces.always_cancelled:
        return rows, None
    if any_geometry and (summary.rows_with_zero or faces.steeper_than_power.any()):
        log_ratio = in_geometry(rows, "clr")
        if faces_of(model, log_ratio).always_cancelled:
            return log_ratio, None
    # A flat metric, or a term as steep as 1/u, needs the weight to vanish faster.
    enough = faces_of(model, rows.but(weight=minimum())).always_cancelled
    family = minimum if enough else squared_minimum
    return rows.but(weight=family(None)), family
