"""Form W and factorise it: n q² operations and a few q-by-q matrices."""

from typing import Any

import numpy as np

from jaxscore._engine import matrix
from jaxscore._engine.memory import device_bytes
from jaxscore._engine.problem import Problem
from jaxscore._solvers.cholesky import Cholesky, factorise, undetermined
from jaxscore._solvers.refinement import USE_DOUBLE, refine
from jaxscore._solvers.solution import Solution
from jaxscore._support.host_memory import host_bytes
from jaxscore._validity.identification import check_diagonal, not_identified

_SINGLE_ERROR = 0.01


def solve_direct(problem: Problem, ridge: float) -> Solution:
    cholesky, warnings = factorise_problem(problem, ridge)
    if not problem.single or warnings:
        theta = cholesky.solve(-problem.gradient(problem.origin))
        return Solution(theta, "direct", inverse=cholesky.inverse, warnings=warnings)
    theta, converged, warnings = refine(problem, ridge, cholesky.solve, cholesky.scale)
    return Solution(theta, "direct", converged, inverse=cholesky.inverse, warnings=warnings)


def factorise_problem(problem: Problem, ridge: float) -> tuple[Cholesky, tuple[str, ...]]:
    """The factor of W + ridge I, and a warning if float32 had to be given up."""
    W, diagonal = matrix.whole(problem, problem.origin)
    if not ridge:
        check_diagonal(problem, diagonal)
    W[np.diag_indices_from(W)] += ridge
    cholesky = factorise(W)
    if problem.single and not (cholesky and _accurate(problem, ridge, cholesky)):
        exact, _ = factorise_problem(problem.but(single=False), ridge)
        return exact, (f"W was formed again in float64. {USE_DOUBLE}",)
    if cholesky is not None:
        return cholesky, ()
    if ridge:
        raise ValueError(f"W is singular even with ridge={ridge:g}. Use a larger ridge.")
    raise not_identified(problem, undetermined(W))


def _accurate(problem: Problem, ridge: float, cholesky: Cholesky) -> bool:
    """Whether a float32 W inverts a float64 product, along the weak directions that matter."""
    noise = np.random.default_rng(0).normal(size=problem.size)
    weak = cholesky.solve(noise / cholesky.scale)
    back = cholesky.solve(matrix.times(problem.but(single=False), weak) + ridge * weak)
    error, size = np.linalg.norm([back - weak, weak] / cholesky.scale, axis=1)
    return bool(error <= _SINGLE_ERROR * size)


def matrix_bytes(q: int, with_covariance: bool) -> int:
    """Memory at the peak of a direct solve."""
    return 8 * q * q * (6 if with_covariance else 3)


def available_bytes(device: Any) -> int:
    """What a solve may take. The device holds half of the matrices at most."""
    return int(0.7 * min(host_bytes(), 2 * device_bytes(device)))
