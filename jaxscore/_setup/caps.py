"""Choosing the cap of a weight from the data."""

from collections.abc import Callable

import numpy as np

from jaxscore._declare.weight import Weight
from jaxscore._engine.problem import Problem
from jaxscore._inference.sandwich import full_covariance
from jaxscore._solvers.direct import solve_direct

# Candidates, as shares of the rows that fall below the cap. With beta free, a low cap leaves the
# variance to rare rows that a sample seldom holds, so the sandwich looks best where it is worst.
# Keeping to few and safe candidates is the guard against that.
_BETA_FREE, _BETA_HELD = (0.55, 0.75, 0.92), (0.05, 0.2, 0.5)
_MOST_WORK = 1e9  # multiply-adds of one fit: a fraction of a second


def choose_cap(
    problem: Problem,
    family: Callable[[float | None], Weight],
    quantile: Callable[[float], float | None],
    beta_is_free: bool,
) -> Weight:
    """The candidate with the least geometric mean of sandwich variances.

    `quantile` gives quantiles of the uncapped h over the rows free of zeros. The middle
    candidate is taken when fitting all three would be slow or impossible.
    """
    candidates = [family(quantile(share)) for share in (_BETA_FREE if beta_is_free else _BETA_HELD)]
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
