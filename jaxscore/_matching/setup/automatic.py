"""What "auto" chooses: a geometry, and a weight for the faces, the support and any singularity."""

from collections.abc import Callable

from jaxscore._base.data.summary import Summary
from jaxscore._core.declare.checks import checked_weight
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.weight import Combination, Static, Weight
from jaxscore._core.engine import hosts
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._matching.guards.continuity import find_jump
from jaxscore._matching.guards.identification import check_informative
from jaxscore._matching.guards.singularities import WORTH_A_WEIGHT, find_singularity
from jaxscore._matching.guards.soundness import cancelled_nearby, faces_of, typical_arrays
from jaxscore._matching.setup.caps import best_weight, face_shares, support_caps
from jaxscore._matching.setup.damping import damped
from jaxscore._matching.setup.knees import efficient_weight
from jaxscore._matching.setup.problems import checked_problem, in_geometry, weighted_rows
from jaxscore.weights import inside, minimum, squared_minimum

Family = Callable[[float | None], Weight]


def automatic_problem(
    model: Model, rows: Rows, summary: Summary, any_geometry: bool, by_part: bool
) -> Problem:
    weight = efficient_weight(model, rows, summary) if by_part else None
    if weight is not None:
        problem = _by_part(model, rows, summary, weight)
    else:
        rows, family = _for_faces(model, rows, summary, any_geometry)
        # Only the flat metric needs a weight for terms that are smooth in u.
        is_flat = rows.criterion.geometry.exponent == 1
        steep = not is_flat or bool(faces_of(model, rows).beta_is_free.any())
        problem = capped_problem(model, rows, summary, family, steep)
    return _without_singularity(problem) if is_singular(problem) else problem


def _by_part(model: Model, rows: Rows, summary: Summary, weight: Weight) -> Problem:
    """Only the first of a combination is checked: the other is gentler at every face."""
    first, *rest = weighted_rows(rows, weight, "auto")
    problem = capped_problem(model, first, summary, None, steep=True)
    if not isinstance(weight, Combination):
        return problem
    others = tuple((Static(own.criterion.geometry), own.weight) for own in rest)
    return problem.but(combination=weight, others=others)


def capped_problem(
    model: Model, rows: Rows, summary: Summary, family: Family | None, steep: bool
) -> Problem:
    """The problem under `family` for the faces and `inside` for the support, with their caps."""
    candidates = [rows.weight] * 3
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
    if faces.always_cancelled and cancelled_nearby(model, rows):
        return rows, None
    if any_geometry and (summary.rows_with_zero or faces.steeper_than_power.any()):
        log_ratio = in_geometry(rows, "clr")
        if faces_of(model, log_ratio).always_cancelled:
            return log_ratio, None
    # A flat metric, or a term as steep as 1/u, needs the weight to vanish faster.
    enough = faces_of(model, rows.but(weight=minimum())).always_cancelled
    return rows, minimum if enough else squared_minimum


def _without_singularity(problem: Problem) -> Problem:
    """The problem under a weight that vanishes at the singularity, if one does."""
    model, rows = problem.model, problem.rows
    for power in (1, 2):
        weighted = rows.but(weight=damped(rows, typical_arrays(model, rows), power))
        if find_jump(weighted):  # the statistics have a kink as well
            break
        try:
            mended = checked_problem(model, weighted, problem.summary)
        except ValueError:  # a row lies on the singularity, where the weight has no gradient
            break
        if not is_singular(mended):
            return mended
    return problem
