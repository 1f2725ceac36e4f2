"""Choosing the geometry and the weight, or checking those that the user chose."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxscore._data.survey import Survey
from jaxscore._declare.checks import check_scalar
from jaxscore._declare.model import Model
from jaxscore._declare.weight import Weight, as_weight
from jaxscore._engine.boundary import Faces, is_continuous, probe_faces
from jaxscore._engine.problem import Problem
from jaxscore._engine.rows import Rows
from jaxscore._estimators.caps import choose_cap
from jaxscore._estimators.posing import audited, check_informative
from jaxscore._geometry.metrics import geometry_named
from jaxscore._support.messages import listing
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
    return problem, _check_boundary(problem) if rows.program.geometry.has_boundary else []


def is_auto(choice: Any) -> bool:
    return isinstance(choice, str) and choice == "auto"


def in_geometry(rows: Rows, name: str) -> Rows:
    geometry = geometry_named(name, rows.program.form.on)
    return rows.but(program=dataclasses.replace(rows.program, geometry=geometry))


def checked_weight(weight: Any, dim: int) -> Weight:
    weight = as_weight(weight)
    if weight.name is None:
        check_scalar("weight", lambda z, w: w(z), dim, weight)
    return weight


def faces_of(model: Model, rows: Rows) -> Faces:
    """The faces at the start, or near it when a parameter's effect may depend on the others."""
    start = model._start()
    if not rows.program.structure.affine:
        start = start + np.random.default_rng(0).uniform(0, 1e-3, len(start)) * (start == 0)
    return probe_faces(rows, model._arrays(start))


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


def _check_boundary(problem: Problem) -> list[str]:
    rows, doubts = problem.rows, []
    faces = faces_of(problem.model, rows)

    def parts(chosen: np.ndarray) -> str:
        return listing(map(rows.dataset.part, np.flatnonzero(chosen)))

    remedy = 'Use weight="auto", or one that vanishes like z_j**2 (z_j**4 if geometry="simplex").'
    if (improper := ~faces.beta_is_free & (faces.beta <= -1 + 1e-9)).any():
        raise ValueError(
            f"The density cannot be normalised: its exponent (beta) is held at or below -1 for "
            f"{parts(improper)}. Hold it above -1."
        )
    if faces.uncancelled.any():
        raise ValueError(
            f"The weight {rows.weight!r} does not cancel the boundary term at zero in "
            f"{parts(faces.uncancelled)}, so the estimate would be wrong. {remedy}"
        )
    if faces.conditional.any():
        least = max(0.0 - round(float(faces.order[faces.conditional].min()), 1), -1.0)
        doubts.append(
            f"The weight {rows.weight!r} does not cancel the boundary term at zero in "
            f"{parts(faces.conditional)} unless the true exponent (beta) there is above {least:g}. "
            f"Otherwise the estimate is wrong, and will not show it. {remedy}"
        )
    if rows.weight.name is None and not is_continuous(rows):
        raise ValueError(
            "The weight is not continuous, and a jump leaves a boundary term of its own, so the "
            "estimate would be wrong. Replace the step by a ramp, as jnp.minimum or jnp.clip give."
        )
    tied = problem.audit.used_with_tied_zeros
    if tied and faces.beta_is_free.any() and rows.program.geometry.needs_weight:
        doubts.append(
            f"{tied} rows have two or more zeros, where this weight has no single limit; tied "
            "parts were treated alike. With zeros, estimates of beta are badly biased under such "
            'a weight: use geometry="alr" or "clr" with no weight, or hold beta.'
        )
    return doubts
