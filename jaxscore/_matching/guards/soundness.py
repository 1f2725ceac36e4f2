"""Whether integration by parts holds for this model and weight. If not, the estimate is wrong.

These checks need no estimate. Those that do are in `verification`.
"""

import numpy as np

from jaxscore._base.errors import BadWeight, Kind, Message, Phrase
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, starting_theta, trial_thetas
from jaxscore._core.engine import hosts
from jaxscore._core.engine.criterion import Arrays
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.moves import describe
from jaxscore._matching.guards.boundary import Faces, probe_faces
from jaxscore._matching.guards.continuity import find_jump
from jaxscore._matching.guards.faces import face_warnings, refuse_faces
from jaxscore._matching.guards.singularities import HEAVY, find_singularity
from jaxscore._matching.guards.support import check_edge

DECLARE_SUPPORT = (
    "declare the region with Model(..., support=g), where g(point) is positive inside it: "
    '"auto" then builds a weight that vanishes at its edge'
)


def check_soundness(problem: Problem, at_estimate: bool = False) -> list[Message]:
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
            refuse_faces(rows, faces)
        warnings = face_warnings(problem, arrays, faces)
    if not at_estimate and not rows.weight.is_built_in and (where := find_jump(rows)):
        raise BadWeight(
            f"The weight is not continuous at {where}, and a jump leaves a boundary term of its "
            "own, so the estimate would be wrong.",
            "replace the step by a ramp, as jnp.minimum or jnp.clip give",
        )
    singular = hosts.first(_singularity_warning(problem, arrays))
    return [*warnings, singular] if singular else warnings


def faces_of(model: Model, rows: Rows) -> Faces:
    return probe_faces(rows, typical_arrays(model, rows))


def cancelled_nearby(model: Model, rows: Rows) -> bool:
    """Whether the term vanishes on either side of the start too: with a free exponent it may not.

    The estimate cannot be relied on to show it: a boundary term pulls it to where there is none.
    """
    if rows.criterion.structure.affine:
        return True
    trials = (arrays_at(model, theta) for theta in trial_thetas(model))
    return all(probe_faces(rows, arrays).cancelled_in_limit for arrays in trials)


def faces_at(model: Model, rows: Rows, theta: np.ndarray) -> Faces:
    """Those at the start serve if no free term reaches a face, and they are already known."""
    if rows.criterion.structure.affine:
        faces = faces_of(model, rows)
        if not (faces.beta_is_free | faces.steeper_than_power).any():
            return faces
    return probe_faces(rows, arrays_at(model, theta))


def typical_arrays(model: Model, rows: Rows) -> Arrays:
    """The start, or a point near it when a parameter's effect may depend on the others."""
    start = starting_theta(model)
    if not rows.criterion.structure.affine:
        start = start + np.random.default_rng(0).uniform(0, 1e-3, len(start)) * (start == 0)
    return arrays_at(model, start)


def edge_warning(problem: Problem, where: str, value: str) -> Message:
    return Message(
        Kind.BOUNDARY_TERM,
        f"log_density is {value} beyond {where}, next to the data, and the weight "
        f"{problem.rows.weight!r} does not cancel the boundary term at that edge of its support, "
        "so the estimate is biased.",
        DECLARE_SUPPORT,
    )


def singular_near(where: str) -> Message:
    return Message(
        Kind.KINK,
        f"log_density has a singularity near {where}: its gradient grows without bound there, "
        "among the data. That leaves a boundary term, so the estimate and its errors are "
        "unreliable.",
        "use a weight that vanishes there like the square of the distance",
        Phrase("use {fit_likelihood}"),
    )


def _singularity_warning(problem: Problem, arrays: Arrays) -> Message | None:
    found = find_singularity(problem, arrays, HEAVY)
    if found is None:
        return None
    where = describe(found.point, not problem.criterion.geometry.has_boundary)
    if found.at_edge and problem.model.support is None:
        return edge_warning(problem, where, "not finite")
    return singular_near(f"{where}, beside {problem.rows.dataset.row(found.row)}")
