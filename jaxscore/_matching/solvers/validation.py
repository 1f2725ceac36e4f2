"""Stopping an optimiser where the objective of held-out rows is least."""

from typing import NamedTuple

import numpy as np

from jaxscore._base.data.dataset import Dataset
from jaxscore._base.data.summary import Summary
from jaxscore._base.errors import BadData, Kind, Message, Phrase
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import objective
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
    as it took to reach it: a plateau late in a run is longer than an early one.
    """

    def __init__(self, problem: Problem, held_out: HeldOut, patience: int):
        rows = problem.rows.but(dataset=held_out.dataset, n=held_out.n)
        self._scoring = problem.but(rows=rows, summary=held_out.summary).keeping()
        self._origin, self._patience = arrays_at(problem.model, problem.origin), patience
        self._best = self._visit(0, problem.model, problem.origin)
        if not np.isfinite(self._best.value):
            raise BadData(
                "The objective of the validation rows is not finite at the starting values.",
                "give rows like those of data",
            )

    def is_over(self, step: int, model: Model, theta: np.ndarray) -> bool:
        """Take note of the point that a step has reached."""
        visit = self._visit(step, model, theta)
        if visit.value < self._best.value:
            self._best = visit
        waited = step - self._best.step
        return waited > max(self._patience, self._best.step) or np.isnan(visit.value)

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

    def _visit(self, step: int, model: Model, theta: np.ndarray) -> _Visit:
        scoring = self._scoring.but(model=model)
        cost = scoring.criterion.value_cost
        if scoring.summary.rows_with_zero:
            value = scoring.mean(
                objective.finite_value, cost, theta, self._origin, scoring.rows.floor
            )
        else:
            value = scoring.mean(objective.value, cost, theta)
        return _Visit(float(value), step, model, theta)
