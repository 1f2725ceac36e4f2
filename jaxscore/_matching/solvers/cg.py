"""Preconditioned conjugate gradients. W is never formed: a product with it is a pass over rows.

A step is `_aim`, a product, and `_move`. Where the rows stay on the devices, a compiled loop takes
the steps. Otherwise the host calls the same two halves, and streams the rows between them.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxscore._base.bursts import bursts
from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._base.progress import Progress, progress
from jaxscore._base.xla_options import compiler_options
from jaxscore._core.engine.compiling import Target
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.solvers.kronecker import kronecker_system
from jaxscore._matching.solvers.log_ratios import log_ratio_system
from jaxscore._matching.solvers.refinement import too_ill_conditioned
from jaxscore._matching.solvers.schwarz import affordable, schwarz_system
from jaxscore._matching.solvers.solution import Solution
from jaxscore._matching.solvers.system import System

MOST_STEPS = 2000
_TOLERANCE = 1e-11
# Schwarz's preconditioner takes fewer steps, but costs as much to build as about p of them.
_MANY_PARTS, _PATIENCE = 64, 2  # the second is in steps for each part
# The first directions hold the largest eigenvalues, which rounding would bring back again and
# again. Keeping this many saves a quarter of the steps on skewed abundances; more save little.
_KEPT_DIRECTIONS = 32
# With float32 products, the residual is taken afresh in float64 whenever it has fallen by this
# factor, or after this many steps (van der Vorst and Ye, 2000).
_LEG, _LONGEST_LEG = 3e-4, 200
_MOST_DRIFT = 0.01  # of the residual at the start of a leg; with more, float32 does not serve
_FLAT = 1e-15  # curvature, at a unit diagonal


class Run(NamedTuple):
    solution: np.ndarray
    steps: int
    residual: float
    converged: bool
    has_drifted: bool = False  # then it was given up, because of float32


class Iteration:
    """Solves (W + ridge I) x = target, by the cheaper means for as long as they serve."""

    def __init__(self, problem: Problem, ridge: float) -> None:
        self.problem, self.ridge, cheap = problem, ridge, None
        if problem.model.dim >= _MANY_PARTS:
            cheap = kronecker_system(problem, ridge) or log_ratio_system(problem, ridge)
        self.system = cheap or schwarz_system(problem, ridge)
        self.is_cheap, self.in_single = cheap is not None, self.system.prefers_single

    def solve(self, target: np.ndarray, most: int = MOST_STEPS) -> Run:
        problem, ridge = self.problem, self.ridge
        can_improve = self.is_cheap and affordable(problem)
        steps = min(most, _PATIENCE * problem.model.dim) if can_improve else most
        run = conjugate_gradients(
            self.system, ridge, target, steps, problem.rows.target, self.in_single
        )
        if run.converged or run.steps == most:
            return run
        if run.has_drifted:
            self.in_single = False
        elif can_improve:
            stronger, self.is_cheap = schwarz_system(problem, ridge), False
            self.system = self.system._replace(improve=stronger.improve, scale=stronger.scale)
        else:
            return run
        again = self.solve(target, most - run.steps)
        return again._replace(steps=run.steps + again.steps)


def solve_cg(problem: Problem, ridge: float, max_steps: int | None) -> Solution:
    problem = problem.keeping()
    iteration, warnings = Iteration(problem, ridge), []
    d = iteration.system.d
    run = iteration.solve(
        -problem.gradient(problem.origin) if d is None else d, max_steps or MOST_STEPS
    )
    if problem.single and not iteration.in_single:
        warnings.append(too_ill_conditioned("Conjugate gradients began again in float64."))
    if not run.converged:
        warnings.append(describe_failure(run.steps, run.residual))
    return Solution(
        run.solution, "cg", run.converged, run.steps, warnings=tuple(warnings), is_matrix_free=True
    )


def describe_failure(steps: int, residual: float) -> Message:
    return Message(
        Kind.NOT_CONVERGED,
        f"Conjugate gradients did not converge in {steps} steps (relative residual "
        f"{residual:.0e}), so the result is not to be trusted. W is singular or nearly so.",
        Phrase("pass {ridge=}"),
        "pool rare parts",
        Phrase("raise {max_steps}"),
        Phrase('use {solver="direct"}'),
    )


class _Status(NamedTuple):
    """All that the host sees between bursts."""

    steps: Any
    error: Any
    is_flat: Any  # along the last direction

    def goes_on(self, goal: Any, most: Any) -> Any:
        return (self.error > goal) & (self.steps < most) & ~self.is_flat


class _State(NamedTuple):
    status: _Status
    x: Any
    residual: Any
    direction: Any
    previous: Any  # residual
    overlap: Any  # of that with its improved form
    kept: Any  # the first directions p, scaled so that p'Wp = 1
    kept_products: Any  # their Wp


class _Fixed(NamedTuple):
    """What the steps share."""

    improve: Partial
    scale: Any
    ridge: Any


def conjugate_gradients(
    system: System, ridge: float, target: np.ndarray, most: int, on: Target, in_single: bool = False
) -> Run:
    """With the Polak-Ribière update, which tolerates float32 rounding.

    With products `in_single`, the steps go in legs, and a float64 product follows each.
    """
    size = _norm(system.scale * target)
    if not size:
        return Run(np.zeros_like(target), 0, 0.0, True)
    target, times = target / size, system.products(in_single)
    status, zeros = _Status(np.int64(0), np.float64(1), np.False_), np.zeros_like(target)
    kept = np.zeros((2, _KEPT_DIRECTIONS, len(target)))
    fixed = _Fixed(system.improve, system.scale, np.float64(ridge))
    state = _State(status, zeros, target, zeros, target, np.float64(1), *kept)
    fixed, state = jax.device_put((fixed, state), on.everywhere)
    has_drifted = False
    with progress("Conjugate gradients") as bar:
        while status.goes_on(_TOLERANCE, most) and not has_drifted:
            start, goal, last = status.error, _TOLERANCE, most
            if in_single:
                goal, last = max(goal, _LEG * start), min(last, status.steps + _LONGEST_LEG)
            state, status = _advance(times, fixed, state, status, goal, last, on, bar)
            # Only a leg that began near the end is too short for its drift to matter.
            if in_single and max(goal, status.error) > _TOLERANCE and not status.is_flat:
                x, residual = jax.device_get((state.x, state.residual))
                exact = target - system.times(x) - ridge * x
                has_drifted = not _norm(system.scale * (exact - residual)) <= _MOST_DRIFT * start
                state = _compiled(_replace_residual, on)(fixed, state, exact)
                status = jax.device_get(state.status)
    steps, error = int(status.steps), float(status.error)
    has_drifted |= in_single and bool(status.is_flat)
    converged = error <= _TOLERANCE and not has_drifted
    return Run(size * np.asarray(state.x), steps, error, converged, has_drifted)


def _advance(
    times: Callable[[Any], Any],
    fixed: _Fixed,
    state: _State,
    status: _Status,
    goal: float,
    last: int,
    on: Target,
    bar: Progress,
) -> tuple[_State, _Status]:
    """Steps until the error is at its `goal`, or the `last` is taken."""
    lengths = bursts(first=2)
    while status.goes_on(goal, last):
        if isinstance(times, Partial):
            until = np.int64(min(last, status.steps + next(lengths)))
            state = _compiled(_loop, on)(fixed, state, times, np.float64(goal), until)
        else:
            state = _compiled(_aim, on)(fixed, state)
            state = _compiled(_move, on)(fixed, state, times(np.asarray(state.direction)))
        before, status = status, jax.device_get(state.status)
        bar.set_postfix_str(f"residual {status.error:.0e}", refresh=False)
        bar.update(int(status.steps - before.steps))
    return state, status


@functools.cache
def _compiled(function: Callable[..., _State], on: Target) -> Any:
    """A function of (fixed, state, ...), which updates the state in place."""
    options = compiler_options(on.is_small)
    return jax.jit(
        function, donate_argnums=1, out_shardings=on.everywhere, compiler_options=options
    )


def _loop(fixed: _Fixed, state: _State, times: Partial, goal: Any, until: Any) -> _State:
    def step(state: _State) -> _State:
        state = _aim(fixed, state)
        return _move(fixed, state, times(state.direction))

    return jax.lax.while_loop(lambda state: state.status.goes_on(goal, until), step, state)


def _aim(fixed: _Fixed, state: _State) -> _State:
    improved = fixed.improve(state.residual)
    turn = improved @ (state.residual - state.previous) / state.overlap
    direction = improved + turn * state.direction
    direction -= (state.kept_products @ direction) @ state.kept  # conjugate to each kept one
    return state._replace(
        direction=direction, previous=state.residual, overlap=improved @ state.residual
    )


def _move(fixed: _Fixed, state: _State, product: jax.Array) -> _State:
    """To the minimum along the direction, given W times that."""
    direction, steps = state.direction, state.status.steps
    product = product + fixed.ridge * direction
    curvature = direction @ product
    is_curved = curvature > _FLAT * ((direction / fixed.scale) ** 2).sum()
    direction, product = (jnp.where(is_curved, v / curvature**0.5, 0) for v in (direction, product))
    length = direction @ state.residual
    state = state._replace(
        status=state.status._replace(steps=steps + is_curved, is_flat=~is_curved),
        kept=state.kept.at[steps].set(direction, mode="drop"),
        kept_products=state.kept_products.at[steps].set(product, mode="drop"),
    )
    return _settle(fixed, state, state.x + length * direction, state.residual - length * product)


def _replace_residual(fixed: _Fixed, state: _State, exact: jax.Array) -> _State:
    """`previous` moves as far, so that their difference is still that of the last step."""
    new = _settle(fixed, state, state.x, exact)
    return new._replace(previous=state.previous + new.residual - state.residual)


def _settle(fixed: _Fixed, state: _State, x: jax.Array, residual: jax.Array) -> _State:
    """No later step moves along a kept direction, so what rounding left along those goes now."""
    lengths = state.kept @ residual
    x, residual = x + lengths @ state.kept, residual - lengths @ state.kept_products
    status = state.status._replace(error=jnp.linalg.norm(fixed.scale * residual))
    return state._replace(status=status, x=x, residual=residual)


def _norm(a: np.ndarray) -> float:
    # Not `@`: BLAS threads keep spinning after a call, and halve the speed of the next product.
    return float((a * a).sum()) ** 0.5
