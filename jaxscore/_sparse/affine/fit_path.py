"""The lasso path."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
from scipy import sparse

from jaxscore._base.errors import BadArgument, Kind, Phrase
from jaxscore._base.jax_settings import eager_call
from jaxscore._base.messages import as_offered, switch, warn, whole_number
from jaxscore._base.progress import progress
from jaxscore._core.declare.checks import not_affine
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.weight import WeightFunction
from jaxscore._fits.outcome import Outcome
from jaxscore._fits.reporting import findings
from jaxscore._matching.inference.sandwich import Errors
from jaxscore._matching.setup.folds import assign_folds
from jaxscore._matching.setup.inputs import Inputs, open_problem
from jaxscore._matching.setup.weighting import is_auto, set_up
from jaxscore._matching.solvers.solution import Solution
from jaxscore._sparse.affine.balance import balanced
from jaxscore._sparse.affine.defaults import default_l2, default_size, few_rows, penalty_factors
from jaxscore._sparse.affine.guarded import penalise
from jaxscore._sparse.affine.linear_terms import missing_linear_terms
from jaxscore._sparse.affine.refits import ModelRefits
from jaxscore._sparse.path.result import PenaltyPath


@eager_call
def fit_path(
    model: Model,
    data: Any,
    *,
    n_penalties: int = 50,
    penalised: Mapping[str, Any] | None = None,
    l2: float | Literal["auto"] = "auto",
    max_nonzero: int | None = None,
    relax: bool = True,
    folds: int = 5,
    key: Any = 0,
    weight: WeightFunction | Literal["auto"] = "auto",
    geometry: str = "auto",
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> PenaltyPath:
    """Sparse fits of an affine model, from the empty graph down, for when q is large beside n.

    For each penalty λ this minimises, with exact zeros,

        θ'Wθ / 2 - θ'd + Σ_penalised (λ s_a |θ_a| + l2 s_a² θ_a² / 2),

    where s_a is the spread of that entry's score at the empty graph, less what the unpenalised
    entries explain. So rare and abundant parts are treated alike, and so are centred and uncentred
    statistics, if pairwise terms come with their linear terms. A warning says when they do not.
    A large W is never formed. The result's `best` is the `Fit` chosen by cross-validation. For a
    network of taxa, `fit_network` recovers more edges.

    Args:
        n_penalties: How many penalties, evenly spaced in logarithm over a range that is found.
        penalised: A dict like the parameters, of booleans or of factors on λ; a missing key is
            not penalised. By default, the off-diagonal entries of symmetric matrices.
        l2: The elastic net's quadratic term. It inflates the diagonal of W, which keeps the
            objective bounded when W is singular. "auto" is 0.02 min(1, q / n); 0 is the pure lasso.
        max_nonzero: About how many penalised entries the densest fit has. By default a quarter
            of them, but no fewer than 500 and no more than 2000.
        relax: Whether cross-validation may choose a refit of the selected entries with λ = 0,
            which undoes the shrinkage and so needs fewer false entries to fit well.
        folds: Those of the cross-validation. Rows with the same label in `groups` stay together.
        key: Draws the folds.

    The other arguments are those of `fit`.
    """
    n_penalties, relax = whole_number("n_penalties", n_penalties, 2), switch("relax", relax)
    if l2 != "auto" and not (isinstance(l2, Real) and 0 <= float(l2) < math.inf):
        raise BadArgument(f'l2 must be "auto" or a number of at least 0, not {l2!r}.')
    inputs = Inputs(data, sample_weight, covariates, groups, chunk_size, devices)
    rows, summary = open_problem(model, inputs)
    factors = penalty_factors(model, penalised)
    if not rows.criterion.structure.affine:
        raise not_affine(
            model,
            "A path needs a model that is affine in its free parameters.",
            "declare it so",
            Phrase("use {fit}"),
        )
    assign_folds(rows, folds, key)  # to refuse now what would fail later
    cautions = few_rows(summary.n)
    for caution in cautions:
        warn(caution)  # now, and not after the wait
    problem, warnings = set_up(model, rows, summary, weight, geometry, by_part=False)
    warnings = warnings + missing_linear_terms(problem, factors > 0)
    problem, said = balanced(problem) if is_auto(geometry) else (problem, [])
    l2 = default_l2(problem) if l2 == "auto" else float(l2)
    most = default_size(factors) if max_nonzero is None else max_nonzero
    most = whole_number("max_nonzero", most, 1)

    thetas, relaxed = [], []
    with progress("Path", n_penalties, "penalty") as bar:
        whole, anchor = penalise(problem, factors, l2)
        penalties = whole.penalties(n_penalties, most)
        for lasso in whole.walk(penalties, problem.size):
            thetas.append(lasso.theta)
            relaxed.append(sparse.csr_array(lasso.relaxed()[None]))
            bar.update()

    # The equations are judged once, at the empty graph, and each fit's density when it is made.
    with np.errstate(divide="ignore"):
        errors = Errors(inverse=1 / anchor.diagonal)
    empty = Outcome.of_problem(
        problem, Solution(anchor.theta, "lasso"), errors, warnings, remarks=said
    )
    warnings, remarks = findings(empty, skips=[Kind.NOT_A_DENSITY, Kind.FAR_MODE, Kind.MODE_SHARES])
    for warning in warnings:
        warn(warning)
    return PenaltyPath(
        model,
        penalties,
        np.stack(thetas),
        anchor.thresholds,
        l2,
        (*cautions, *map(as_offered, warnings), *remarks),
        sparse.vstack(relaxed) if relax else None,
        ModelRefits(problem.rows, most, folds, key, problem, anchor),
    )
