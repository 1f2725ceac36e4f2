"""Windham's robust estimator."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from jaxscore._base.jax_settings import eager_call
from jaxscore._core.declare.checks import not_affine
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import per_parameter
from jaxscore._core.declare.weight import WeightFunction
from jaxscore._fits.outcome import Outcome
from jaxscore._fits.reporting import report
from jaxscore._fits.result.fit import Fit
from jaxscore._matching.inference.sandwich import (
    reweighted_errors,
)
from jaxscore._matching.setup.inputs import Inputs, open_problem
from jaxscore._matching.setup.weighting import set_up
from jaxscore._matching.solvers.choice import Settings, refuse_if_too_large, solve
from jaxscore._matching.solvers.reweighting import robust_equation, solve_reweighted


@eager_call
def fit_robust(
    model: Model,
    data: Any,
    *,
    c: float | Mapping[str, Any],
    init: Mapping[str, Any] | None = None,
    weight: WeightFunction | Literal["auto"] = "auto",
    geometry: str = "auto",
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    max_steps: int = 1000,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Fit:
    """Fit an affine model while discounting outliers, as in Scealy, Hingee, Kent and Wood (2024).

    Each row is weighted by exp((c θ)'t), the density at c θ with held entries left out. Weighted
    rows follow the model at (1 + c) θ, so the fit to them is divided by 1 + c, and this repeats
    until it settles. The `Fit` has the final `row_weights`, and sandwich errors that allow for
    their dependence on θ.

    Args:
        c: At least 0. One number, or a dict like the parameters in which a missing key means 0.
        init: The parameters to start from. By default, those of the plain fit.

    The other arguments are those of `fit`.
    """
    settings = Settings(solver="direct", stderr=True, max_steps=max_steps)
    inputs = Inputs(data, sample_weight, covariates, groups, chunk_size, devices)
    rows, summary = open_problem(model, inputs)
    refuse_if_too_large(len(model.names), settings, rows.devices[0])
    if not rows.criterion.structure.affine:
        raise not_affine(
            model,
            "fit_robust needs a model that is affine in its free parameters.",
            "declare it so",
            "use fit",
        )
    tuning = per_parameter(model, "c", c)
    problem, warnings = set_up(model, rows, summary, weight, geometry)

    # Solved even when init is given, so that a singular W is not mistaken for a collapse.
    plain = solve(problem, settings)
    start = plain.theta if init is None else model.pack(init)
    solution, weighted = solve_reweighted(problem, start, tuning, max_steps)
    outcome = Outcome.of_problem(
        problem.but(mixing=solution.mixing),
        solution,
        reweighted_errors(weighted.problem, solution.theta, tuning),
        warnings,
        remarks=[
            f"The row weights leave an effective {weighted.effective:.1f} of {weighted.n} rows."
        ],
        equation=functools.partial(robust_equation, theta=solution.theta, c=tuning),
    )
    return report(outcome, "fit_robust", row_weights=weighted.row_weights)
