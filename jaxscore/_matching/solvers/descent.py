"""One stretch of L-BFGS steps, in coordinates that are whitened once.

`_advance` takes the objective at one trial point, and names the next. Where the rows stay on the
devices, a compiled loop makes the trials. Otherwise the host streams the rows for each.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.tree_util import Partial

from jaxscore._base.bursts import bursts
from jaxscore._base.progress import Progress
from jaxscore._base.xla_options import compiler_options
from jaxscore._core.declare.charts import has_strayed
from jaxscore._core.declare.layout import Layout
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import objective
from jaxscore._core.engine.compiling import Target
from jaxscore._core.engine.problem import Problem

_TOLERANCE = 1e-7  # of the gradient, in its own standard errors
_CAUTION = 8  # standard errors added to J, to rank the points of a run that overfits
_STILL = 1e-14  # of θ: a step this short is a rounding error
_MEMORY = 20  # past steps; a pass over the rows costs far more than remembering one

# Wolfe's conditions at their usual constants: a step gains this much of what its slope promised,
# and ends on a slope that is at most this much as steep.
_DECREASE, _CURVATURE = 1e-4, 0.9
ROUNDING = 1e-12  # of J: values this close cannot be compared
_OVERSHOOT = 0.8  # of the slope; a parabola that ends less steeply uphill than this has fallen
_GROWTH, _MOST_TRIALS = 4, 60  # until a step is bracketed; then enough halvings to reach rounding
# In a constraint's coordinates. A longer step may end where a scale is 0, and nothing has a slope.
_LONGEST = 1.0

_DIRECTION = optax.scale_by_lbfgs(memory_size=_MEMORY)


class Point(NamedTuple):
    """`value` and `gradient` include the ridge."""

    theta: Any
    value: Any
    stderr: Any
    gradient: Any

    @property
    def bound(self) -> Any:
        """A J that sampling error alone would not pass."""
        return self.value + _CAUTION * self.stderr


class Stretch(NamedTuple):
    """`safest` has the least `bound`. `trail` has θ after each step, if it is kept."""

    steps: int
    first: Point
    last: Point
    safest: Point
    trail: np.ndarray


class Scales(NamedTuple):
    """RR' is near the inverse Hessian for R = `root`, where a vector stands for a diagonal.

    `spread` is the sampling error of each entry of the gradient.
    """

    root: Any
    spread: Any


class _Fixed(NamedTuple):
    """What the trials share. `held` is the model's arrays at θ = 0."""

    held: list[Any]
    ridge: Any
    scales: Scales
    total_weight: Any
    n: Any
    most: Any


class _Search(NamedTuple):
    """A line search along `direction`, which is `change` in θ. `best` is the point at `low`."""

    direction: Any
    change: Any
    best: Point
    length: Any
    low: Any
    high: Any
    trials: Any


class _Status(NamedTuple):
    """All that the host sees between bursts. `steps` is -1 until the start has been evaluated."""

    steps: Any
    is_over: Any


class _State(NamedTuple):
    status: _Status
    trial: Any  # the θ at which the objective is wanted next
    first: Point
    last: Point
    safest: Point
    trail: Any
    search: _Search
    position: Any  # in the whitened coordinates
    memory: Any


def descend(
    problem: Problem,
    ridge: Any,
    theta: np.ndarray,
    scales: Scales,
    most: int,
    kept: int,
    bar: Progress,
) -> Stretch:
    """At `most` so many steps, with room to keep θ after `kept` of them.

    They end sooner if the gradient vanishes, no step helps, or a direction needs a new anchor.
    """
    rows, layout, zeros = problem.rows, problem.criterion.spec.layout, np.zeros_like(theta)
    held, summary = arrays_at(problem.model, zeros), problem.summary
    numbers = np.array([summary.total_weight, summary.n, most], float)
    fixed = _Fixed(held, ridge + zeros, scales, *numbers)
    fixed, state = rows.everywhere((fixed, _start(theta, kept)))

    kernel = objective.value_and_gradient, problem.criterion.value_cost
    # A small table is on a CPU, where compiling a loop would take longer than its fit.
    total = None if rows.is_small else rows.resident_total(*kernel)
    status, lengths = _Status(0, False), bursts(first=2)
    while not status.is_over:
        if total is None:
            sums = rows.total(*kernel, arrays_at(problem.model, np.asarray(state.trial)))
            state = _compiled(_advance, rows.target)(layout, fixed, state, sums)
        else:
            state = _compiled(_loop, rows.target)(layout, fixed, state, total, next(lengths))
        before, status = status, jax.device_get(state.status)
        bar.update(int(status.steps - before.steps))
    ends = jax.device_get((state.first, state.last, state.safest, state.trail))
    return Stretch(int(status.steps), *jax.tree.map(np.array, ends))


def _start(theta: np.ndarray, kept: int) -> _State:
    zeros, zero = np.zeros_like(theta), np.float64(0)
    point = Point(theta, zero, zero, zeros)
    search = _Search(zeros, zeros, point, zero, zero, zero, np.int64(0))
    status, trail = _Status(np.int64(-1), np.False_), np.zeros((kept, len(theta)))
    memory = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), _shape_of_memory(len(theta)))
    return _State(status, theta, point, point, point, trail, search, zeros, memory)


@functools.lru_cache(maxsize=32)
def _shape_of_memory(size: int) -> Any:
    return jax.eval_shape(_DIRECTION.init, np.zeros(size))


@functools.cache
def _compiled(function: Callable[..., _State], on: Target) -> Any:
    options = compiler_options(on.is_small)
    return jax.jit(
        function, static_argnums=0, out_shardings=on.everywhere, compiler_options=options
    )


def _loop(layout: Layout, fixed: _Fixed, state: _State, total: Partial, trials: Any) -> _State:
    def trial(so_far: tuple[Any, _State]) -> tuple[Any, _State]:
        count, state = so_far
        sums = total((layout.stepped(fixed.held, state.trial),))
        return count + 1, _advance(layout, fixed, state, sums)

    def goes_on(so_far: tuple[Any, _State]) -> Any:
        return (so_far[0] < trials) & ~so_far[1].status.is_over

    return jax.lax.while_loop(goes_on, trial, (0, state))[1]


def _advance(layout: Layout, fixed: _Fixed, state: _State, sums: Any) -> _State:
    """Take in the sums of `value_and_gradient` at the trial point."""
    value, squares, gradient = (x / fixed.total_weight for x in sums)
    variance = squares / fixed.total_weight - value**2 / fixed.n
    pull = fixed.ridge * state.trial
    point = Point(
        state.trial, value + pull @ state.trial / 2, variance.clip(0) ** 0.5, gradient + pull
    )
    is_start = state.status.steps < 0
    search, has_ended = _searched(layout, state.last, state.search, point)
    is_still = jnp.allclose(search.best.theta, state.last.theta, _STILL, 0)

    def go_on() -> _State:
        trial = state.last.theta + search.length * search.change
        status = state.status._replace(is_over=has_ended)
        return state._replace(status=status, trial=trial, search=search)

    def step() -> _State:
        reached = _either(is_start, point, search.best)
        arrived = state._replace(
            status=state.status._replace(steps=state.status.steps + 1),
            first=_either(is_start, reached, state.first),
            last=reached,
            safest=_either(is_start | (reached.bound < state.safest.bound), reached, state.safest),
            trail=_with_row(state.trail, state.status.steps, reached.theta),
            position=state.position + search.low * search.direction,
        )
        return _aimed(layout, fixed, arrived)

    return jax.lax.cond(is_start | (has_ended & ~is_still), step, go_on)


def _aimed(layout: Layout, fixed: _Fixed, state: _State) -> _State:
    """With a new search from the last point, unless the stretch is over."""
    (root, spread), point, steps = fixed.scales, state.last, state.status.steps
    times = jnp.matmul if root.ndim == 2 else jnp.multiply
    whitened = times(point.gradient, root)
    ascent, memory = _DIRECTION.update(whitened, state.memory, state.position)
    # With no history yet, the whitened gradient is the Gauss-Newton step.
    direction = -jnp.where(steps > 0, ascent, whitened)
    change = times(root, direction)
    length, zero = jnp.minimum(1.0, _longest(layout, change)), jnp.zeros_like(point.value)
    search = _Search(direction, change, point, length, zero, zero + jnp.inf, jnp.zeros_like(steps))

    is_far = (jnp.abs(point.gradient) / spread).max() >= _TOLERANCE
    needs_anchor = (steps > 0) & has_strayed(layout, point.theta)
    goes_on = is_far & (point.gradient @ change < 0) & (steps < fixed.most) & ~needs_anchor
    trial = point.theta + length * change
    return state._replace(
        status=_Status(steps, ~goes_on), trial=trial, search=search, memory=memory
    )


def _searched(layout: Layout, start: Point, search: _Search, point: Point) -> tuple[_Search, Any]:
    """The search after a trial at `point`, and whether it has ended, at its `best`.

    It seeks the Wolfe conditions, or the approximate ones of Hager and Zhang (2005). Those judge by
    slopes when values are too close to compare. They must: zeros can add a huge constant to the
    objective. The searches in optax also need all rows inside one traced function.
    """
    length, longest = search.length, _longest(layout, search.change)
    slope, end_slope = start.gradient @ search.change, point.gradient @ search.change
    rise = point.value - start.value
    has_fallen = rise <= _DECREASE * length * slope
    is_level = (rise <= ROUNDING * abs(start.value)) & (end_slope <= -_OVERSHOOT * slope)
    is_lower = jnp.isfinite(rise + end_slope) & (has_fallen | is_level)
    is_short = (end_slope < _CURVATURE * slope) & (length < longest)

    low, high, best = _either(
        is_lower, (length, search.high, point), (search.low, length, search.best)
    )
    within = jnp.where(low > 0, (low + high) / 2, high / _GROWTH)
    length = jnp.minimum(jnp.where(high == jnp.inf, _GROWTH * low, within), longest)
    search = search._replace(best=best, length=length, low=low, high=high, trials=search.trials + 1)
    return search, (is_lower & ~is_short) | (search.trials == _MOST_TRIALS)


def _longest(layout: Layout, change: jax.Array) -> jax.Array:
    return _LONGEST / jnp.where(layout.is_constrained, jnp.abs(change), 0).max()


def _with_row(trail: jax.Array, index: Any, theta: jax.Array) -> jax.Array:
    return trail.at[index].set(theta) if len(trail) else trail


def _either(condition: Any, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, condition), if_true, if_false)
