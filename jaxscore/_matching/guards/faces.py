"""Refusals and warnings about the boundary terms that `boundary` measures on the faces."""

import numpy as np

from jaxscore._base.errors import Kind, Message, NotADensity, Phrase, Refusal
from jaxscore._base.messages import listing
from jaxscore._core.declare.parameters import arrays_at, trial_thetas
from jaxscore._core.engine import hosts
from jaxscore._core.engine.criterion import Arrays
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._matching.guards.boundary import Faces, probe_faces
from jaxscore._matching.guards.singularities import HEAVY, heavy_faces

_REMEDIES = (
    Phrase('use {weight="auto"}'),
    'one that vanishes like z_j**2 (z_j**4 if geometry="simplex", and u_j**2 for per_part)',
)
# With fewer rows, the 32 largest terms reach into the bulk, which makes their tail look heavier.
_FEWEST_FOR_TAIL, _HEAVY_IF_FEW = 160, 0.8


def refuse_faces(rows: Rows, faces: Faces) -> None:
    if (improper := ~faces.beta_is_free & (faces.beta <= -1 + 1e-6)).any():
        raise NotADensity(
            "The density cannot be normalised: its exponent (beta) is held at or below -1 for "
            f"{_parts(rows, improper)}.",
            "hold it above -1, or if the data keep away from zero, declare their region with "
            "Model(..., support=g)",
        )
    if faces.uncancelled.any():
        raise Refusal(_uncancelled(rows, faces))


def face_warnings(problem: Problem, arrays: Arrays, faces: Faces) -> list[Message]:
    rows, warnings = problem.rows, []
    if faces.uncancelled.any():
        warnings.append(_uncancelled(rows, faces))
    elif faces.conditional.any():
        least = max(0.0 - round(float(faces.order[faces.conditional].min()), 1), -1.0)
        warnings.append(
            Message(
                Kind.BOUNDARY_TERM,
                f"The weight {rows.weight!r} does not cancel the boundary term at zero in "
                f"{_parts(rows, faces.conditional)} unless the true exponent (beta) there is "
                f"above {least:g}. Otherwise the estimate is wrong, and will not show it.",
                *_REMEDIES,
            )
        )
    elif (free := _free_exponents(problem, faces)).any():
        warnings.append(
            Message(
                Kind.BOUNDARY_TERM,
                f"The weight {rows.weight!r} cancels the boundary term at zero in "
                f"{_parts(rows, free)} only if a free exponent is large enough.",
                "if it is not, the term pulls its estimate up, so the estimate will not show it",
                *_REMEDIES,
            )
        )
    elif faces.steep_corner:
        warnings.append(_at_corner(rows))
    elif (late := _cancelled_too_late(problem, arrays, faces)).any():
        warnings.append(
            Message(
                Kind.BOUNDARY_TERM,
                f"The weight {rows.weight!r} cancels the boundary term at zero in "
                f"{_parts(rows, late)} only below the smallest rows, as with log(u + 1e-8) or a "
                "tiny cap. A few rows carry the estimate, and it is unreliable.",
                *_REMEDIES,
            )
        )
    elif faces.steep_before_corner and hosts.add_up(int(_is_heavy(problem))):
        warnings.append(_at_corner(rows))
    tied = problem.usage.used_with_tied_zeros
    if tied and faces.beta_is_free.any() and rows.criterion.geometry.needs_weight:
        warnings.append(
            Message(
                Kind.ZEROS,
                Phrase(
                    "{} rows have two or more zeros, where this weight has no single limit; tied "
                    "parts were treated alike. With zeros, estimates of beta are badly biased "
                    'under such a weight: use {geometry="alr"} or "clr" with no weight, or hold '
                    "beta.",
                    tied,
                ),
            )
        )
    return warnings


def _cancelled_too_late(problem: Problem, arrays: Arrays, faces: Faces) -> np.ndarray:
    """The faces whose term vanishes in the limit, but has not begun to where the rows end."""
    suspects = faces.steep_before_limit | (faces.steep & _is_heavy(problem))
    late = heavy_faces(problem.rows, arrays, suspects) if suspects.any() else suspects
    return np.any(hosts.gather(late), axis=0)


def _is_heavy(problem: Problem) -> bool:
    bar = HEAVY if problem.usage.n_used >= _FEWEST_FOR_TAIL else _HEAVY_IF_FEW
    return problem.usage.tail.tail_index < bar


def _free_exponents(problem: Problem, faces: Faces) -> np.ndarray:
    """The faces whose term vanishes only if an estimated exponent is in truth large enough."""
    free = np.zeros(problem.model.dim, bool)
    for theta in [] if problem.criterion.structure.affine else trial_thetas(problem.model)[:2]:
        free |= faces.moves_with(probe_faces(problem.rows, arrays_at(problem.model, theta)))
    return free


def _uncancelled(rows: Rows, faces: Faces) -> Message:
    return Message(
        Kind.BOUNDARY_TERM,
        f"The weight {rows.weight!r} does not cancel the boundary term at zero in "
        f"{_parts(rows, faces.uncancelled)}, so the estimate would be wrong.",
        *_REMEDIES,
    )


def _at_corner(rows: Rows) -> Message:
    return Message(
        Kind.BOUNDARY_TERM,
        f"The weight {rows.weight!r} may not cancel the boundary term where several parts vanish "
        "together, as a term such as log(u_1 + u_2) needs.",
        *_REMEDIES,
    )


def _parts(rows: Rows, chosen: np.ndarray) -> str:
    return listing(map(rows.dataset.part, np.flatnonzero(chosen)))
