"""A round of posterior averaging without W, as one compiled function from a state to a state.

Each chain moves once. Its draw is a row, and so are some draws with their parts shuffled. θ then
takes part of a Gauss-Newton step on those rows, by a few conjugate gradients. That step has the
gradient of this round's draws and the W of the last, or it would not vanish on average at the root.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxscore._base.data.dataset import Batch
from jaxscore._core.declare.weight import Weight
from jaxscore._core.engine.criterion import Arrays
from jaxscore._core.engine.points import FLOORS, Points, locate, to_single
from jaxscore._core.engine.resident import Resident, probes
from jaxscore._matching.shuffling import donor_of_each_part, shuffled
from jaxscore._matching.solvers.whitening import Whitener, precondition, whitener
from jaxscore._montecarlo.sampling.densities import Density, log_target
from jaxscore._montecarlo.wide.chains import Chains, Plan, move
from jaxscore._montecarlo.wide.compiling import compiled
from jaxscore._montecarlo.wide.latent import points_of

_GRADIENT_STEPS = 3  # the next round goes on from where these end
_DAMPING = 0.5  # leaves room for a W that is not this round's
_MOST_HALVINGS = 12


class Table(NamedTuple):
    """What rounds leave as it is. Chain k of row i is number k n + i.

    Attributes:
        origin: The model's arrays at θ = 0.
        each: Each chain's density, or None if the rows are exact, and are then the chains' x.
        weights: Of each chain, in the gradient, and `shrink` that of all the shuffled rows.
        hosts: The chain whose covariates each shuffled row has. `donors` is by the table's rows.
    """

    origin: Arrays
    weight: Weight
    each: Density | None
    covariates: Any
    weights: Any = None
    shrink: Any = None
    hosts: Any = None
    donors: Any = None
    n: Any = None


class State(NamedTuple):
    """`rows` are those of the last round."""

    theta: jax.Array
    chains: Chains
    rows: Batch


class Info(NamedTuple):
    """Means over some rounds. `step` is the whole of W⁻¹ times the gradient."""

    theta: Any
    step: Any


@compiled
def run_rounds(
    plan: Plan, table: Table, state: State, by: Whitener, key: Any, count: Any, tuning: Any
) -> tuple[State, Info]:
    """So many rounds. The chains adapt their scales at the rate `tuning`, or at 0 stay still."""

    def add_round(index: jax.Array, so_far: tuple[State, Info]) -> tuple[State, Info]:
        state, step = _round(plan, table, so_far[0], by, jax.random.fold_in(key, index), tuning)
        info = Info(state.theta, step)
        return state, jax.tree.map(lambda mean, new: mean + new / count, so_far[1], info)

    nothing = jnp.zeros_like(state.theta)
    return jax.lax.fori_loop(0, count, add_round, (state, Info(nothing, nothing)))


@compiled
def whiten(plan: Plan, table: Table, state: State, key: Any) -> Whitener:
    return whitener(_resident(plan, table, state.theta, state.rows), key)


@compiled
def relative_change(plan: Plan, table: Table, state: State, step: jax.Array) -> jax.Array:
    """The mean square of what `step` adds to the gradient of log f, over that of the gradient."""
    rows = _resident(plan, table, state.theta, state.rows)
    return step @ rows.times(step) / rows.size()


@compiled
def objective(plan: Plan, weight: Weight, rows: Batch, arrays: Arrays, key: Any) -> jax.Array:
    """J on `rows`. The same key gives the same probes, whose noise then cancels in a difference."""
    resident = Resident(plan.criterion, arrays, _located(plan, weight, rows), plan.chunk)
    return resident.value(probes(key, rows.sample_weight, plan.criterion.spec.dim))


def _round(
    plan: Plan, table: Table, state: State, by: Whitener, key: jax.Array, tuning: Any
) -> tuple[State, jax.Array]:
    for_chains, for_shuffling, for_probes, for_next = jax.random.split(key, 4)
    last = _resident(plan, table, state.theta, state.rows)
    chains, draws = _draw(plan, table, state.chains, last.arrays, for_chains, tuning)
    rows = _with_shuffled(plan, table, draws, for_shuffling)

    now = _resident(plan, table, state.theta, rows)
    sets = jnp.split(jnp.abs(rows.sample_weight), [len(draws)])
    directions = jnp.concatenate([probes(for_probes, own, draws.shape[1]) for own in sets])
    times, improve = (
        _products(plan, table, last, state.rows),
        functools.partial(precondition, last, by),
    )
    step = _solve(times, improve, now.gradient(directions))
    share = _DAMPING if plan.criterion.structure.affine else _safe_share(now, directions, step)
    theta = jnp.where(share > 0, state.theta - share * step, state.theta)
    # θ now leans towards this shuffling, so the next W has one of its own.
    return State(theta, chains, _with_shuffled(plan, table, draws, for_next)), step


def _resident(plan: Plan, table: Table, theta: jax.Array, rows: Batch) -> Resident:
    points = _located(plan, table.weight, rows)
    return Resident(plan.criterion, table.origin, points, plan.chunk).moved(theta)


def _located(plan: Plan, weight: Weight, rows: Batch, precision: str = "float64") -> Points:
    return locate(plan.criterion.geometry, plan.shared(rows), weight, FLOORS[precision])


def _products(plan: Plan, table: Table, last: Resident, rows: Batch) -> Callable[[Any], Any]:
    """With W. They only aim the step, so float32 leaves the root where it is."""
    if not plan.single:
        return last.times
    points = _located(plan, table.weight, rows, "float32")
    unit, arrays = points.weight.max(), jax.tree.map(jnp.float32, last.arrays)
    rough = last.but(points=to_single(points, unit), arrays=arrays)
    return lambda step: unit * rough.times(jnp.float32(step)).astype(step.dtype)


def _draw(
    plan: Plan, table: Table, chains: Chains, arrays: Arrays, key: jax.Array, tuning: Any
) -> tuple[Chains, jax.Array]:
    """The chains after a move, and their compositions."""
    if table.each is None:
        return chains, chains.x

    def log_density(density: Density, x: jax.Array) -> jax.Array:
        return log_target(plan.criterion.spec, list(arrays), density, x)[0]

    moved = jax.lax.cond(
        tuning > 0,
        lambda: move(plan, key, log_density, table.each, chains, tuning),
        lambda: chains,
    )
    return moved, jnp.exp(points_of(table.each.chart, moved.x))


def _with_shuffled(plan: Plan, table: Table, draws: jax.Array, key: jax.Array) -> Batch:
    spec, hosts = plan.criterion.spec, table.hosts
    if not len(hosts):
        return Batch(draws, table.weights, table.covariates)
    host_rows = hosts % table.n
    donor = donor_of_each_part(key, table.donors, host_rows, spec.dim)
    others = shuffled(draws, donor + (hosts - host_rows)[:, None], spec.on == "sphere")
    # A shuffled row may be all zeros, or fall outside the support. It then counts for nothing.
    exists = jnp.isfinite(others).all(axis=1)
    if spec.support is not None:
        declared = jnp.sqrt(others) if spec.on == "orthant" else others
        exists &= (jax.vmap(spec.margins)(declared) > 0).all(axis=1)
    others = jnp.where(exists[:, None], others, draws[hosts])
    weights = table.shrink * exists / jnp.maximum(exists.sum(), 1)
    covariates = jax.tree.map(lambda x: jnp.concatenate([x, x[hosts]]), table.covariates)
    return Batch(jnp.vstack([draws, others]), jnp.append(table.weights, weights), covariates)


def _solve(times: Callable[[Any], Any], improve: Callable[[Any], Any], gradient: Any) -> jax.Array:
    """A few conjugate gradients, with one use of W and of the preconditioner to compile."""

    def advance(_: Any, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        step, residual, direction, last_overlap = state
        improved = improve(residual)
        overlap = improved @ residual
        direction = improved + jnp.where(last_overlap > 0, overlap / last_overlap, 0) * direction
        product = times(direction)
        length = jnp.where(direction @ product > 0, overlap / (direction @ product), 0)
        return step + length * direction, residual - length * product, direction, overlap

    nothing = jnp.zeros_like(gradient)
    return jax.lax.fori_loop(0, _GRADIENT_STEPS, advance, (nothing, gradient, nothing, 0.0))[0]


def _safe_share(rows: Resident, directions: jax.Array, step: jax.Array) -> jax.Array:
    """The damped share of the step, halved until it lowers the objective; or else 0."""

    def share(trial: Any) -> jax.Array:
        return jnp.where((trial > 0) & (trial <= _MOST_HALVINGS), _DAMPING * 2.0 ** (1 - trial), 0)

    def is_unsafe(state: Any) -> jax.Array:
        trial, start, value = state
        return (trial < 1) | (~(value < start) & (trial <= _MOST_HALVINGS))

    def attempt(state: Any) -> Any:
        trial = state[0] + 1
        value = rows.moved(-share(trial) * step).value(directions)
        return trial, jnp.where(trial == 0, value, state[1]), value

    return share(jax.lax.while_loop(is_unsafe, attempt, (-1, 0.0, 0.0))[0])
