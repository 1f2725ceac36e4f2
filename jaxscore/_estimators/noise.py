"""How far multinomial noise biases a fit that treats counts as proportions.

The counts are drawn again from their own proportions, which adds as much noise once more. The
shift that this causes in the estimate is the parametric bootstrap's estimate of the bias.
"""

import jax
import numpy as np

from jaxscore._engine import hosts
from jaxscore._engine.problem import Problem

_REPEATS = 4
_FEWEST_ROWS, _MOST_ENTRIES = 2000, 2**17
# benchmarks/choices.py shows how the measure follows the true bias with these two.
THRESHOLD = 0.8
_SMALL_SAMPLE = 35


def count_bias(
    problem: Problem, theta: np.ndarray, inverse: np.ndarray, stderr: np.ndarray
) -> float:
    """A cautious estimate of the largest bias of any parameter, in its standard errors."""
    random, rows = np.random.default_rng(0), problem.rows
    some = rows.placeholder()
    if rows.n:
        some = next(rows.dataset.batches(max(_FEWEST_ROWS, _MOST_ENTRIES // rows.dataset.dim)))
        some = jax.tree.map(lambda x: x.repeat(-(-_FEWEST_ROWS // len(x)), axis=0), some)
    survey = problem.survey._replace(mass=hosts.add_up(some.mass.sum()))
    totals = some.rows.sum(axis=1)
    if not survey.mass or hosts.add_up(int(totals.max() > 2**53)):
        return 0.0

    def gradient(counts: np.ndarray) -> np.ndarray:
        return problem.but(rows=rows.over(some._replace(rows=counts)), survey=survey).gradient(
            theta
        )

    proportions = some.rows / totals[:, None]
    redrawn = [
        gradient(random.multinomial(totals.astype(np.int64), proportions)) for _ in range(_REPEATS)
    ]
    with np.errstate(all="ignore"):
        shifts = (redrawn - gradient(some.rows)) @ inverse / stderr
        noise = np.sqrt(shifts.var(axis=0, ddof=1).mean() / _REPEATS)
        largest = np.abs(shifts.mean(axis=0)).max() - noise * np.sqrt(2 * np.log(2 * len(theta)))
    # With few equations a parameter, the sandwich is too small and the bootstrap overshoots.
    largest /= 1 + _SMALL_SAMPLE * len(theta) / (problem.audit.n_used * (rows.dataset.dim - 1))
    return float(largest) if np.isfinite(largest) else 0.0
