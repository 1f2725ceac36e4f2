"""A two-level preconditioner for W, built from the parts that each statistic involves.

The fine level inverts W among the statistics that share a part, for each part (additive
Schwarz), which deals with uneven and correlated abundances. The coarse level solves exactly for
the statistics of one part and of many, which takes the means out of the interactions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, lapack

from jaxscore._engine import curvature, hosts
from jaxscore._engine.problem import Problem
from jaxscore._solvers.direct import available_bytes, factorise_problem
from jaxscore._solvers.identification import check_diagonal, not_identified

Operator = Callable[[np.ndarray], np.ndarray]

_MOST_COARSE = 4000
_SHIFTS = (1e-6, 1e-4, 1e-2, 1.0, 1e2, 1e4)  # blocks are in float32, and may be singular


class Preconditioner(NamedTuple):
    fine: Operator
    coarse: Operator | None
    scale: np.ndarray


def precondition(problem: Problem, ridge: float) -> Preconditioner:
    diagonal = problem.diagonal(problem.origin)
    if not ridge:
        check_diagonal(problem, diagonal)
    scale = (np.maximum(diagonal.values, 0) + ridge) ** -0.5
    compression = problem.program.structure.compression
    if compression is None:
        return Preconditioner(lambda r: scale**2 * r, None, scale)
    coarse = _coarse(problem, ridge)
    p, degree = compression.members.shape
    if 3 * 4 * p * degree**2 > min(hosts.gather(available_bytes(problem.rows.devices[0]))):
        return Preconditioner(lambda r: scale**2 * r, coarse, scale)
    return Preconditioner(_fine(problem, ridge, scale), coarse, scale)


def _coarse(problem: Problem, ridge: float) -> Operator | None:
    structure = problem.program.structure
    chosen = (structure.support.sum(axis=1) == 1) | ~structure.narrow
    if not 0 < chosen.sum() <= _MOST_COARSE:
        return None
    cholesky, _ = factorise_problem(problem.restricted(chosen).but(single=False), ridge)

    def solve(residual: np.ndarray) -> np.ndarray:
        result = np.zeros_like(residual)
        result[chosen] = cholesky.solve(residual[chosen])
        return result

    return solve


def _fine(problem: Problem, ridge: float, scale: np.ndarray) -> Operator:
    structure, q = problem.program.structure, problem.size
    assert structure.compression is not None
    real = structure.compression.members >= 0
    members = np.where(real, np.flatnonzero(structure.narrow)[structure.compression.members], q)
    blocks = problem.rows.total(
        curvature.part_blocks,
        problem.program.heavy_cost,
        problem.model._arrays(problem.origin),
        scale / np.sqrt(problem.survey.mass),
        label="Preconditioner",
    )
    inverses = np.zeros_like(blocks)
    worst, suspect = 0.0, 0
    for part, count in enumerate(real.sum(axis=1)):
        if count:
            inverses[part, :count, :count] = _inverse(_block(blocks[part], count))
            if inverses[part].diagonal().max() > worst:
                worst, suspect = inverses[part].diagonal().max(), part
    if not ridge and worst > 1e3:
        kept = members[suspect, real[suspect]]
        _check_block(problem, _block(blocks[suspect], len(kept)), kept, scale)
    alone = np.bincount(members.ravel(), minlength=q + 1)[:q] == 0

    def solve(residual: np.ndarray) -> np.ndarray:
        scaled = scale * residual
        size = np.abs(scaled).max() or 1.0
        local = inverses @ np.float32(np.append(scaled / size, 0))[members][..., None]
        summed = np.bincount(members.ravel(), local.ravel(), q + 1)[:q]
        return scale * (size * summed + alone * scaled)

    return solve


def _block(padded: np.ndarray, count: int) -> np.ndarray:
    block = padded[:count, :count].astype(np.float64)
    np.fill_diagonal(block, 1)
    return block


def _inverse(block: np.ndarray) -> np.ndarray:
    for shift in _SHIFTS:
        factor, failed = lapack.dpotrf(block + shift * np.eye(len(block)))
        if not failed:
            upper = lapack.dpotri(factor)[0]
            return upper + np.triu(upper, 1).T
    return np.eye(len(block))


def _check_block(
    problem: Problem, block: np.ndarray, members: np.ndarray, scale: np.ndarray
) -> None:
    """Conjugate gradients can converge on a singular W, so test the flattest direction in sight."""
    direction = np.zeros(problem.size)
    direction[members] = eigh(block, subset_by_index=[0, 0])[1][:, 0]
    step = scale * direction
    if step @ problem.but(single=False).times(step) < 1e-10:
        raise not_identified(problem, np.abs(direction) > 1e-3)
