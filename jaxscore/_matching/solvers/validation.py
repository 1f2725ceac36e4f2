"""Stopping an optimiser where the objective of held-out rows is least."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.data.dataset import Dataset
from jaxscore._base.data.summary import Summary
from jaxscore._base.errors import BadData, Kind, Message, Phrase
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import objective
from jaxscore._core.engine.compiling import Kernel
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.points import Points
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.solvers.solution import Solution

_LATE = 0.9  # of the steps allowed; a best point after this may not be the last that there is


class HeldOut(NamedTuple):
    """This host's `n` checked rows, and a summary of all hosts'."""

    dataset: Dataset
    n: int
    summary: Summary


class _Visit(NamedTuple):
    value: float
    step: int
    model: Model
    theta: np.ndarray


class Validation:
    """The best point of one run, in the weight and the geometry of its `problem`.

    The run is over once it has gone on for `patience` steps since that point, and for as long again
    as it took to reach it: a plateau late in a run is longer than an early one. One pass over
    the rows scores up to `at_once` points.
    """

    def __init__(self, problem: Problem, held_out: HeldOut, patience: int, at_once: int = 1):
        rows = problem.rows.but(dataset=held_out.dataset, n=held_out.n)
        self._scoring = problem.but(rows=rows, summary=held_out.summary).keeping()
        self._origin = arrays_at(problem.model, problem.origin)
        self._patience, self._at_once = patience, at_once
        (value,) = self._values(problem.model, problem.origin[None])
        self._best = _Visit(value, 0, problem.model, problem.origin)
        if not np.isfinite(self._best.value):
            raise BadData(
                "The objective of the validation rows is not finite at the starting values.",
                "give rows like those of data",
            )

    def last_step(self, before: int, model: Model, trail: np.ndarray) -> int | None:
        """Take note of θ at the steps after `before`. The one that ends the run, if any does."""
        for i, value in enumerate(self._values(model, trail)):
            step = before + i + 1
            if value < self._best.value:
                self._best = _Visit(value, step, model, trail[i].copy())
            if step - self._best.step > max(self._patience, self._best.step) or np.isnan(value):
                return step
        return None

    def solution(self, solver: str, steps: int, most: int) -> Solution:
        """Of a run that took so many `steps`, of the `most` that it was allowed."""
        value, step, model, theta = self._best
        where = f"step {step} of {steps}, where the held-out objective was least, at {value:.6g}"
        found = Message(Kind.REMARK, f"The estimate is that of {where}.")
        if not step:
            cause = f"None of {steps} steps fitted the validation rows better than the start did."
            remedies = "use a smaller learning rate", "check that they are like the rows of data"
            found = Message(Kind.NOT_CONVERGED, cause, *remedies)
        elif steps == most and step > _LATE * most:
            cause = f"The held-out objective was still falling after {steps} steps."
            found = Message(Kind.NOT_CONVERGED, cause, Phrase("raise {max_steps}"))
        is_local = self._scoring.criterion.spec.layout.is_local.any()
        return Solution(
            theta,
            solver,
            converged=found.kind is Kind.REMARK,
            iterations=steps,
            warnings=(found,),
            model=model if is_local else None,
            held_out=value,
        )

    def _values(self, model: Model, trail: np.ndarray) -> list[float]:
        scoring, count = self._scoring.but(model=model), len(trail)
        padded = np.pad(trail, ((0, self._at_once - count), (0, 0)))
        at_zeros = (self._origin, scoring.rows.floor) if scoring.summary.rows_with_zero else ()
        cost, zeros = scoring.criterion.value_cost, np.zeros(scoring.size)
        return scoring.mean(_along_trail, cost, zeros, padded, count, *at_zeros)[:count].tolist()


def _along_trail(
    criterion: Criterion, points: Points, held: Arrays, trail: jax.Array, count: Any, *at_zeros: Any
) -> jax.Array:
    """The objective at the first `count` rows of `trail`. `held` is the arrays at θ = 0."""
    kernel: Kernel = objective.finite_value if at_zeros else objective.value

    def score(i: Any, values: jax.Array) -> jax.Array:
        arrays = criterion.spec.layout.stepped(held, trail[i])
        return values.at[i].set(kernel(criterion, points, arrays, *at_zeros))

    return jax.lax.fori_loop(0, count, score, jnp.zeros(len(trail)))
