"""The estimator for counts that are multinomial given a latent composition."""

from collections.abc import Sequence
from typing import Any, Literal

import jax

from jaxscore._counts.equations import moment_equations
from jaxscore._counts.solve import solve_moments
from jaxscore._declare.model import Model
from jaxscore._declare.weight import WeightFunction
from jaxscore._results.fit import Fit
from jaxscore._results.reporting import report
from jaxscore._setup.inputs import Inputs, open_problem


def fit_counts(
    model: Model,
    counts: Any,
    *,
    weight: WeightFunction | Literal["auto"] = "auto",
    geometry: str = "auto",
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Fit:
    """Fit `model` to the latent compositions u behind counts x ~ Multinomial(m, u).

    W and d are polynomials in u, and each monomial is replaced by its unbiased estimate,

        ∏ u_k^a_k  ->  ∏ x_k (x_k - 1) ⋯ (x_k - a_k + 1) / (m (m - 1) ⋯ (m - Σa + 1)),

    which removes the bias that `fit` has on counts. Totals may differ between rows. The model must
    be affine, and its log-density a polynomial in u plus multiples of log u.

    Args:
        weight: `weights.none()` or `weights.product()`, with no cap. "auto" is none if it can be.
        geometry: "sqrt", "alr" or "clr". "auto" is "sqrt" if that needs no weight, as with beta
            held, and otherwise "clr".

    The other arguments are those of `fit`.

    >>> import numpy as np
    >>> from jaxscore import models
    >>> random = np.random.default_rng(0)
    >>> counts = random.multinomial(20, random.dirichlet([1, 2, 3], size=20_000))
    >>> (fit_counts(models.dirichlet(3), counts).params["beta"] + 1).round()
    array([1., 2., 3.])
    """
    inputs = Inputs(counts, sample_weight, covariates, groups, chunk_size, devices)
    with jax.enable_x64(True):
        rows, summary = open_problem(model, inputs)
        equations = moment_equations(model, rows, summary, weight, geometry)
        solution, cov = solve_moments(equations)
        return report(
            equations.problem,
            solution,
            cov,
            equations.warnings,
            method="fit_counts",
            observed="counts",
        )
