"""What "auto" chooses: a geometry, and a weight for the faces, the support and any singularity."""

from collections.abc import Callable

from jaxscore._base.data.summary import Summary
from jaxscore._core.declare.checks import checked_weight
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, trial_thetas
from jaxscore._core.declare.weight import Weight
from jaxscore._core.engine import hosts
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._matching.guards.boundary import probe_faces
from jaxscore._matching.guards.continuity import weight_is_continuous
from jaxscore._matching.guards.identification import check_informative
from jaxscore._matching.guards.singularities import WORTH_A_WEIGHT, find_singularity
from jaxscore._matching.guards.soundness import faces_of, typical_arrays
from jaxscore._matching.setup.caps import best_weight, face_shares, support_caps
from jaxscore._matching.setup.damping import damped
from jaxscore._matching.setup.problems import checked_problem, in_geometry
from jaxscore.weights import inside, minimum, none, squared_minimum

Family = Callable[[float | None], Weight]


def automatic_problem(model: Model, rows: Rows, summary: Summary, any_geometry: bool) -> Problem:
    rows, family = _for_faces(model, rows, summary, any_geometry)
    # Only the flat metric needs a weight for terms that are smooth in u.
    is_flat = rows.criterion.geometry.name == "simplex"
    steep = not is_flat or bool(faces_of(model, rows).beta_is_free.any())
    problem = capped_problem(model, rows, summary, family, steep)
    return _without_singularity(problem) if is_singular(problem) else problem


def capped_problem(
    model: Model, rows: Rows, summary: Summary, family: Family | None, steep: bool
) -> Problem:
    """The problem under `family` for the faces and `inside` for the support, with their caps."""
    candidates = [none()] * 3
    if family is not None:
        power = 2 if family is squared_minimum else 1
        candidates = [family(summary.smallest_z(share, power)) for share in face_shares(steep)]
    if model.support is not None:
        pairs = zip(support_caps(rows), candidates, strict=True)
        candidates = [checked_weight(inside(model, c, faces=w), model.dim) for c, w in pairs]
    problem = checked_problem(model, rows.but(weight=candidates[1]), summary)
    check_informative(problem)
    if family is None and model.support is None:
        return problem
    best = best_weight(problem, candidates)
    return (
        problem if best is candidates[1] else checked_problem(model, rows.but(weight=best), summary)
    )


def is_singular(problem: Problem) -> bool:
    arrays = typical_arrays(problem.model, problem.rows)
    return bool(hosts.add_up(int(find_singularity(problem, arrays, WORTH_A_WEIGHT) is not None)))


def _for_faces(
    model: Model, rows: Rows, summary: Summary, any_geometry: bool
) -> tuple[Rows, Family | None]:
    """No weight if none is needed, else a log-ratio geometry, else a weight that awaits its cap."""
    if not rows.criterion.geometry.has_boundary:
        return rows, None
    faces = faces_of(model, rows)
    if faces.always_cancelled and _cancelled_nearby(model, rows):
        return rows, None
    if any_geometry and (summary.rows_with_zero or faces.steeper_than_power.any()):
        log_ratio = in_geometry(rows, "clr")
        if faces_of(model, log_ratio).always_cancelled:
            return log_ratio, None
    # A flat metric, or a term as steep as 1/u, needs the weight to vanish faster.
    enough = faces_of(model, rows.but(weight=minimum())).always_cancelled
    return rows, minimum if enough else squared_minimum


def _cancelled_nearby(model: Model, rows: Rows) -> bool:
    """Whether the term vanishes on either side of the start too: with a free exponent it may not.

    The estimate cannot be relied on to show it: a boundary term pulls it to where there is none.
    """
    if rows.criterion.structure.affine:
        return True
    trials = (arrays_at(model, theta) for theta in trial_thetas(model))
    return all(probe_faces(rows, arrays).cancelled_in_limit for arrays in trials)


def _without_singularity(problem: Problem) -> Problem:
    """The problem under a weight that vanishes at the singularity, if one does."""
    model, rows = problem.model, problem.rows
    for power in (1, 2):
        weighted = rows.but(weight=damped(rows, typical_arrays(model, rows), power))
        if not weight_is_continuous(weighted):  # the statistics have a kink as well
            break
        try:
            mended = checked_problem(model, weighted, problem.summary)
        except ValueError:  # a row lies on the singularity, where the weight has no gradient
            break
        if not is_singular(mended):
            return mended
    return problem
