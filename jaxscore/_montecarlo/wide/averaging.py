"""Posterior averaging with no q-by-q matrix, and so with no standard errors.

The equation is that of `latent.averaging`. Its rounds wander about the root, so the estimate is the
mean of the later ones. The gap between the two halves of those shows its error, drift included.
"""

import math
from typing import Any

import numpy as np

from jaxscore._base.errors import BadWeight, Kind, Message, NotADensity, Phrase
from jaxscore._base.progress import progress
from jaxscore._core.declare.charts import relabelled, without_start
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import starting_theta
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.guards.identification import check_enough_rows
from jaxscore._matching.inference.sandwich import Errors
from jaxscore._matching.setup.weighting import warnings_at
from jaxscore._matching.shuffling import Shrink
from jaxscore._matching.solvers.solution import Solution
from jaxscore._matching.solvers.starts import starts_on
from jaxscore._montecarlo.latent.averaging import Averaged
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.rounds import TOLERANCE, TOO_NOISY, Budget, Root, too_noisy
from jaxscore._montecarlo.latent.starts import set_up_stand_ins
from jaxscore._montecarlo.wide.rounds import Info
from jaxscore._montecarlo.wide.run import BLOCK, Run
from jaxscore._montecarlo.wide.shrinkage import choose_shrink

_FEWEST_BLOCKS = 3  # of which the first is left out, as the first third always is
# By default. The fewer rounds are for a table in which each takes seconds.
_FEWEST_ROUNDS, _MOST_ROUNDS, _MOST_WORK = 40, 120, 4e10  # work is rounds × chains × q
_OVERTIME = 2  # times the rounds, if the error is still too large to pass without a warning
_ADRIFT = 1.0  # standard errors


def average_without_matrices(
    model: Model,
    observed: Observations,
    weight: Any,
    geometry: str,
    shrink: Shrink,
    budget: Budget,
    rng: np.random.Generator,
) -> tuple[Averaged, float]:
    """The fit, and its share of shuffled rows."""
    problem, warnings = set_up_rounds(model, observed, weight, geometry)
    run = Run(problem, observed, bool(shrink), rng)
    if shrink == "auto":
        share = choose_shrink(run, observed, rng)
    elif not (share := float(shrink)):
        check_enough_rows(problem)
    run.restart(observed.weights, share)
    solution = _settle(run, budget, share)
    if ordered := relabelled(run.model, solution.theta):
        solution = solution._replace(theta=starting_theta(ordered), model=ordered)
    if not problem.criterion.structure.affine and solution.converged:
        warnings = warnings_at(solution.charted(problem), solution.theta)
    return Averaged(problem, Root(solution, Errors()), warnings), share


def set_up_rounds(
    model: Model, observed: Observations, weight: Any, geometry: str
) -> tuple[Problem, list[Message]]:
    """The problem on a guess at each row, with its model at the start that it takes from those."""
    observed.check_support()
    guesses = observed.filled, np.arange(len(observed.values)), observed.weights
    problem, warnings = set_up_stand_ins(model, observed, *guesses, weight, geometry, briefly=True)
    if problem.combination is not None:
        raise BadWeight(
            "Combining weights takes the covariance of their equations, which is not formed for "
            "a shrunk fit or one without standard errors.",
            "use one of the weights",
        )
    return problem.but(model=without_start(starts_on(model, problem.rows)[0])), warnings


def _settle(run: Run, budget: Budget, shrink: float) -> Solution:
    """Blocks of rounds, until their mean is within the tolerance or the budget is spent."""
    blocks, anchors, steps, error = list[Info](), run.model, 0, math.inf
    with progress("Monte Carlo", unit="round") as bar:
        while (count := min(_allowed(run, budget, error * run.seen) - steps, BLOCK)) > 0:
            # Scales that kept following their own chains would bias them.
            block = run.advance(count, tuning=BLOCK / (BLOCK + steps))
            if not np.isfinite(block.theta).all():
                raise _ran_off(shrink)
            blocks = [*blocks, block] if run.model is anchors else [block]
            anchors, steps = run.model, steps + count
            bar.update(count)
            thetas, pulls = np.swapaxes(blocks[len(blocks) // 3 :], 0, 1)
            if len(blocks) >= _FEWEST_BLOCKS:
                early, late = (half.mean(axis=0) for half in np.array_split(thetas, 2))
                error = run.standard_errors(late - early) / 2
                bar.set_postfix_str(f"error {error:.2f} SE", refresh=False)
            if error <= budget.tolerance:
                break
    # Only the rows that show both parts of a pair inform it, so zeros widen its standard error.
    error, pull = run.seen * error, run.seen * run.standard_errors(pulls.mean(axis=0))
    # A θ that no step can lower stays still, though it is pulled.
    converged = bool(max(error, pull) < max(_ADRIFT, budget.tolerance))
    warnings: tuple[Message, ...] = ()
    if not converged:
        warnings = (_adrift(steps, shrink),)
    elif error > max(TOO_NOISY, budget.tolerance):
        warnings = (too_noisy(error, steps, has_errors=False),)
    return Solution(thetas.mean(axis=0), "cg", converged, steps, None, warnings, model=run.model)


def _allowed(run: Run, budget: Budget, error: float) -> int:
    """The most rounds in all."""
    if budget.max_steps:
        return budget.max_steps
    affordable = max(_MOST_WORK / (run.chains * len(run.model.names)), _FEWEST_ROUNDS)
    wanted = _MOST_ROUNDS * (_OVERTIME if error > TOO_NOISY else 1)
    return BLOCK * round(
        min(wanted, affordable) * max(1, TOLERANCE / budget.tolerance) ** 2 / BLOCK
    )


def _remedies(shrink: float) -> list[Phrase]:
    more = Phrase("pass {shrink=}", shrink=round((1 + shrink) / 2, 2) if shrink else "auto")
    return [more, Phrase("hold some parameters with {model.fix}")]


def _adrift(steps: int, shrink: float) -> Message:
    return Message(
        Kind.NOT_CONVERGED,
        f"Posterior averaging had not settled after {steps} rounds, so the estimate is not to be "
        "trusted. Its equation may have no solution, as with too few rows for the parameters.",
        Phrase("allow more rounds, as with {max_steps=}", max_steps=4 * max(steps, BLOCK)),
        *_remedies(shrink),
    )


def _ran_off(shrink: float) -> ValueError:
    return NotADensity(
        "Posterior averaging ran off to parameters at which the model is no density. That is "
        "common when zeros are many and the model falls only as a power near them.",
        Phrase("use {models.logistic_normal}"),
        "check the declared starting values",
        *_remedies(shrink),
    )
