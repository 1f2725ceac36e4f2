"""The `validation` rows of a fit, checked as its own rows are."""

from typing import Any

from jaxscore._base.data.dataset import column_order, covariates_by_name
from jaxscore._base.data.tables import Table
from jaxscore._base.errors import BadArgument, BadData, Refusal
from jaxscore._core.declare.model import Model
from jaxscore._core.engine.rows import Rows
from jaxscore._matching.setup.inputs import Inputs, open_rows
from jaxscore._matching.solvers.validation import HeldOut


def open_validation(model: Model, given: Any, fitted: Rows) -> HeldOut:
    """Named columns are matched to those of the rows that are `fitted`."""
    covariates, own = None, fitted.dataset
    if own.covariates is not None:
        if not (isinstance(given, tuple) and len(given) == 2):
            raise BadArgument(
                "The model takes covariates, so the validation rows need theirs.",
                "pass validation=(rows, covariates)",
            )
        given, covariates = given[0], covariates_by_name(given[1], own.covariate_names)
    try:
        rows, summary = open_rows(model, Inputs.plain(given, covariates))
        if isinstance(order := column_order(rows.dataset.parts, own.parts), list):
            table = Table(rows.dataset.whole().values[:, order], own.parts)
            rows, summary = open_rows(model, Inputs.plain(table, rows.dataset.covariates))
        if not summary.n:
            raise BadData("data has no rows.", "give one row a sample")
        if rows.criterion.covariate_shape != fitted.criterion.covariate_shape:
            raise BadData("covariates has another shape than for the rows fitted.")
    except Refusal as refusal:
        refusal.args = (refusal.message.after("In validation: "),)
        raise
    return HeldOut(rows.dataset, rows.n, summary)
