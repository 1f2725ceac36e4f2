"""Choosing the geometry and the weight."""

import dataclasses
from collections.abc import Callable
from typing import Any

from jaxscore._data.survey import Survey
from jaxscore._declare.checks import checked_weight
from jaxscore._declare.model import Model
from jaxscore._declare.weight import Weight
from jaxscore._engine.problem import Problem
from jaxscore._engine.rows import Rows
from jaxscore._estimators.caps import choose_cap
from jaxscore._estimators.posing import audited, check_informative
from jaxscore._estimators.soundness import check_soundness, faces_of
from jaxscore._geometry.metrics import geometry_named
from jaxscore.weights import minimum, squared_minimum


def pose(
    model: Model, rows: Rows, survey: Survey, weight: Any, geometry: str
) -> tuple[Problem, list[str]]:
    """The problem under the given or chosen weight and geometry, and any warnings about them."""
    rows = in_geometry(rows, geometry)
    family = None
    if is_auto(weight):
        rows, family = _automatic(model, rows, survey, is_auto(geometry))
    else:
        rows = rows.but(weight=checked_weight(weight, model.dim))
    problem = audited(model, rows, survey)
    check_informative(problem)
    if family is not None:
        beta_is_free = bool(faces_of(model, rows).beta_is_free.any())
        power = 2 if family is squared_minimum else 1
        capped = choose_cap(problem, family, lambda s: survey.smallest_z(s, power), beta_is_free)
        problem = audited(model, rows.but(weight=capped), survey)
    return problem, check_soundness(problem)


def is_auto(choice: Any) -> bool:
    return isinstance(choice, str) and choice == "auto"


def in_geometry(rows: Rows, name: str) -> Rows:
    geometry = geometry_named(name, rows.program.form.on)
    return rows.but(program=dataclasses.replace(rows.program, geometry=geometry))


def _automatic(
    model: Model, rows: Rows, survey: Survey, any_geometry: bool
) -> tuple[Rows, Callable[[float | None], Weight] | None]:
    """No weight if none is needed, else a log-ratio geometry, else a weight that awaits its cap."""
    if not rows.program.geometry.has_boundary:
        return rows, None
    faces = faces_of(model, rows)
    if faces.always_cancelled:
        return rows, None
    if any_geometry and (survey.rows_with_zero or faces.steeper_than_power.any()):
        log_ratio = in_geometry(rows, "clr")
        if faces_of(model, log_ratio).always_cancelled:
            return log_ratio, None
    # A flat metric, or a term as steep as 1/u, needs the weight to vanish faster.
    enough = faces_of(model, rows.but(weight=minimum())).always_cancelled
    family = minimum if enough else squared_minimum
    return rows.but(weight=family(None)), family
