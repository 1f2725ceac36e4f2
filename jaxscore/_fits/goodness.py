"""The public test of a whole model: its rows, and its result."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxscore._base.data.cells import by_position
from jaxscore._base.data.dataset import column_order, covariates_by_name
from jaxscore._base.data.kinds import Reading
from jaxscore._base.data.tables import Table
from jaxscore._base.errors import BadArgument, BadData, TooLarge
from jaxscore._base.jax_settings import eager_call
from jaxscore._base.messages import warn
from jaxscore._base.randomness import generator
from jaxscore._core.declare.parameters import complete_arrays, starting_at
from jaxscore._fits.result.fit import Fit, fitted
from jaxscore._matching.inference.stein import stein_test
from jaxscore._matching.setup.inputs import Inputs, loaded, open_problem
from jaxscore._matching.setup.weighting import set_up
from jaxscore._montecarlo.likelihood.fitted import Fitted

_MOST_PARAMETERS = 2000  # the time grows with their square
_CHECK_MARGINS = "use diagnostics.check_fit, which simulates such rows"


@dataclasses.dataclass(frozen=True)
class GoodnessOfFit:
    """A small `pvalue` says that no parameters of the model could have given the rows.

    The `statistic` is the squared discrepancy over what chance alone would give, so it is about 1
    if the model holds.
    """

    statistic: float
    pvalue: float


@eager_call
def goodness_of_fit(
    fit: Fit,
    data: Any = None,
    *,
    key: Any = 0,
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> GoodnessOfFit:
    """Test the whole model, dependence and all, with no normalising constant and no draws.

    It is a kernel Stein test: under the model, mean(∇s'∇log f + Δs) is 0 for every smooth s, and
    a few hundred random s are tried at once. It allows for the fitted parameters, whichever
    estimator gave them. No p-value is below 0.0005. Time and memory grow as n.

    Args:
        fit: Any `Fit` that has its model.
        data: The rows fitted, or others: exact proportions or directions. Counts, zeros and
            missing values are refused. A regression knows its own rows.
        key: An int or a JAX key, for the features and the bootstrap.

    The other arguments are those of `fit`.

    >>> from jaxscore import fit, models
    >>> u = np.random.default_rng(0).dirichlet([1, 2, 3], size=300)
    >>> goodness_of_fit(fit(models.dirichlet(3), u), u).pvalue > 0.05
    True
    """
    if not isinstance(fit, Fit):
        raise BadArgument(
            f"Pass a Fit, such as fit(model, data) returns, not {type(fit).__name__}."
        )
    density, groups = fitted(fit), fit._groups(data) if groups is None else groups
    data, covariates = fit._rows(data, covariates)
    if fit.n_groups and groups is None:
        raise BadArgument(
            "The fit had groups, whose rows the test must keep together too.",
            "pass the same groups=",
        )
    if len(fit.theta) > _MOST_PARAMETERS:
        raise TooLarge(
            f"{len(fit.theta)} parameters are too many for this test, which takes "
            f"{_MOST_PARAMETERS}.",
            "use diagnostics.check_fit",
        )

    covariates = covariates_by_name(covariates, density.covariate_names)
    inputs = Inputs(data, sample_weight, covariates, groups, chunk_size, devices)
    inputs = loaded(inputs, density.model.dim, density.parts)
    inputs = dataclasses.replace(inputs, data=_exact_rows(inputs.data, density))
    arrays = complete_arrays(density.model, density.params)
    model = starting_at(density.model, arrays)
    geometry = "sphere" if model.on == "sphere" else "clr"
    problem, warnings = set_up(model, *open_problem(model, inputs), "auto", geometry)
    for warning in warnings:
        warn(warning)
    return GoodnessOfFit(*stein_test(problem, arrays, generator(key)))


def _exact_rows(table: Table, density: Fitted) -> Table:
    """With the columns in the fit's order."""
    kind = Reading(density.reading.counts).kind(table, density.model.on == "sphere")
    if kind == "counts":
        raise BadData(
            "These rows are counts. The test needs each row's exact composition, and would take "
            "multinomial noise for a fault of the model.",
            _CHECK_MARGINS,
        )
    for row, part in np.argwhere((table.values == 0) | np.isnan(table.values))[
        : int(kind == "censored")
    ]:
        raise BadData(
            f"data is zero or missing in {by_position(row, part)}. The test needs each row's "
            "exact composition.",
            _CHECK_MARGINS,
        )
    values = table.values[:, column_order(table.parts, density.parts)]
    return Table(values, density.parts or table.parts, table.samples)
