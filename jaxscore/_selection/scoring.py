"""The one weight and geometry under which rival models are scored."""

from collections.abc import Sequence
from typing import Any

from jaxscore._core.declare.checks import checked_weight
from jaxscore._core.declare.weight import Product, Weight
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.guards.soundness import faces_of
from jaxscore._matching.setup.problems import checked_problem, in_geometry
from jaxscore._matching.setup.weighting import is_auto
from jaxscore.weights import none


def scoring_problems(problems: Sequence[Problem], weight: Any, geometry: str) -> list[Problem]:
    """For each problem, that in which its held-out rows are scored."""
    if not is_auto(weight) and (not is_auto(geometry) or all(map(_serves_held_terms, problems))):
        return list(problems)
    common = _interior_factors(problems) if is_auto(weight) else problems[0].rows.weight
    name = "auto" if problems[0].model.on == "sphere" else "clr"
    return [
        checked_problem(p.model, in_geometry(p.rows, name).but(weight=common), p.summary)
        for p in problems
    ]


def _serves_held_terms(problem: Problem) -> bool:
    """A fit needs the boundary term gone only for free terms. A comparison needs it for all."""
    has_faces = problem.criterion.geometry.has_boundary
    return not has_faces or faces_of(problem.model, problem.rows).weight_vanishes


def _interior_factors(problems: Sequence[Problem]) -> Weight:
    """The product of what the models' weights have for supports and singularities."""
    common, seen = none(), set()
    for problem in problems:
        weight = problem.rows.weight
        while isinstance(weight, Product):
            if weight.factor not in seen:
                seen.add(weight.factor)
                common = weight.times(common)
            weight = weight.arguments[0]
    return checked_weight(common, problems[0].model.dim)
