"""Choosing the cap of a weight from the data."""

from collections.abc import Sequence

import numpy as np

from jaxscore._core.declare.weight import Weight
from jaxscore._core.engine import hosts, region
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._matching.inference.sandwich import full_covariance
from jaxscore._matching.solvers.direct import solve_direct

# Candidates, as shares of the rows that fall below the cap. With terms as steep as log u, a low
# cap leaves the variance to rare rows that a sample seldom holds, so the sandwich looks best where
# it is worst. Keeping to few and safe candidates is the guard against that.
_STEEP, _SMOOTH = (0.55, 0.75, 0.92), (0.05, 0.2, 0.5)
_SUPPORT = (0.2, 0.5, 0.9)
# Fixed bins of log10(an entry of a support), so that its quantiles need only one pass.
_BINS_PER_DECADE, _DECADES = 50, 30
_MOST_WORK = 1e9  # multiply-adds of one fit: a fraction of a second


def face_shares(steep: bool) -> tuple[float, ...]:
    """The quantiles of the uncapped h, over the rows free of zeros, that are tried as caps."""
    return _STEEP if steep else _SMOOTH


def support_caps(rows: Rows) -> np.ndarray:
    """(3, k): the quantiles of each entry of the support that are tried as its cap."""
    spec, size = rows.criterion.spec, 2 * _DECADES * _BINS_PER_DECADE
    counts = np.zeros((region.margins(spec, rows.placeholder().rows).shape[1], size))
    for batch in rows.dataset.batches(region.BATCH):
        margins = region.margins(spec, batch.rows)
        bins = (np.log10(np.where(margins > 0, margins, 1)) + _DECADES) * _BINS_PER_DECADE
        index = np.arange(len(counts)), bins.clip(0, size - 1).astype(int)
        np.add.at(counts, index, batch.sample_weight[:, None] * (margins > 0))
    cumulative = hosts.add_up(counts).cumsum(axis=1)
    below = [(cumulative < share * cumulative[:, -1:]).sum(axis=1) for share in _SUPPORT]
    return 10 ** ((np.array(below) + 0.5) / _BINS_PER_DECADE - _DECADES)


def best_weight(problem: Problem, candidates: Sequence[Weight]) -> Weight:
    """Of three candidates, that with the least geometric mean of sandwich variances.

    The middle one is taken when fitting all three would be slow or impossible.
    """
    work = float(problem.summary.n) * problem.size**2 + float(problem.size) ** 3
    if work > _MOST_WORK or not problem.criterion.structure.affine:
        return candidates[1]

    def log_variance(weight: Weight) -> float:
        weighted = problem.but(rows=problem.rows.but(weight=weight).keeping(many_passes=False))
        try:
            solution = solve_direct(weighted, 0.0)
        except ValueError:  # the fit itself will say why, unless it has a ridge or a penalty
            return np.inf
        assert solution.inverse is not None
        variances = full_covariance(weighted, solution.theta, solution.inverse()).diagonal()
        return float(np.log(variances.clip(1e-300)).mean())

    return min([candidates[1], candidates[0], candidates[2]], key=log_variance)
