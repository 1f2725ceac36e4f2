"""How far multinomial noise biases a fit that treats counts as proportions.

The counts are drawn again from their own proportions, which adds as much noise once more. The
shift that this causes in the estimate is the parametric bootstrap's estimate of the bias.
"""

import jax
import numpy as np

from jaxscore._engine import hosts, region
from jaxscore._engine.problem import Problem
from jaxscore._validity.soundness import faces_at

_REPEATS = 4
_FEWEST_ROWS, _MOST_ENTRIES = 2000, 2**17
# benchmarks/choices.py shows how the measure follows the true bias with these two.
_THRESHOLD = 0.8
_SMALL_SAMPLE = 35
# Two repeats settle a bias this large, if the noise is pooled over this many parameters.
_BEYOND_DOUBT, _ENOUGH_TO_POOL = 2 * _THRESHOLD, 16


def check_count_bias(
    problem: Problem, theta: np.ndarray, inverse: np.ndarray, cov: np.ndarray
) -> list[str]:
    """`inverse` is that of the objective's Hessian, and `cov` the covariance of `theta`."""
    if not (problem.summary.is_counts and problem.criterion.geometry.has_boundary):
        return []
    bias = _largest_bias(problem, theta, inverse, np.sqrt(cov.diagonal()))
    if bias <= _THRESHOLD:
        return []
    return [
        "These data are counts, and treating them as exact proportions is likely to bias the "
        "estimate by a standard error or more. fit_counts removes this multinomial bias."
    ]


def _largest_bias(
    problem: Problem, theta: np.ndarray, inverse: np.ndarray, stderr: np.ndarray
) -> float:
    """A cautious estimate of the largest bias of any parameter, in its standard errors."""
    random, rows = np.random.default_rng(0), problem.rows
    some = rows.placeholder()
    if rows.n:
        some = next(rows.dataset.batches(max(_FEWEST_ROWS, _MOST_ENTRIES // rows.dataset.dim)))
        some = jax.tree.map(lambda x: x.repeat(-(-_FEWEST_ROWS // len(x)), axis=0), some)
    summary = problem.summary._replace(total_weight=hosts.add_up(some.sample_weight.sum()))
    totals = some.rows.sum(axis=1)
    if not summary.total_weight or hosts.add_up(int(totals.max() > 2**53)):
        return 0.0

    def gradient(counts: np.ndarray) -> np.ndarray:
        return problem.but(rows=rows.over(some._replace(rows=counts)), summary=summary).gradient(
            theta
        )

    # A model that has no limit at a zero was given none, so it must be given none again.
    faces = faces_at(problem, theta)
    least = (faces.steeper_than_power | np.isinf(faces.beta)) & (some.rows > 0)

    def redraw() -> np.ndarray:
        counts = random.multinomial(totals.astype(np.int64), some.rows / totals[:, None])
        counts = np.maximum(counts, least)
        return np.where(region.is_inside(rows.criterion.spec, counts)[:, None], counts, some.rows)

    # With few equations a parameter, the sandwich is too small and the bootstrap overshoots.
    overshoot = 1 + _SMALL_SAMPLE * len(theta) / (problem.usage.n_used * (rows.dataset.dim - 1))
    observed, shifts = gradient(some.rows), []
    with np.errstate(all="ignore"):
        for repeat in range(_REPEATS):
            shifts.append((gradient(redraw()) - observed) @ inverse / stderr)
            largest = _beyond_noise(np.array(shifts)) / overshoot if repeat else 0.0
            if largest > _BEYOND_DOUBT and len(theta) >= _ENOUGH_TO_POOL:
                break
    return float(largest) if np.isfinite(largest) else 0.0


def _beyond_noise(shifts: np.ndarray) -> float:
    """The largest mean of (repeats, q) shifts, less the largest that noise alone would give."""
    repeats, q = shifts.shape
    noise = np.sqrt(shifts.var(axis=0, ddof=1).mean() / repeats)
    return np.abs(shifts.mean(axis=0)).max() - noise * np.sqrt(2 * np.log(2 * q))
