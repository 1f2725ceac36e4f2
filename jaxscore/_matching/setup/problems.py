"""A `Problem` from rows whose geometry and weight are settled."""

from typing import Any

from jaxscore._base.data.summary import Summary
from jaxscore._core.declare.checks import checked_weight
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, starting_theta
from jaxscore._core.declare.weight import Combination, Static, as_weight
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.metrics import geometry_named
from jaxscore._core.geometry.own_metrics import geometries_of
from jaxscore._matching.guards.rows import check_rows


def checked_problem(model: Model, rows: Rows, summary: Summary) -> Problem:
    """The problem on these rows, once each has been checked against the model and the weight."""
    rows = rows.keeping(many_passes=False)
    # The summary passes over rows of no weight, which may hold zeros all the same.
    may_have_zeros = (summary.low <= rows.floor).any() or rows.dataset.sample_weight is not None
    arrays = arrays_at(model, starting_theta(model))
    usage = check_rows(rows, arrays, model.on != "sphere" and bool(may_have_zeros))
    return Problem(model, rows, summary, usage)


def in_geometry(rows: Rows, name: str) -> Rows:
    return rows.under(rows.weight, geometry_named(name, rows.criterion.spec.on))


def weighted_rows(rows: Rows, weight: Any, geometry: str) -> list[Rows]:
    """The rows under each component of a user's weight."""
    weight, on = checked_weight(weight, rows.dataset.dim), rows.criterion.spec.on
    return list(map(rows.under, weight.components, geometries_of(weight, geometry, on)))


def weighted_problems(
    model: Model, rows: Rows, summary: Summary, weight: Any, geometry: str
) -> list[Problem]:
    """The checked problem under each component. The first has their combination, if any."""
    first, *rest = (
        checked_problem(model, own, summary) for own in weighted_rows(rows, weight, geometry)
    )
    if isinstance(weight := as_weight(weight), Combination):
        others = tuple((Static(own.criterion.geometry), own.rows.weight) for own in rest)
        first = first.but(combination=weight, others=others)
    return [first, *rest]
