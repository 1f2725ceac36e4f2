"""The user's own optax optimiser, on shuffled minibatches."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxscore._base.data.dataset import Batch
from jaxscore._base.progress import progress
from jaxscore._core.declare.charts import has_strayed, reanchored, ridge_on
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, starting_theta
from jaxscore._core.engine import hosts, objective
from jaxscore._core.engine.criterion import Criterion
from jaxscore._core.engine.points import Points
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.solvers.solution import Solution
from jaxscore._matching.solvers.stationarity import gradient_errors, judge
from jaxscore._matching.solvers.validation import HeldOut, Validation

_MOST_STEPS = 5000
_BATCH_ROWS = 4096
_SHUFFLED_NUMBERS = 2**23
_STEPS_A_CHECK = 250
_TOLERANCE = 1e-5
_PATIENCE = 200  # steps with no better held-out objective; a minibatch makes that noisy


def solve_minibatch(
    problem: Problem,
    ridge: float,
    optimiser: Any,
    batch_size: int | None,
    max_steps: int | None,
    held_out: HeldOut | None = None,
) -> Solution:
    most, size = max_steps or _MOST_STEPS, min(batch_size or _BATCH_ROWS, problem.summary.n)
    # Batches are scaled as the whole is, so that their gradients are unbiased.
    per_weight = problem.summary.n / problem.summary.total_weight
    host_fraction = problem.rows.n / problem.summary.n
    batches = _minibatches(problem, max(1, min(problem.rows.n, round(size * host_fraction))))
    model, theta = problem.rows.everywhere((problem.model, starting_theta(problem.model)))
    state, ridge = optimiser.init(theta), ridge_on(problem.model, ridge)
    layout = problem.criterion.spec.layout
    steps_a_check = max(_STEPS_A_CHECK, 2 * problem.summary.n // size)
    validation = held_out and Validation(problem, held_out, _PATIENCE)
    # So that scoring the held-out rows takes no longer than the steps between.
    steps_a_score = -(-held_out.summary.n // size) if held_out else 0
    with progress("Optimiser", most) as bar:
        for step in range(1, most + 1):
            count, points = next(batches)
            loss = (model, points, per_weight / count, ridge)
            value, gradient = _value_and_gradient(problem.criterion, theta, *loss)
            if jax.process_count() > 1:
                value, gradient = hosts.add_up(
                    jax.device_get((value * host_fraction, gradient * host_fraction))
                )
            theta, state = _update(
                problem.criterion, optimiser, theta, state, value, gradient, *loss
            )
            bar.update()
            if layout.is_local.any() and has_strayed(layout, np.asarray(theta)):
                moved = reanchored(problem.model, np.asarray(theta))
                problem, (model, theta) = (
                    problem.but(model=moved[0]),
                    problem.rows.everywhere(moved),
                )
                state = optimiser.init(theta)
            is_scored = validation and (step % steps_a_score == 0 or step == most)
            if (
                validation
                and is_scored
                and validation.last_step(step - 1, problem.model, np.array(theta)[None])
            ):
                break
            if step % steps_a_check == 0:
                here = np.asarray(theta)
                whole = problem.gradient(here) + ridge * here
                if (
                    not gradient_errors(problem, here).distance(whole) > _TOLERANCE
                ):  # NaN stops it too
                    break
    if validation:
        return validation.solution("optax", step, most)
    return judge(problem, ridge, Solution(np.array(theta), "optax", iterations=step))


def _loss(
    criterion: Criterion, theta: jax.Array, model: Model, points: Points, scale: float, ridge: float
) -> jax.Array:
    return (
        scale * objective.value(criterion, points, arrays_at(model, theta))
        + jnp.sum(ridge * theta**2) / 2
    )


_value_and_gradient = jax.jit(jax.value_and_grad(_loss, 1), static_argnums=0)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _update(
    criterion: Criterion,
    optimiser: Any,
    theta: jax.Array,
    state: Any,
    value: Any,
    gradient: Any,
    *loss: Any,
) -> Any:
    updates, state = optax.with_extra_args_support(optimiser).update(
        gradient,
        state,
        theta,
        value=value,
        grad=gradient,
        value_fn=lambda t: _loss(criterion, t, *loss),
    )
    return optax.apply_updates(theta, updates), state


def _minibatches(problem: Problem, size: int) -> Iterator[tuple[int, Points]]:
    """Batches without end. Rows are shuffled within stretches that are small enough to hold."""
    rows, random = problem.rows, np.random.default_rng(jax.process_index())
    padded = -(-size // len(rows.devices)) * len(rows.devices)
    if size >= rows.n:
        whole = rows.but(chunk_size=padded // len(rows.devices))
        count, points = next(whole.chunks())
        while True:
            yield max(count, 1), points
    stretch = size * max(1, _SHUFFLED_NUMBERS // (size * rows.dataset.dim))
    while True:
        for block in rows.dataset.batches(stretch):
            order = random.permutation(len(block.rows))
            for chosen in np.array_split(order, -(-len(order) // size)):
                batch = Batch._make(None if x is None else x[chosen] for x in block)
                yield len(chosen), rows.points(batch, padded)
