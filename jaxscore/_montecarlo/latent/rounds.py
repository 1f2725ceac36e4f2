"""Solving an estimating equation that is known only through draws.

Each round draws at θ, and solves the equation on those draws within a trusted distance. Once the
steps are no longer than their noise, the rounds' solutions are averaged, until the Monte Carlo
error of that average is small beside the standard errors (Ruppert, 1988; Polyak, 1990).
"""

import dataclasses
import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jaxscore._base.progress import progress
from jaxscore._core.engine.variance import group_sums
from jaxscore._matching.solvers.solution import Solution
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.sampling.densities import Improper
from jaxscore._support.messages import whole_number

TOLERANCE = 0.07  # of a standard error; 0.3 is then over four Monte Carlo errors away
_MOST_ROUNDS = 100
_MOST_AVERAGED = 24  # by default; the error falls only as the root of their number
_STILL_NOISY, _OVERTIME = 0.2, 2.5  # an error above the first earns this many times the rounds
_TOO_NOISY = 1 / 3  # of a standard error, which adds a ninth to the variance
_MOST_RETREATS = 8
_FLAT = 1e-11  # a singular value at a unit diagonal, below which there is only rounding


class Round(NamedTuple):
    """What one set of draws says about the equation mean(scores) = 0.

    Attributes:
        theta: Its solution, or as far towards that as the draws can be trusted.
        is_cut_short: Whether that is the second.
        gain: The squared length of the step, over what noise alone would give.
        scores: (n, q). Each row's term.
        jacobian: The derivative of their mean in θ, up to its sign.
        residuals: (chains, q). What each chain adds to the Monte Carlo error of their mean.
            Averaged over rounds, these allow for a chain that remembers the round before.
    """

    theta: np.ndarray
    is_cut_short: bool
    gain: float
    scores: np.ndarray
    jacobian: np.ndarray
    residuals: np.ndarray


class Root(NamedTuple):
    """`cov` is the sandwich plus the Monte Carlo variance, whose root diagonal is `error`."""

    solution: Solution
    cov: np.ndarray
    error: np.ndarray
    jacobian: Any


@dataclasses.dataclass(frozen=True)
class Budget:
    """How small the Monte Carlo error should be, in standard errors, and the most rounds."""

    tolerance: float = TOLERANCE
    max_steps: int | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.tolerance, Real) and 0 < self.tolerance < math.inf):
            raise ValueError(f"tolerance must be a positive number, not {self.tolerance!r}.")
        if self.max_steps is not None:
            whole_number("max_steps", self.max_steps, 1)


# (θ, whether the rounds have settled) -> a round. It raises `Improper` where it cannot draw.
Play = Callable[[np.ndarray, bool], Round]


def find_root(play: Play, theta: np.ndarray, observed: Observations, budget: Budget) -> Root:
    """If the rounds never settle, the solution is the last θ drawn at, and has not converged."""
    settled, safe, last = False, None, None
    total: list[np.ndarray] = []
    averaged = retreats = 0
    most_averaged = _MOST_AVERAGED * max(1, TOLERANCE / budget.tolerance) ** 2
    most_steps = budget.max_steps or _MOST_ROUNDS + int(_OVERTIME * most_averaged)
    with progress("Monte Carlo", unit="round") as bar:
        for step in range(1, most_steps + 1):
            try:
                last = play(theta, settled)
            except Improper:
                if safe is None:
                    raise
                retreats += 1
                if retreats > _MOST_RETREATS:
                    break
                theta, settled, averaged = (safe + theta) / 2, False, 0
                continue
            safe, retreats = theta, 0
            bar.update()
            if not settled or last.is_cut_short:
                theta, averaged = last.theta, 0
                settled = not last.is_cut_short and last.gain < _most_gain(len(theta))
                if step >= _MOST_ROUNDS and not budget.max_steps:
                    break
                continue
            terms = [last.theta, last.scores, last.jacobian, last.residuals]
            total = list(map(np.add, total, terms)) if averaged else terms
            averaged += 1
            theta, scores, jacobian, residuals = (term / averaged for term in total)
            root = _root(Solution(theta, "newton"), scores, jacobian, residuals, observed)
            error = _worst(root)
            bar.set_postfix_str(f"error {error:.2f} SE", refresh=False)
            allowed = most_averaged * (_OVERTIME if error > _STILL_NOISY else 1)
            if error <= budget.tolerance or (averaged >= allowed and not budget.max_steps):
                break
    assert last is not None
    assert safe is not None
    if not averaged:
        root = _root(Solution(safe, "newton", False), *last[3:], observed)
    warnings: tuple[str, ...] = ()
    if averaged and _worst(root) > max(_TOO_NOISY, budget.tolerance):
        warnings = (
            f"The Monte Carlo error is up to {_worst(root):.2g} of the sampling error. Standard "
            f"errors include it. To lower it, allow more rounds, as with max_steps={4 * step}.",
        )
    return root._replace(solution=root.solution._replace(iterations=step, warnings=warnings))


def invert(jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pseudo-inverse at a unit diagonal, and the parameters in its flat directions."""
    size = np.abs(jacobian.diagonal())
    scale = np.where(size > 0, size, 1) ** -0.5
    left, values, right = np.linalg.svd(jacobian * scale * scale[:, None])
    kept = values > _FLAT * values[0]
    inverse = scale[:, None] * (right[kept].T / values[kept] @ left[:, kept].T) * scale
    return inverse, (right[~kept] ** 2).sum(axis=0) > 1e-6


def _most_gain(q: int) -> float:
    """Two noisy solutions differ by twice the noise, give or take a chi-squared on q degrees."""
    return 2 * (1.5 + 3 * math.sqrt(2 / q))


def _root(
    solution: Solution,
    scores: np.ndarray,
    jacobian: np.ndarray,
    residuals: np.ndarray,
    observed: Observations,
) -> Root:
    bread, flat = invert(jacobian)
    weights, groups = observed.weights, observed.rows.dataset.groups
    influence = weights[:, None] * (scores - weights @ scores) @ bread.T
    if groups is not None:
        influence = group_sums(groups, [influence.T])
    monte_carlo = bread @ (residuals.T @ residuals) @ bread.T
    cov = influence.T @ influence + (monte_carlo + monte_carlo.T) / 2
    np.fill_diagonal(cov, np.where(flat, np.inf, cov.diagonal()))
    return Root(solution, cov, np.sqrt(monte_carlo.diagonal().clip(0)), jacobian)


def _worst(root: Root) -> float:
    """The largest Monte Carlo error, as a fraction of the sampling error."""
    sampling = np.maximum(root.cov.diagonal() - root.error**2, np.finfo(float).tiny)
    return float((root.error / np.sqrt(sampling)).max())
