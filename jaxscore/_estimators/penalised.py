"""The penalised objective on some of the rows: its scales, its guard, and walks along its path."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxscore._engine import objective
from jaxscore._engine.problem import Diagonal, Problem
from jaxscore._solvers.cholesky import factorise, undetermined
from jaxscore._solvers.identification import check_diagonal, not_identified
from jaxscore._solvers.lasso import Lasso

_LEAST_RATIO, _PILOT_STEP = 1e-3, 0.7
_ANCHOR = 1e-6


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
    """Scale each entry by the spread of its score at the empty model.

    Entries then enter in the order of their evidence. Scaling by the diagonal of W alone favours
    pairs of rare parts, whose few shared rows make it tiny.
    """
    W, diagonal = problem.matrix(problem.origin)
    d, free = -problem.gradient(problem.origin), np.flatnonzero(factors == 0)
    if anchor is None:
        check_diagonal(problem, Diagonal(diagonal.values, diagonal.vanishing & (factors == 0)))
    else:
        W[free, free] += _ANCHOR * anchor.diagonal[free]
        d[free] += _ANCHOR * anchor.diagonal[free] * anchor.theta[free]
    empty = np.zeros(problem.size)
    if len(free):
        corner = W[np.ix_(free, free)]
        if (cholesky := factorise(corner)) is None:
            raise not_identified(problem, np.isin(np.arange(len(d)), free[undetermined(corner)]))
        empty[free] = cholesky.solve(d[free])
    spread = np.sqrt(problem.mean(objective.score_squares, problem.program.row_cost, empty))
    informed = (factors > 0) & ~diagonal.vanishing & (spread > 0)
    if not informed.any():
        raise ValueError("The data say nothing about any penalised parameter. Penalise others.")
    # The scales are put in the units of sqrt(diag W), so that l2 is a share of that diagonal.
    scales = spread / np.median(spread[informed] / np.sqrt(diagonal.values[informed]))
    scales = np.maximum(scales, 1e-3 * np.sqrt(diagonal.values.clip(0)))
    scales = np.where(diagonal.vanishing & (scales < 1e-12 * scales.max()), scales.max(), scales)
    pull = np.abs(empty[free] @ W[free] - d)[factors > 0] / (factors * scales)[factors > 0]
    return Penalised(W, d, scales, factors, l2, empty, float(pull.max()))
