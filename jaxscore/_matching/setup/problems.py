"""A `Problem` from rows whose geometry and weight are settled."""

import dataclasses

from jaxscore._base.data.summary import Summary
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, starting_theta
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.metrics import geometry_named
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
    geometry = geometry_named(name, rows.criterion.spec.on)
    return rows.but(criterion=dataclasses.replace(rows.criterion, geometry=geometry))
