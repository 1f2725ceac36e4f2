"""Score matching for counts that are multinomial given a latent composition."""

from collections.abc import Sequence
from typing import Any, Literal

from jaxscore._base.data.kinds import Reading
from jaxscore._base.errors import BadArgument, Phrase
from jaxscore._base.jax_settings import eager_call
from jaxscore._base.messages import unknown
from jaxscore._core.declare.checks import check_model
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.weight import WeightFunction
from jaxscore._core.engine.points import check_precision
from jaxscore._fits.estimators.by_posterior import MOST_FOR_MATRICES, Averaging
from jaxscore._fits.outcome import Outcome
from jaxscore._fits.reporting import report
from jaxscore._fits.result.fit import Fit
from jaxscore._matching.counts.solve import by_moments
from jaxscore._matching.inference.sandwich import Errors
from jaxscore._matching.setup.inputs import Inputs, open_problem
from jaxscore._montecarlo.latent.observations import observe
from jaxscore._montecarlo.latent.rounds import TOLERANCE, Budget


@eager_call
def fit_counts(
    model: Model,
    counts: Any,
    *,
    method: Literal["auto", "moments", "posterior"] = "auto",
    key: Any = 0,
    weight: WeightFunction | Literal["auto"] = "auto",
    geometry: str = "auto",
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    shrink: float | Literal["auto"] = 0,
    stderr: bool | Literal["auto"] = "auto",
    precision: Literal["float64", "float32"] = "float64",
    tolerance: float = TOLERANCE,
    max_steps: int | None = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Fit:
    """Fit `model` by score matching to the compositions u behind counts x ~ Multinomial(m, u).

    Either method removes the bias that `fit` has on counts. Totals may differ between rows.

    "posterior" serves any model. It solves mean E[∇J(u; θ) | x; θ] = 0, drawing u given each row.

    "moments" is exact and faster, but noisy in a small sample. It needs an affine model with no
    covariates, whose log-density is a polynomial in u plus multiples of log u. Then W and d are
    polynomials, and each monomial is replaced by its unbiased estimate,

        ∏ u_k^a_k  ->  ∏ x_k (x_k - 1) ⋯ (x_k - a_k + 1) / (m (m - 1) ⋯ (m - Σa + 1)).

    Args:
        method: "auto" takes the moments if they serve and their W is well determined, or if they
            serve and a weight is named.
        weight: "auto" is none if it can be. The moments allow only `weights.none()` and
            `weights.product()`, with no cap.
        geometry: "auto" is "sqrt" if that needs no weight, as with beta held, and otherwise "clr".
            The moments do not allow "simplex".
        shrink: The share of rows with shuffled parts, as in `fit`. For a table with many parts,
            "auto" predicts new rows far better than 0.
        stderr: Without errors, "posterior" forms no q-by-q matrix, and serves a thousand parts.
            "auto" forms them for up to 500 parameters, or 2000 if each has ten rows.
        key, precision, tolerance, max_steps: For "posterior", as in `fit_likelihood`.

    The other arguments are those of `fit`.

    >>> import numpy as np
    >>> from jaxscore import models
    >>> random = np.random.default_rng(0)
    >>> counts = random.multinomial(20, random.dirichlet([1, 2, 3], size=20_000))
    >>> (fit_counts(models.dirichlet(3), counts).params["beta"] + 1).round()
    array([1., 2., 3.])
    """
    if method not in ("auto", "moments", "posterior"):
        raise unknown("method", method, ["auto", "moments", "posterior"])
    averaging = Averaging(weight, geometry, shrink, stderr, Budget(tolerance, max_steps), key)
    inputs = Inputs(counts, sample_weight, covariates, groups, chunk_size, devices)
    if method == "moments" and averaging.shrink:
        raise BadArgument(
            Phrase("The moments have no rows to shuffle, so they take no {shrink}."),
            Phrase('use {method="posterior"}'),
        )
    check_model(model)
    check_precision(precision)
    if method == "auto" and (averaging.shrink or len(model.names) > MOST_FOR_MATRICES):
        method = "posterior"
    if solved := by_moments(model, inputs, method, weight, geometry):
        problem, solution, errors, warnings = solved
        errors = errors if averaging.stderr else Errors()
        outcome = Outcome.of_problem(problem, solution, errors, warnings, kind="counts")
        return report(outcome, "fit_counts")
    observed = observe(model, inputs, Reading(counts=True), open_problem).in_precision(precision)
    return averaging.fit(model, observed, "fit_counts")
