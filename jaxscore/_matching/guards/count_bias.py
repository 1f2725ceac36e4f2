"""How far multinomial noise biases a fit that treats counts as proportions.

The counts are drawn again from their own proportions, which adds as much noise once more. The
shift that this causes in the estimate is the parametric bootstrap's estimate of the bias.
"""

import functools
import itertools
from collections.abc import Callable, Iterator

import jax
import numpy as np

from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._core.engine import hosts, region
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.guards.soundness import faces_at

_REPEATS = 4
_FEWEST_ROWS, _MOST_ENTRIES = 2000, 2**17
# benchmarks/choices.py shows how the measure follows the true bias with these two.
_THRESHOLD = 0.8
_SMALL_SAMPLE = 35
# Two repeats settle a bias this large, if the noise is pooled over this many parameters.
_BEYOND_DOUBT, _ENOUGH_TO_POOL = 2 * _THRESHOLD, 16
# A small table is first drawn twice with few copies, which is enough if neither draw moves much.
_GLANCE_ROWS, _GLANCES, _SLIGHT = 128, 2, _THRESHOLD / 2


Equation = Callable[[Problem], np.ndarray]  # an estimating equation at the estimate, on any rows


def check_count_bias(
    problem: Problem, theta: np.ndarray, equation: Equation, inverse: np.ndarray, cov: np.ndarray
) -> list[Message]:
    """`inverse` is that of the equation's Jacobian, and `cov` the covariance of `theta`."""
    if not (problem.summary.is_counts and problem.criterion.geometry.has_boundary):
        return []
    n, shifts = (
        problem.summary.n,
        functools.partial(_shifts, problem, theta, equation, inverse, cov),
    )
    with np.errstate(all="ignore"):
        glances = itertools.islice(shifts(max(_GLANCE_ROWS // n, 1)), _GLANCES)
        if n < _FEWEST_ROWS and all(np.abs(shift).max() < _SLIGHT for shift in glances):
            return []
        if _largest_bias(shifts(-(-_FEWEST_ROWS // n))) <= _THRESHOLD:
            return []
    return [
        Message(
            Kind.COUNT_BIAS,
            "These data are counts, and treating them as exact proportions is likely to bias the "
            "estimate by a standard error or more.",
            Phrase("{fit_counts} removes this multinomial bias"),
        )
    ]


def _largest_bias(shifts: Iterator[np.ndarray]) -> float:
    """A cautious estimate of the largest bias of any parameter, in its standard errors."""
    seen, largest = [], 0.0
    for shift in itertools.islice(shifts, _REPEATS):
        seen.append(shift)
        largest = _beyond_noise(np.array(seen)) if len(seen) > 1 else 0.0
        if largest > _BEYOND_DOUBT and len(shift) >= _ENOUGH_TO_POOL:
            break
    return float(largest) if np.isfinite(largest) else 0.0


def _shifts(
    problem: Problem,
    theta: np.ndarray,
    equation: Equation,
    inverse: np.ndarray,
    cov: np.ndarray,
    copies: int,
) -> Iterator[np.ndarray]:
    """How far each new draw of `copies` of the rows moves the estimate, in standard errors."""
    random, rows = np.random.default_rng(0), problem.rows
    some = rows.placeholder()
    if rows.n:
        some = next(rows.dataset.batches(max(_FEWEST_ROWS, _MOST_ENTRIES // rows.dataset.dim)))
        some = jax.tree.map(lambda x: x.repeat(copies, axis=0), some)
    summary = problem.summary._replace(total_weight=hosts.add_up(some.sample_weight.sum()))
    totals = some.rows.sum(axis=1)
    if not summary.total_weight or hosts.add_up(int(totals.max() > 2**53)):
        return

    def gradient(counts: np.ndarray) -> np.ndarray:
        drawn = rows.over(some._replace(rows=counts))
        return equation(problem.but(rows=drawn, summary=summary))

    # A model that has no limit at a zero was given none, so it must be given none again.
    faces = faces_at(problem.model, rows, theta)
    least = (faces.steeper_than_power | np.isinf(faces.beta)) & (some.rows > 0)

    def redraw() -> np.ndarray:
        counts = random.multinomial(totals.astype(np.int64), some.rows / totals[:, None])
        counts = np.maximum(counts, least)
        return np.where(region.is_inside(rows.criterion.spec, counts)[:, None], counts, some.rows)

    # With few equations a parameter, the sandwich is too small and the bootstrap overshoots.
    overshoot = 1 + _SMALL_SAMPLE * len(theta) / (problem.usage.n_used * (rows.dataset.dim - 1))
    observed, scale = gradient(some.rows), overshoot * np.sqrt(cov.diagonal())
    while True:
        yield (gradient(redraw()) - observed) @ inverse / scale


def _beyond_noise(shifts: np.ndarray) -> float:
    """The largest mean of (repeats, q) shifts, less the largest that noise alone would give."""
    repeats, q = shifts.shape
    noise = np.sqrt(shifts.var(axis=0, ddof=1).mean() / repeats)
    return np.abs(shifts.mean(axis=0)).max() - noise * np.sqrt(2 * np.log(2 * q))
