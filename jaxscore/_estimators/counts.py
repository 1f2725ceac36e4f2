"""The estimator for counts that are multinomial given a latent composition."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import jax
import numpy as np
from scipy import sparse

from jaxscore._counts import factorial
from jaxscore._counts.expansion import expand, trial_points
from jaxscore._counts.moments import Moments, moments_of
from jaxscore._data.dataset import Batch, Dataset
from jaxscore._declare.checks import checked_weight
from jaxscore._declare.model import Model
from jaxscore._declare.weight import WeightFunction
from jaxscore._engine import hosts
from jaxscore._engine.memory import Cost
from jaxscore._engine.problem import Diagonal, Problem
from jaxscore._engine.rows import Rows
from jaxscore._estimators.posing import open_problem
from jaxscore._estimators.reporting import report
from jaxscore._estimators.soundness import faces_of
from jaxscore._estimators.weighting import in_geometry, is_auto, pose
from jaxscore._results.fit import Fit
from jaxscore._solvers.cholesky import SINGULAR
from jaxscore._solvers.identification import check_diagonal, check_enough_rows, not_identified
from jaxscore._solvers.solution import Solution
from jaxscore._support.messages import listing
from jaxscore.weights import none, product

_INDEFINITE = (
    "W estimated from factorial moments is indefinite, so this estimate is not a minimum and may "
    "be wild. There are too few rows or counts for so many parameters: use fit instead."
)


def fit_counts(
    model: Model,
    counts: Any,
    *,
    weight: WeightFunction | Literal["auto"] = "auto",
    geometry: str = "auto",
    sample_weight: Any = None,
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

    >>> from jaxscore import models
    >>> random = np.random.default_rng(0)
    >>> counts = random.multinomial(20, random.dirichlet([1, 2, 3], size=20_000))
    >>> (fit_counts(models.dirichlet(3), counts).params["beta"] + 1).round()
    array([1., 2., 3.])
    """
    with jax.enable_x64(True):
        rows, survey = open_problem(model, counts, sample_weight, None, groups, devices, chunk_size)
        _check_suitable(model, rows, geometry, survey.is_counts)
        expansion = expand(rows, model._arrays(np.zeros(len(model.names))))
        weight, geometry = _choose(model, rows, weight, geometry)
        is_product = _is_product(rows.but(weight=weight))
        moments = moments_of(expansion, in_geometry(rows, geometry).program.geometry, is_product)
        if not is_product and (moments.powers < 0).any():
            raise ValueError(
                "With no weight, a free coefficient of log u (beta) puts 1/u into W, which counts "
                'cannot estimate. Hold beta, or use geometry="clr" or "alr".'
            )
        problem, doubts = pose(model, rows, survey, weight, geometry)
        diagonal = problem.program.geometry.diagonal(model.dim)
        monomials = factorial.Monomials.of(moments.powers, diagonal, is_product)
        most_zeros = int((moments.powers < 0).any()) if is_product else model.dim
        n_used, short = _usable_rows(rows.dataset, monomials.least_total, most_zeros)
        problem = problem.but(audit=problem.audit._replace(n_used=n_used))
        check_enough_rows(problem)
        solution, cov = _solve(problem, moments, monomials)
        return report(problem, solution, cov, doubts + short, method="fit_counts")


def _check_suitable(model: Model, rows: Rows, geometry: str, is_counts: bool) -> None:
    if model.on == "sphere":
        raise ValueError("fit_counts is for compositions, but the model is on the sphere. Use fit.")
    if not is_counts:
        raise ValueError(
            f"fit_counts needs integer counts, but {_first_fraction(rows.dataset)} is not a whole "
            "number. Give the raw counts, or use fit for proportions."
        )
    if not rows.program.structure.affine:
        raise ValueError(
            "fit_counts needs a model that is affine in its free parameters, with terms polynomial "
            "in u. Declare the coefficients themselves as parameters, or use fit."
        )
    if geometry == "simplex":
        raise ValueError('fit_counts works under geometry="sqrt", "alr" or "clr". Choose one.')


def _first_fraction(dataset: Dataset) -> str:
    for start, batch in enumerate(dataset.batches(1024)):
        for row, part in np.argwhere(batch.rows != np.rint(batch.rows))[:1].tolist():
            place = f"{dataset.row(1024 * start + row)}, {dataset.part(part)}"
            return f"{batch.rows[row, part]:g} in {place},"
    return "a value on another host"


def _choose(model: Model, rows: Rows, weight: Any, geometry: str) -> tuple[Any, str]:
    if not is_auto(weight):
        return checked_weight(weight, model.dim), geometry
    if faces_of(model, in_geometry(rows, geometry)).always_cancelled:
        return none(), geometry
    return (none(), "clr") if is_auto(geometry) else (product(), geometry)


def _is_product(rows: Rows) -> bool:
    """Whether the weight is the product of the parts. If not, it must be constant."""
    if rows.weight.name in ("none", "product") and rows.weight.cap is None:
        return rows.weight.name == "product"
    u = trial_points(rows.dataset.dim)
    w = rows.over(Batch(u, None)).weights()
    for is_product, shape in enumerate([np.ones(len(u)), u.prod(axis=1)]):
        if rows.weight.name is None and np.allclose(w / w[-1], shape / shape[-1], 1e-9, 1e-200):
            return bool(is_product)
    raise ValueError(
        f"The weight {rows.weight!r} is capped or not a polynomial, so counts give no unbiased "
        "estimate of it. Use weights.none() or weights.product() with no cap, or use fit."
    )


def _usable_rows(dataset: Dataset, least_total: int, most_zeros: int) -> tuple[int, list[str]]:
    used, short, offset = 0, [], 0
    for rows, mass, _ in dataset.batches(8192):
        enough = rows.sum(axis=1) >= least_total
        used += int((enough & (mass > 0) & ((rows == 0).sum(axis=1) <= most_zeros)).sum())
        short += (offset + np.flatnonzero(~enough & (mass > 0))).tolist()
        offset += len(rows)
    used, count = map(int, hosts.add_up((used, len(short))))
    if not count:
        return used, []
    message = (
        f"{count} rows have a total below {least_total}, which is too small to estimate the "
        f"moments that this model needs: {listing(map(dataset.row, short)) or 'on other hosts'}."
    )
    if not used:
        raise ValueError(f"{message} No informative rows remain. Use no weight, or use fit.")
    return used, [f"{message} They were left out."]


def _solve(
    problem: Problem, moments: Moments, monomials: factorial.Monomials
) -> tuple[Solution, np.ndarray]:
    q, cost = problem.size, Cost(2 * len(moments.powers), least_rows=16)
    program = dataclasses.replace(problem.program, geometry=factorial.COUNTS)
    raw = problem.but(rows=problem.rows.but(program=program, weight=none()))
    means = raw.rows.total(factorial.sums, cost, monomials, label="Moments") / problem.survey.mass
    W, minus_d = np.hsplit((moments.weights @ means).reshape(q, q + 1), [q])

    size, gross = np.abs(W.diagonal()), abs(moments.weights[np.arange(q) * (q + 2)]) @ np.abs(means)
    check_diagonal(problem, Diagonal(size, (size <= 1e-12 * gross) | (size <= 1e-30 * size.max())))
    scale = size**-0.5
    values, vectors = np.linalg.eigh(W * scale * scale[:, None])
    flat = np.abs(values) * SINGULAR <= np.abs(values).max()
    if flat.any():
        raise not_identified(problem, (np.abs(vectors[:, flat]) > 1e-4).any(axis=1))
    bread = scale[:, None] * (vectors / values @ vectors.T)
    theta = -bread @ (scale * minus_d[:, 0])

    residuals = (
        sparse.kron(sparse.diags_array(scale), np.append(theta, 1)[None], "csr") @ moments.weights
    )
    meat = raw.variance(factorial.combined, cost, monomials, factorial.Combination.of(residuals))
    cov = bread @ meat @ bread.T
    doubts = () if values[0] > 0 else (_INDEFINITE,)
    return Solution(theta, "direct", doubts=doubts), (cov + cov.T) / 2
