"""Whether integration by parts holds for this model and weight. If not, the estimate is wrong."""

import numpy as np

from jaxscore._declare.model import Model
from jaxscore._declare.parameters import arrays_at, starting_theta
from jaxscore._engine.criterion import Arrays
from jaxscore._engine.problem import Problem
from jaxscore._engine.rows import Rows
from jaxscore._support.messages import listing
from jaxscore._validity.boundary import Faces, probe_faces
from jaxscore._validity.continuity import density_is_smooth, weight_is_continuous


def check_soundness(problem: Problem) -> list[str]:
    """Raise what is surely wrong, and give warnings for what may be."""
    rows = problem.rows
    warnings = _check_boundary(problem) if rows.criterion.geometry.has_boundary else []
    if rows.weight.name is None and not weight_is_continuous(rows):
        raise ValueError(
            "The weight is not continuous, and a jump leaves a boundary term of its own, so the "
            "estimate would be wrong. Replace the step by a ramp, as jnp.minimum or jnp.clip give."
        )
    if not density_is_smooth(rows, _typical(problem.model, rows)):
        warnings.append(
            "log_density has a jump, or a kink in a term with a free parameter. Autodiff misses "
            "the infinite curvature there, so the estimate is biased if there are data near it. "
            "Smooth it: use softplus for relu, or the square of jnp.maximum(x, 0)."
        )
    return warnings


def faces_of(model: Model, rows: Rows) -> Faces:
    return probe_faces(rows, _typical(model, rows))


def _typical(model: Model, rows: Rows) -> Arrays:
    """The start, or a point near it when a parameter's effect may depend on the others."""
    start = starting_theta(model)
    if not rows.criterion.structure.affine:
        start = start + np.random.default_rng(0).uniform(0, 1e-3, len(start)) * (start == 0)
    return arrays_at(model, start)


def _check_boundary(problem: Problem) -> list[str]:
    rows, warnings = problem.rows, []
    faces = faces_of(problem.model, rows)

    def parts(chosen: np.ndarray) -> str:
        return listing(map(rows.dataset.part, np.flatnonzero(chosen)))

    remedy = 'Use weight="auto", or one that vanishes like z_j**2 (z_j**4 if geometry="simplex").'
    if (improper := ~faces.beta_is_free & (faces.beta <= -1 + 1e-6)).any():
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
        warnings.append(
            f"The weight {rows.weight!r} does not cancel the boundary term at zero in "
            f"{parts(faces.conditional)} unless the true exponent (beta) there is above {least:g}. "
            f"Otherwise the estimate is wrong, and will not show it. {remedy}"
        )
    elif faces.steep_corner:
        warnings.append(
            f"The weight {rows.weight!r} may not cancel the boundary term where several parts "
            f"vanish together, as a term such as log(u_1 + u_2) needs. {remedy}"
        )
    tied = problem.usage.used_with_tied_zeros
    if tied and faces.beta_is_free.any() and rows.criterion.geometry.needs_weight:
        warnings.append(
            f"{tied} rows have two or more zeros, where this weight has no single limit; tied "
            "parts were treated alike. With zeros, estimates of beta are badly biased under such "
            'a weight: use geometry="alr" or "clr" with no weight, or hold beta.'
        )
    return warnings
