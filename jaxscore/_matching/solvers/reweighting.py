"""Windham's fixed point: weight rows by exp((c θ)'t), fit, divide by 1 + c, and repeat."""

from typing import NamedTuple

import jax
import numpy as np

from jaxscore._base.errors import Kind, Message, Phrase, Refusal
from jaxscore._base.progress import progress
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import hosts, matrix
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.points import Points
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.solvers.choice import Settings, solve
from jaxscore._matching.solvers.solution import Solution

# Relative changes in θ. Rounding may stall the last digits, so less is asked than is aimed at.
_TOLERANCE, _CONVERGED = 1e-10, 1e-8
_COLLAPSE_FRACTION, _COLLAPSE_ROWS = 0.1, 10  # fewer effective rows than either is a collapse
_REMEDIES = "use a smaller c", "set it to 0 for beta if there are zeros", Phrase("give {init}")


class Reweighted(NamedTuple):
    """A problem under robust row weights, and its effective number of rows with and without."""

    problem: Problem
    row_weights: np.ndarray
    effective: float
    n: int

    @property
    def collapse(self) -> Message:
        return Message(
            Kind.NOT_CONVERGED,
            f"The robust weights collapsed onto a few rows: an effective {self.effective:.1f} of "
            f"{self.n}.",
            *_REMEDIES,
        )


def solve_reweighted(
    problem: Problem, theta: np.ndarray, c: np.ndarray, max_steps: int
) -> tuple[Solution, Reweighted]:
    scale = np.sqrt(matrix.diagonal(problem, problem.origin).values.clip(0))
    with progress("Reweighting") as bar:
        for step in range(1, max_steps + 1):  # noqa: B007
            weighted = _reweighted(problem, c * theta)
            try:
                refit = solve(weighted.problem, Settings(solver="direct"))
            except ValueError:
                raise Refusal(weighted.collapse) from None
            previous, theta = theta, refit.theta / (1 + c)
            change = np.abs(scale * (theta - previous)).max() / np.abs(scale * theta).max()
            bar.update()
            if change <= _TOLERANCE:
                break
    converged, warnings, n = bool(change <= _CONVERGED), [], weighted.n
    if not converged:
        warnings.append(
            Message(
                Kind.NOT_CONVERGED,
                f"The reweighting did not converge in {max_steps} steps.",
                *_REMEDIES,
            )
        )
    if weighted.effective < max(_COLLAPSE_FRACTION * n, min(_COLLAPSE_ROWS, n / 2)):
        warnings.append(weighted.collapse)
    solution = Solution(
        theta, "direct", converged, step, warnings=tuple(warnings), mixing=refit.mixing
    )
    return solution, weighted._replace(problem=weighted.problem.but(mixing=refit.mixing))


def robust_equation(problem: Problem, theta: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The mean score at (1 + c) θ, under the row weights of θ. It is 0 at the estimate."""
    return (
        _reweighted(problem, c * theta).problem.but(mixing=problem.mixing).gradient((1 + c) * theta)
    )


def _reweighted(problem: Problem, tilt: np.ndarray) -> Reweighted:
    criterion, given = problem.criterion, problem.rows.sample_weights()
    arguments = arrays_at(problem.model, problem.origin), criterion.spec.layout.push(tilt)
    chunks = problem.rows.each(_log_weights, criterion.light_cost, *arguments)
    logs = np.where(given > 0, np.concatenate(list(chunks)), -np.inf)
    weights = np.exp(logs - max(hosts.gather(logs.max(initial=-np.inf))))
    weighted = problem.weighted(given * weights)
    row_weights = weights * problem.summary.total_weight / weighted.summary.total_weight
    return Reweighted(weighted, row_weights, _effective(given * weights), round(_effective(given)))


def _effective(weights: np.ndarray) -> float:
    """Kish's effective sample size."""
    total, squares = hosts.add_up((weights.sum(), (weights**2).sum()))
    return total**2 / squares


def _log_weights(criterion: Criterion, points: Points, arrays: Arrays, step: Arrays) -> jax.Array:
    moving, f = criterion.split(arrays)
    values = jax.vmap(f, (None, 0, 0))
    return jax.jvp(lambda m: values(m, points.x, points.covariates), (moving,), (list(step),))[1]
