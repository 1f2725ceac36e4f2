"""The penalised objective on some of the rows: its scales, its guard, and walks along its path."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxscore._engine import matrix, objective
from jaxscore._engine.matrix import Diagonal
from jaxscore._engine.problem import Problem
from jaxscore._solvers.cholesky import factorise, undetermined
from jaxscore._solvers.lasso import Lasso
from jaxscore._validity.identification import check_diagonal, not_identified

_LEAST_RATIO = 1e-3  # of the largest penalty; below it a path no longer changes
_PILOT_STEP = 0.7  # between the penalties of the coarse walk that finds the path's range
_ANCHOR = 1e-6  # of the diagonal of W: decides only what a subset says nothing about
# A score with almost no spread would make its entry almost free, so scales have this floor,
# as a fraction of sqrt(diag W).
_LEAST_SCALE = 1e-3
_ROUNDING = 1e-12  # of the largest scale


class Anchor(NamedTuple):
    """The empty model on all rows. A subset leans on it for parts that the subset lacks."""

    theta: np.ndarray
    diagonal: np.ndarray


@dataclasses.dataclass(frozen=True)
class Penalised:
    """θ'Wθ / 2 - θ'd + Σ over penalised entries of (penalty factor s |θ| + l2 s² θ² / 2)."""

    W: np.ndarray
    d: np.ndarray
    scales: np.ndarray
    factors: np.ndarray
    l2: float
    empty: np.ndarray
    largest_penalty: float

    def walk(self, penalties: Iterable[float], most: int) -> Iterator[Lasso]:
        """The solver at each penalty, until one has more than `most` penalised entries."""
        penalised, thresholds = self.factors > 0, self.factors * self.scales
        lasso = Lasso(self.W, self.d, self.l2 * self.scales**2 * penalised, penalised)
        for penalty in penalties:
            lasso.solve(penalty * thresholds)
            yield lasso
            if lasso.n_selected > most:
                return

    def descending(self, step: float) -> np.ndarray:
        return self.largest_penalty * step ** np.arange(np.log(_LEAST_RATIO) / np.log(step) + 1)

    def least_penalty(self, most: int) -> float:
        """About where `most` penalised entries are non-zero, found by a coarse walk."""
        penalties = self.descending(_PILOT_STEP)
        counts = [lasso.n_selected for lasso in self.walk(penalties, most)]
        if counts[-1] <= most:
            return float(penalties[-1])
        ends = np.log(penalties[len(counts) - 2 : len(counts)])
        return float(np.exp(np.interp(most, counts[-2:], ends)))


def penalise(
    problem: Problem, factors: np.ndarray, l2: float, anchor: Anchor | None = None
) -> Penalised:
    """The penalised objective, with its empty model and the least penalty that keeps it empty."""
    penalised, free = factors > 0, np.flatnonzero(factors == 0)
    W, diagonal = matrix.whole(problem, problem.origin)
    d = -problem.gradient(problem.origin)
    if anchor is None:
        check_diagonal(problem, Diagonal(diagonal.values, diagonal.vanishing & ~penalised))
    else:
        W[free, free] += _ANCHOR * anchor.diagonal[free]
        d[free] += _ANCHOR * anchor.diagonal[free] * anchor.theta[free]
    empty = _empty_model(problem, W, d, free)
    scales = _scales(problem, empty, diagonal, penalised)
    gradient = empty[free] @ W[free] - d
    entering = np.abs(gradient)[penalised] / (factors * scales)[penalised]
    return Penalised(W, d, scales, factors, l2, empty, float(entering.max()))


def _empty_model(problem: Problem, W: np.ndarray, d: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The minimum with every penalised entry at zero."""
    theta = np.zeros(problem.size)
    if len(free):
        corner = W[np.ix_(free, free)]
        if (cholesky := factorise(corner)) is None:
            raise not_identified(problem, np.isin(np.arange(len(d)), free[undetermined(corner)]))
        theta[free] = cholesky.solve(d[free])
    return theta


def _scales(
    problem: Problem, empty: np.ndarray, diagonal: Diagonal, penalised: np.ndarray
) -> np.ndarray:
    """The spread of each entry's score at the empty model.

    Entries then enter in the order of their evidence. Scaling by the diagonal of W alone favours
    pairs of rare parts, whose few shared rows make it tiny.
    """
    spread = np.sqrt(problem.mean(objective.score_squares, problem.criterion.row_cost, empty))
    informed = penalised & ~diagonal.vanishing & (spread > 0)
    if not informed.any():
        raise ValueError("The data say nothing about any penalised parameter. Penalise others.")
    # The scales are put in the units of sqrt(diag W), so that l2 is a fraction of that diagonal.
    root = np.sqrt(diagonal.values.clip(0))
    scales = spread / np.median(spread[informed] / root[informed])
    scales = np.maximum(scales, _LEAST_SCALE * root)
    # An entry that no row informs gets the largest scale, and so never enters.
    uninformed = diagonal.vanishing & (scales < _ROUNDING * scales.max())
    return np.where(uninformed, scales.max(), scales)
