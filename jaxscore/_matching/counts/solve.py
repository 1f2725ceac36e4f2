"""Whether to fit counts by their factorial moments, and the solution with its sandwich errors."""

import dataclasses
from typing import Any

import jax
import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from jaxscore._base.data.kinds import Reading
from jaxscore._base.data.summary import check_counts
from jaxscore._base.errors import Kind, Message
from jaxscore._core.declare.model import Model
from jaxscore._core.engine import matrix
from jaxscore._core.engine.matrix import Diagonal
from jaxscore._core.engine.memory import Cost
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.variance import variance_of_mean
from jaxscore._matching.counts import factorial
from jaxscore._matching.counts.equations import Equations, moment_equations
from jaxscore._matching.counts.expansion import USE_POSTERIOR, NoMoments
from jaxscore._matching.guards.identification import check_diagonal, not_identified
from jaxscore._matching.inference.sandwich import Errors
from jaxscore._matching.linalg import equilibrate, sandwich
from jaxscore._matching.setup.inputs import Inputs, open_problem
from jaxscore._matching.setup.weighting import is_auto
from jaxscore._matching.solvers.cholesky import SINGULAR
from jaxscore._matching.solvers.solution import Solution
from jaxscore.weights import none

# The moments take the counting noise out of the W of the observed proportions. What they leave is
# well determined if it is nearly all of that W, or is large beside its own error, of order 1 / √n.
_NEARLY_ALL, _MANY_ERRORS = 0.9, 25


def by_moments(
    model: Model, inputs: Inputs, method: str, weight: Any, geometry: str
) -> tuple[Problem, Solution, Errors, list[Message]] | None:
    """The fit, or None if the posterior is asked for or is the better choice."""
    if method == "posterior" or getattr(model, "on", None) == "sphere":
        return None
    rows, summary = open_problem(model, inputs, latent=True)
    Reading(counts=True).check(rows.dataset.has_limits, on_sphere=False)
    check_counts(rows.dataset, summary)
    # Draws are made on one host, so with several there is no choice.
    is_asked_for = method == "moments" or jax.process_count() > 1
    try:
        equations = moment_equations(model, rows, summary, weight, geometry)
        solution, errors, W = solve_moments(equations)
    except ValueError as error:
        if is_asked_for or not (isinstance(error, NoMoments) or is_auto(weight)):
            raise
        return None
    if is_asked_for or not is_auto(weight) or _is_well_determined(equations.problem, W):
        return equations.problem, solution, errors, equations.warnings
    return None


def _is_well_determined(problem: Problem, W: np.ndarray) -> bool:
    observed = matrix.whole(problem, problem.origin)[0]
    try:
        least = eigh(W, observed, eigvals_only=True, subset_by_index=[0, 0])[0]
    except np.linalg.LinAlgError:
        return False
    return bool(least > min(_NEARLY_ALL, _MANY_ERRORS / np.sqrt(problem.usage.n_used)))


_INDEFINITE = Message(
    Kind.NOT_IDENTIFIED,
    "W estimated from factorial moments is indefinite, so this estimate is not a minimum and may "
    "be wild. There are too few rows or counts for so many parameters.",
    USE_POSTERIOR,
)
# An entry of W's diagonal is rounding error below this fraction of the sum of its terms' sizes,
# and owes its size to a zero count's stand-in below this fraction of the largest.
_CANCELLED, _NEAR_FLOOR = 1e-12, 1e-30
_INVOLVED = 1e-4  # a smaller entry of a flat direction is rounding error


def solve_moments(equations: Equations) -> tuple[Solution, Errors, np.ndarray]:
    """The estimate, its errors, and W. That may be indefinite, so Cholesky will not do."""
    problem, moments, monomials, _ = equations
    q, cost = problem.size, Cost(2 * len(moments.powers), least_rows=16)
    criterion = dataclasses.replace(problem.criterion, geometry=factorial.COUNTS)
    raw = problem.but(rows=problem.rows.but(criterion=criterion, weight=none()))
    sums = raw.rows.total(factorial.sums, cost, monomials, label="Moments")
    means = sums / problem.summary.total_weight
    W, minus_d = np.hsplit((moments.weights @ means).reshape(q, q + 1), [q])

    size = np.abs(W.diagonal())
    gross = abs(moments.weights[np.arange(q) * (q + 2)]) @ np.abs(means)
    vanishing = (size <= _CANCELLED * gross) | (size <= _NEAR_FLOOR * size.max())
    check_diagonal(problem, Diagonal(size, vanishing))

    scaled, scale = equilibrate(W, size)
    values, vectors = np.linalg.eigh(scaled)
    flat = np.abs(values) * SINGULAR <= np.abs(values).max()
    if flat.any():
        raise not_identified(problem, (np.abs(vectors[:, flat]) > _INVOLVED).any(axis=1))
    bread = scale[:, None] * (vectors / values @ vectors.T)
    theta = -bread @ (scale * minus_d[:, 0])

    # A row's Wθ - d is a linear function of its monomials.
    at_theta = sparse.kron(sparse.diags_array(scale), np.append(theta, 1)[None], "csr")
    residuals = factorial.Combination.of(at_theta @ moments.weights)
    meat = variance_of_mean(raw, factorial.combined, cost, monomials, residuals)
    errors = Errors(sandwich(bread, meat), bread * scale)
    warnings = () if values[0] > 0 else (_INDEFINITE,)
    return Solution(theta, "direct", warnings=warnings), errors, W
