"""Whether integration by parts holds for this model and weight. If not, the estimate is wrong.

These checks need no estimate. Those that do are in `verification`.
"""

import numpy as np

from jaxscore._declare.model import Model
from jaxscore._declare.parameters import arrays_at, starting_theta
from jaxscore._engine import hosts
from jaxscore._engine.criterion import Arrays
from jaxscore._engine.problem import Problem
from jaxscore._engine.rows import Rows
from jaxscore._geometry.moves import describe
from jaxscore._support.messages import listing
from jaxscore._validity.boundary import Faces, probe_faces
from jaxscore._validity.continuity import weight_is_continuous
from jaxscore._validity.singularities import HEAVY, find_singularity, heavy_faces
from jaxscore._validity.support import check_edge

DECLARE_SUPPORT = (
    "Declare the region with Model(..., support=g), where g(point) is positive inside it: "
    '"auto" then builds a weight that vanishes at its edge.'
)
SINGULAR = (
    "log_density has a singularity near {where}: its gradient grows without bound there, among "
    "the data. That leaves a boundary term, so the estimate and its errors are unreliable. Use a "
    "weight that vanishes there like the square of the distance, or use fit_likelihood."
)
_REMEDY = 'Use weight="auto", or one that vanishes like z_j**2 (z_j**4 if geometry="simplex").'
_FEWEST_FOR_TAIL = 160  # with fewer rows, the 32 largest terms are the bulk and not a tail


def check_soundness(problem: Problem, at_estimate: bool = False) -> list[str]:
    """Raise what is surely wrong, and give warnings for what may be.

    `at_estimate` checks again a model that is not affine and now starts there, and only warns.
    """
    rows, arrays = problem.rows, typical_arrays(problem.model, problem.rows)
    if not at_estimate:
        check_edge(rows)
    warnings = []
    if rows.criterion.geometry.has_boundary:
        faces = probe_faces(rows, arrays)
        if not at_estimate:
            _refuse_faces(rows, faces)
        warnings = _face_warnings(problem, arrays, faces)
    if not at_estimate and rows.weight.name is None and not weight_is_continuous(rows):
        raise ValueError(
            "The weight is not continuous, and a jump leaves a boundary term of its own, so the "
            "estimate would be wrong. Replace the step by a ramp, as jnp.minimum or jnp.clip give."
        )
    singular = hosts.first_text(_singularity_warning(problem, arrays))
    return [*warnings, singular] if singular else warnings


def faces_of(model: Model, rows: Rows) -> Faces:
    return probe_faces(rows, typical_arrays(model, rows))


def typical_arrays(model: Model, rows: Rows) -> Arrays:
    """The start, or a point near it when a parameter's effect may depend on the others."""
    start = starting_theta(model)
    if not rows.criterion.structure.affine:
        start = start + np.random.default_rng(0).uniform(0, 1e-3, len(start)) * (start == 0)
    return arrays_at(model, start)


def edge_warning(problem: Problem, where: str, value: str) -> str:
    return (
        f"log_density is {value} beyond {where}, next to the data, and the weight "
        f"{problem.rows.weight!r} does not cancel the boundary term at that edge of its support, "
        f"so the estimate is biased. {DECLARE_SUPPORT}"
    )


def _singularity_warning(problem: Problem, arrays: Arrays) -> str | None:
    found = find_singularity(problem, arrays, HEAVY)
    if found is None:
        return None
    where = describe(found.point, not problem.criterion.geometry.has_boundary)
    if found.at_edge and problem.model.support is None:
        return edge_warning(problem, where, "not finite")
    return SINGULAR.format(where=f"{where}, beside {problem.rows.dataset.row(found.row)}")


def _refuse_faces(rows: Rows, faces: Faces) -> None:
    if (improper := ~faces.beta_is_free & (faces.beta <= -1 + 1e-6)).any():
        raise ValueError(
            f"The density cannot be normalised: its exponent (beta) is held at or below -1 for "
            f"{_parts(rows, improper)}. Hold it above -1, or if the data keep away from zero, "
            "declare their region with Model(..., support=g)."
        )
    if faces.uncancelled.any():
        raise ValueError(_uncancelled(rows, faces))


def _face_warnings(problem: Problem, arrays: Arrays, faces: Faces) -> list[str]:
    rows, warnings = problem.rows, []
    if faces.uncancelled.any():
        warnings.append(_uncancelled(rows, faces))
    elif faces.conditional.any():
        least = max(0.0 - round(float(faces.order[faces.conditional].min()), 1), -1.0)
        warnings.append(
            f"The weight {rows.weight!r} does not cancel the boundary term at zero in "
            f"{_parts(rows, faces.conditional)} unless the true exponent (beta) there is above "
            f"{least:g}. Otherwise the estimate is wrong, and will not show it. {_REMEDY}"
        )
    elif faces.steep_corner:
        warnings.append(
            f"The weight {rows.weight!r} may not cancel the boundary term where several parts "
            f"vanish together, as a term such as log(u_1 + u_2) needs. {_REMEDY}"
        )
    elif (late := _cancelled_too_late(problem, arrays, faces)).any():
        warnings.append(
            f"The weight {rows.weight!r} cancels the boundary term at zero in "
            f"{_parts(rows, late)} only below the smallest rows, as with log(u + 1e-8) or a tiny "
            f"cap. A few rows carry the estimate, and it is unreliable. {_REMEDY}"
        )
    tied = problem.usage.used_with_tied_zeros
    if tied and faces.beta_is_free.any() and rows.criterion.geometry.needs_weight:
        warnings.append(
            f"{tied} rows have two or more zeros, where this weight has no single limit; tied "
            "parts were treated alike. With zeros, estimates of beta are badly biased under such "
            'a weight: use geometry="alr" or "clr" with no weight, or hold beta.'
        )
    return warnings


def _cancelled_too_late(problem: Problem, arrays: Arrays, faces: Faces) -> np.ndarray:
    """The faces whose term vanishes in the limit, but has not begun to where the rows end."""
    is_heavy = problem.usage.tail.tail_index < HEAVY and problem.usage.n_used >= _FEWEST_FOR_TAIL
    suspects = faces.steep_before_limit | (faces.steep & is_heavy)
    late = heavy_faces(problem.rows, arrays, suspects) if suspects.any() else suspects
    return np.any(hosts.gather(late), axis=0)


def _uncancelled(rows: Rows, faces: Faces) -> str:
    return (
        f"The weight {rows.weight!r} does not cancel the boundary term at zero in "
        f"{_parts(rows, faces.uncancelled)}, so the estimate would be wrong. {_REMEDY}"
    )


def _parts(rows: Rows, chosen: np.ndarray) -> str:
    return listing(map(rows.dataset.part, np.flatnonzero(chosen)))
