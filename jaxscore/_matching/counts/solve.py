"""Solving the equations in factorial moments, with sandwich errors."""

import dataclasses

import numpy as np
from scipy import sparse

from jaxscore._core.engine.matrix import Diagonal
from jaxscore._core.engine.memory import Cost
from jaxscore._core.engine.variance import variance_of_mean
from jaxscore._matching.counts import factorial
from jaxscore._matching.counts.equations import Equations
from jaxscore._matching.guards.identification import check_diagonal, not_identified
from jaxscore._matching.solvers.cholesky import SINGULAR
from jaxscore._matching.solvers.solution import Solution
from jaxscore.weights import none

_INDEFINITE = (
    "W estimated from factorial moments is indefinite, so this estimate is not a minimum and may "
    "be wild. There are too few rows or counts for so many parameters: use method='posterior'."
)
# An entry of W's diagonal is rounding error below this fraction of the sum of its terms' sizes,
# and owes its size to a zero count's stand-in below this fraction of the largest.
_CANCELLED, _NEAR_FLOOR = 1e-12, 1e-30
_INVOLVED = 1e-4  # a smaller entry of a flat direction is rounding error


def solve_moments(equations: Equations) -> tuple[Solution, np.ndarray, np.ndarray]:
    """The estimate, its covariance, and W. That may be indefinite, so Cholesky will not do."""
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

    scale = size**-0.5
    values, vectors = np.linalg.eigh(W * scale * scale[:, None])
    flat = np.abs(values) * SINGULAR <= np.abs(values).max()
    if flat.any():
        raise not_identified(problem, (np.abs(vectors[:, flat]) > _INVOLVED).any(axis=1))
    bread = scale[:, None] * (vectors / values @ vectors.T)
    theta = -bread @ (scale * minus_d[:, 0])

    # A row's Wθ - d is a linear function of its monomials.
    at_theta = sparse.kron(sparse.diags_array(scale), np.append(theta, 1)[None], "csr")
    residuals = factorial.Combination.of(at_theta @ moments.weights)
    meat = variance_of_mean(raw, factorial.combined, cost, monomials, residuals)
    cov = bread @ meat @ bread.T
    warnings = () if values[0] > 0 else (_INDEFINITE,)
    return Solution(theta, "direct", warnings=warnings), (cov + cov.T) / 2, W
