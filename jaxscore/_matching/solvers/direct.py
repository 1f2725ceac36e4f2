"""Form W and factorise it: n q² operations and a few q-by-q matrices."""

from typing import Any

import numpy as np

from jaxscore._base.errors import Message, NotIdentified, Phrase
from jaxscore._base.host_memory import host_bytes
from jaxscore._core.engine import hosts, matrix
from jaxscore._core.engine.memory import device_bytes
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.guards.identification import check_diagonal, not_identified
from jaxscore._matching.solvers.cholesky import (
    Cholesky,
    DeviceCholesky,
    factorise,
    factorise_on_device,
    undetermined,
)
from jaxscore._matching.solvers.refinement import refine, too_ill_conditioned
from jaxscore._matching.solvers.solution import Solution

_SINGLE_ERROR = 0.01
_USABLE = 0.7  # of a memory

Factor = Cholesky | DeviceCholesky


def solve_direct(problem: Problem, ridge: float) -> Solution:
    cholesky, warnings = factorise_problem(problem, ridge)
    if not problem.single or warnings:
        theta = cholesky.solve(-problem.gradient(problem.origin))
        return Solution(theta, "direct", inverse=cholesky.inverse, warnings=warnings)
    theta, converged, warnings = refine(problem, ridge, cholesky.solve, cholesky.scale)
    return Solution(theta, "direct", converged, inverse=cholesky.inverse, warnings=warnings)


def factorise_problem(problem: Problem, ridge: float) -> tuple[Factor, tuple[Message, ...]]:
    """The factor of W + ridge I, and a warning if float32 had to be given up."""
    on_device = suits_device(problem)
    W, diagonal = (matrix.whole_on_device if on_device else matrix.whole)(problem, problem.origin)
    if not ridge:
        check_diagonal(problem, diagonal)
    cholesky: Factor | None
    if isinstance(W, np.ndarray):
        W[np.diag_indices_from(W)] += ridge
        cholesky = factorise(W)
    else:
        cholesky = factorise_on_device(W, ridge)
    if problem.single and not (cholesky and _accurate(problem, ridge, cholesky)):
        exact, _ = factorise_problem(problem.but(single=False), ridge)
        return exact, (too_ill_conditioned("W was formed again in float64."),)
    if cholesky is not None:
        return cholesky, ()
    if ridge:
        raise NotIdentified(
            Phrase("W is singular even with {ridge=}.", ridge=ridge), "use a larger ridge"
        )
    raise not_identified(problem, undetermined(np.asarray(W)))


def _accurate(problem: Problem, ridge: float, cholesky: Factor) -> bool:
    """Whether a float32 W inverts a float64 product, along the weak directions that matter."""
    noise = np.random.default_rng(0).normal(size=problem.size)
    weak = cholesky.solve(noise / cholesky.scale)
    back = cholesky.solve(matrix.times(problem.but(single=False), weak) + ridge * weak)
    error, size = np.linalg.norm([back - weak, weak] / cholesky.scale, axis=1)
    return bool(error <= _SINGLE_ERROR * size)


def suits_device(problem: Problem) -> bool:
    """Whether the q-by-q algebra is for the device: an accelerator that has room for all of it."""
    rows = problem.rows
    if rows.are_on_host:
        return False
    room = _USABLE * device_bytes(rows.devices[0])
    return all(hosts.gather(matrix_bytes(problem.size, with_covariance=True) <= room))


def matrix_bytes(q: int, with_covariance: bool) -> int:
    """Memory at the peak of a direct solve."""
    return 8 * q * q * (6 if with_covariance else 3)


def available_bytes(device: Any) -> int:
    """What a solve may take. The device need hold only half of the matrices."""
    return int(_USABLE * min(host_bytes(), 2 * device_bytes(device)))


def fits_in_memory(problem: Problem, with_covariance: bool) -> bool:
    room = min(hosts.gather(available_bytes(problem.rows.devices[0])))
    return matrix_bytes(problem.size, with_covariance) <= room
