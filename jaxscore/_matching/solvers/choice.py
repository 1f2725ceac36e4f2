"""Choosing a solver by cost and memory, and deciding whether to form the full covariance."""

import dataclasses
import functools
import math
from numbers import Real
from typing import Any

from jaxscore._base.errors import BadArgument, Phrase, TooLarge
from jaxscore._base.jax_settings import standard_promotion
from jaxscore._base.messages import switch, unknown, whole_number
from jaxscore._core.declare.charts import ridge_on
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.guards.identification import check_enough_rows
from jaxscore._matching.solvers.cg import solve_cg
from jaxscore._matching.solvers.combined import solve_combined
from jaxscore._matching.solvers.direct import (
    available_bytes,
    fits_in_memory,
    matrix_bytes,
    solve_direct,
)
from jaxscore._matching.solvers.flatness import symmetries
from jaxscore._matching.solvers.solution import Solution
from jaxscore._matching.solvers.starts import solve_from_starts
from jaxscore._matching.solvers.stationarity import MOST_FOR_HESSIAN
from jaxscore._matching.solvers.validation import HeldOut

_MOST_FOR_COVARIANCE = 6000
_MOST_FOR_RESTARTS = 200  # a larger model that fails has usually overfitted, as it will again
# Costs are in multiply-adds of a large matrix product.
_NEGLIGIBLE, _SECONDS, _PATIENCE = 1e10, 1e12, 2e13
_CG_COST_A_ROW_AND_PARAMETER = 3000


@dataclasses.dataclass(frozen=True)
class Settings:
    """The arguments of `fit` that concern the solve, checked."""

    ridge: float = 0.0
    solver: Any = "auto"
    stderr: bool | str = "auto"
    max_steps: int | None = None
    batch_size: int | None = None
    starts: int | str = "auto"
    key: Any = 0
    validation: HeldOut | None = None

    def __post_init__(self) -> None:
        ridge = self.ridge.item() if getattr(self.ridge, "shape", None) == () else self.ridge  # type: ignore[attr-defined]
        if not (isinstance(ridge, Real) and math.isfinite(ridge) and float(ridge) >= 0):
            raise BadArgument(f"ridge must be a number of at least 0, not {self.ridge!r}.")
        object.__setattr__(self, "ridge", float(ridge))
        if not self.is_optax and self.solver not in ("auto", "direct", "cg", "lbfgs"):
            raise unknown(
                "solver",
                self.solver,
                ["auto", "direct", "cg", "lbfgs"],
                "pass an optax optimiser, such as optax.adam(0.01)",
            )
        object.__setattr__(self, "stderr", switch("stderr", self.stderr, "auto"))
        for name in ("max_steps", "batch_size"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), 1)
        if self.starts != "auto":
            whole_number("starts", self.starts, 1)
        if self.batch_size and not self.is_optax:
            raise BadArgument(
                "batch_size needs an optax optimiser: pass solver=optax.adam(0.01), say."
            )

    @property
    def is_optax(self) -> bool:
        return hasattr(self.solver, "init") and hasattr(self.solver, "update")


def refuse_if_too_large(q: int, settings: Settings, device: Any) -> None:
    """Before any pass over the data, refuse what could not fit in memory."""
    needed, room = matrix_bytes(q, settings.stderr is True), available_bytes(device)
    if needed > room and (settings.solver == "direct" or settings.stderr is True):
        what = "The full covariance" if settings.stderr is True else "A direct solve"
        raise TooLarge(
            f"{what} for {q} parameters needs {needed / 1000000000.0:.0f} GB of memory, and "
            f"{room / 1000000000.0:.0f} GB can be had.",
            Phrase(
                'use {solver="cg"} with {stderr="auto"}, and ask Fit.contrast for the errors '
                "that you need"
            ),
        )


def in_precision(problem: Problem, precision: str) -> Problem:
    if precision == "float32" and not problem.criterion.structure.affine:
        raise BadArgument(
            Phrase('{precision="float32"} serves affine models only.'), "leave precision out"
        )
    return problem.but(single=precision == "float32")


def wants_covariance(problem: Problem, settings: Settings) -> bool:
    if settings.stderr != "auto":
        return bool(settings.stderr)
    if not problem.criterion.structure.affine:
        return problem.size <= MOST_FOR_HESSIAN
    small = problem.size <= _MOST_FOR_COVARIANCE and _direct_cost(problem) <= _PATIENCE
    return problem.size <= MOST_FOR_HESSIAN or (
        small and fits_in_memory(problem, with_covariance=True)
    )


@standard_promotion()
def solve(problem: Problem, settings: Settings) -> Solution:
    """With a combination of weights, the first is solved for as `settings` say, and then all."""
    if problem.combination is None:
        return _solve(problem, settings)
    problem = problem.but(mixing=None)
    equations = problem.size * (len(problem.others) + 2)
    if matrix_bytes(equations, with_covariance=False) > available_bytes(problem.rows.devices[0]):
        raise TooLarge(
            f"Combining weights for {problem.size} parameters needs about "
            f"{matrix_bytes(equations, False) / 1000000000.0:.0f} GB of memory.",
            "use one weight",
        )
    first = _solve(problem, settings)
    if not first.converged:
        return first
    problem = first.charted(problem)
    solution = solve_combined(problem, first, ridge_on(problem.model, settings.ridge))
    if first.flat is None:
        return solution
    flat = symmetries(problem, solution.theta, first.flat.directions.shape[1])  # θ has moved
    return solution._replace(flat=flat or first.flat)


def _solve(problem: Problem, settings: Settings) -> Solution:
    solver, ridge = settings.solver, settings.ridge
    affine = problem.criterion.structure.affine
    if settings.is_optax or solver == "lbfgs" or (solver == "auto" and not affine):
        optimiser = functools.partial(_optimise, settings)
        return solve_from_starts(
            problem, ridge, optimiser, _starts(problem, settings), settings.key
        )
    if not affine:
        raise BadArgument(
            Phrase(
                "{solver=} solves a linear system, but the model is not affine in its free "
                "parameters.",
                solver=solver,
            ),
            'leave solver at "auto", or pass an optax optimiser',
        )
    if settings.validation is not None:
        raise BadArgument(
            Phrase("{validation} stops an optimiser, but an affine model is solved exactly."),
            "leave it out",
            Phrase('pass {solver="lbfgs"} or an optax optimiser'),
        )
    if not ridge:
        check_enough_rows(problem)
    if solver == "direct" or (solver == "auto" and _prefers_direct(problem, settings)):
        return solve_direct(problem, ridge)
    return solve_cg(problem, ridge, settings.max_steps)


def _optimise(settings: Settings, problem: Problem, cautious: bool) -> Solution:
    # These two import optax, which a linear fit need not wait for.
    from jaxscore._matching.solvers.lbfgs import solve_lbfgs
    from jaxscore._matching.solvers.minibatch import solve_minibatch

    ridge, most = settings.ridge, settings.max_steps
    if settings.is_optax:
        size = settings.batch_size
        return solve_minibatch(problem, ridge, settings.solver, size, most, settings.validation)
    return solve_lbfgs(problem, ridge, most, cautious, settings.validation)


def _starts(problem: Problem, settings: Settings) -> int | None:
    """How many runs to make, or None for more only if the first fails."""
    if problem.criterion.structure.affine:
        return 1
    if not isinstance(settings.starts, str):
        return settings.starts
    is_limited = settings.is_optax or settings.max_steps is not None or settings.validation
    return 1 if is_limited or problem.size > _MOST_FOR_RESTARTS else None


def _prefers_direct(problem: Problem, settings: Settings) -> bool:
    if wants_covariance(problem, settings):  # that needs W anyway
        return True
    iterative = _CG_COST_A_ROW_AND_PARAMETER * float(problem.summary.n) * problem.size
    # With more parameters than rows, W is so ill-conditioned that iterating may take much longer.
    allowed = _SECONDS if problem.size > problem.usage.n_used else _NEGLIGIBLE
    return _direct_cost(problem) <= max(iterative, allowed) and fits_in_memory(problem, False)


def _direct_cost(problem: Problem) -> float:
    q, wide = float(problem.size), problem.criterion.structure.n_wide
    return problem.summary.n * (q**2 + problem.model.dim * wide**2) + q**3 / 3
