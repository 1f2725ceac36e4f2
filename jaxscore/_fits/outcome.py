"""What an estimator hands over once it has solved: all that the guards and a `Fit` need."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxscore._base.data.kinds import Reading, RowKind
from jaxscore._base.errors import Message
from jaxscore._core.declare.model import Model
from jaxscore._core.engine import hosts
from jaxscore._core.engine.labels import PartOffsets, label_parameters
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._matching.guards.count_bias import Equation
from jaxscore._matching.inference.sandwich import Errors
from jaxscore._matching.solvers.solution import Solution
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.rounds import Root
from jaxscore._montecarlo.latent.symmetries import with_flat_directions


@dataclasses.dataclass(frozen=True)
class Outcome:
    """An estimate of `model` on the user's `rows`, of which all hosts have `n`.

    Attributes:
        matched: The score matching problem that was solved, on the rows or on stand-ins for them.
            None if the estimate does not rest on integration by parts.
        equation: Its estimating equation, if that is not the gradient of the objective.
        kind: What the rows were taken for, or None if they were taken as they stand.
        offsets: The axes that run over parts, if the engine need not find them.
    """

    model: Model
    rows: Rows
    n: int
    n_used: int
    solution: Solution
    errors: Errors = dataclasses.field(default_factory=Errors)
    warnings: Sequence[Message] = ()
    remarks: Sequence[str] = ()
    matched: Problem | None = None
    equation: Equation | None = None
    kind: RowKind | None = None
    reading: Reading = dataclasses.field(default_factory=Reading)
    offsets: PartOffsets | None = None

    def __post_init__(self) -> None:
        if self.solution.model is not None:
            object.__setattr__(self, "model", self.solution.model)
            object.__setattr__(
                self, "matched", self.matched and self.solution.charted(self.matched)
            )

    @classmethod
    def of_problem(
        cls,
        problem: Problem,
        solution: Solution,
        errors: Errors,
        warnings: Sequence[Message],
        **more: Any,
    ) -> "Outcome":
        """Of score matching on the rows themselves."""
        n, n_used = int(problem.summary.n), problem.usage.n_used
        return cls(
            problem.model,
            problem.rows,
            n,
            n_used,
            solution,
            errors,
            warnings,
            matched=problem,
            **more,
        )

    @classmethod
    def of_observations(
        cls,
        model: Model,
        observed: Observations,
        root: Root,
        warnings: Sequence[Message],
        remarks: Sequence[str] = (),
        matched: Problem | None = None,
    ) -> "Outcome":
        """Of a fit to rows that may leave their points unknown."""
        rows = observed.rows
        if matched is not None:
            rows = matched.rows.but(dataset=rows.dataset, n=rows.n)
        return cls(
            model,
            rows,
            rows.n,
            int(np.count_nonzero(observed.weights)),
            root.solution,
            with_flat_directions(root, root.solution.model or model, observed),
            warnings,
            [*observed.remarks, *remarks],
            matched,
            kind=observed.kind,
            reading=observed.reading,
        )

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        return label_parameters(self.rows.criterion, self.rows.dataset.parts, self.offsets)

    @functools.cached_property
    def n_groups(self) -> int | None:
        """The number of groups behind the errors, if there are both."""
        dataset = self.rows.dataset
        if dataset.groups is None or (self.errors.cov is None and self.errors.on_demand is None):
            return None
        return int(hosts.add_up(len(dataset.counted_groups())))
