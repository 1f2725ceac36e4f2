"""An affine model's objective as the lasso takes it: scaled, and guarded against a singular W."""

import functools
from typing import NamedTuple

import numpy as np

from jaxscore._core.engine.matrix import Diagonal
from jaxscore._core.engine.memory import is_host
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.guards.identification import check_diagonal, not_identified
from jaxscore._matching.solvers.choice import Settings, solve
from jaxscore._matching.solvers.cholesky import factorise, undetermined
from jaxscore._sparse.affine.quadratics import Dense, MatrixFree, quadratic_of
from jaxscore._sparse.affine.scales import score_scales
from jaxscore._sparse.lasso.active_set import Lasso
from jaxscore._sparse.lasso.masked import MaskedLasso
from jaxscore._sparse.lasso.penalised import Penalised

_ANCHOR = 1e-6  # of the diagonal of W: decides only what a subset says nothing about


class Anchor(NamedTuple):
    """The empty model on all rows, the diagonal of W there, and the terms of the penalty.

    A subset keeps the penalty, and leans on the model for parts that the subset lacks.
    """

    theta: np.ndarray
    diagonal: np.ndarray
    thresholds: np.ndarray
    ridge: np.ndarray


def penalise(problem: Problem, factors: np.ndarray, l2: float) -> tuple[Penalised, Anchor]:
    """The objective plus Σ over penalised entries of (penalty factor s |θ| + l2 s² θ² / 2)."""
    penalised, free = factors > 0, np.flatnonzero(factors == 0)
    quadratic = quadratic_of(problem, _linear_term(problem))
    diagonal = quadratic.diagonal
    check_diagonal(problem, Diagonal(diagonal.values, diagonal.vanishing & ~penalised))
    empty = _empty_model(problem, quadratic.among(free), quadratic.d, free)
    scales = score_scales(problem, quadratic, diagonal, empty, free)
    anchor = Anchor(empty, diagonal.values, factors * scales, l2 * scales**2 * penalised)
    return _guarded(problem, quadratic, anchor.ridge, anchor.thresholds), anchor


def penalise_subset(subset: Problem, anchor: Anchor) -> Penalised:
    lean = _ANCHOR * anchor.diagonal * (anchor.thresholds == 0)
    d = lean * anchor.theta + _linear_term(subset)
    return _guarded(subset, quadratic_of(subset, d), anchor.ridge + lean, anchor.thresholds)


def _linear_term(problem: Problem) -> np.ndarray:
    """d. Weights are combined as they would be with no penalty, which takes many rows."""
    if problem.combination is not None:
        problem = problem.but(mixing=solve(problem, Settings(stderr=False)).mixing)
    return -problem.gradient(problem.origin)


def _guarded(
    problem: Problem, quadratic: Dense | MatrixFree, ridge: np.ndarray, thresholds: np.ndarray
) -> Penalised:
    quadratic.inflate(ridge)
    if not is_host(device := problem.rows.devices[0]):
        return Penalised(quadratic, thresholds, functools.partial(MaskedLasso, device=device))
    return Penalised(quadratic, thresholds, Lasso, is_formed=isinstance(quadratic, Dense))


def _empty_model(
    problem: Problem, corner: np.ndarray, d: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """The minimum with every penalised entry at zero. `corner` is W among the others."""
    theta = np.zeros(problem.size)
    if len(free):
        if (cholesky := factorise(corner)) is None:
            raise not_identified(problem, np.isin(np.arange(len(d)), free[undetermined(corner)]))
        theta[free] = cholesky.solve(d[free])
    return theta
