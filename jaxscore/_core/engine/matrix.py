"""The matrix W of a problem: whole, its diagonal, or times a vector.

For a model that is not affine, W is the Gauss-Newton matrix at the given θ.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxscore._base.errors import BadArgument
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.declare.weight import Static
from jaxscore._core.engine import curvature
from jaxscore._core.engine.compiling import Kernel
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.memory import Cost
from jaxscore._core.engine.problem import RAISED_FLOOR, Problem
from jaxscore._core.engine.rows import Rows

# A diagonal entry is the difference of two sums, from the metric's diagonal and from its factors.
# Below this fraction of the first, it is their rounding error: in float64, and in float32.
_CANCELLED, _CANCELLED_IN_SINGLE = 1e-12, 1e-5
# Below this fraction of the largest entry, one may owe its size to the floor under zeros, which
# is 1e-60 in float64 and 1e-16 in float32.
_NEAR_FLOOR, _NEAR_FLOOR_IN_SINGLE = 1e-20, 1e-12

Linear = Callable[[Any], Any]


class Diagonal(NamedTuple):
    """The diagonal of W, and where it is nothing but rounding error or the floor under zeros."""

    values: np.ndarray
    vanishing: np.ndarray


def whole(problem: Problem, theta: np.ndarray) -> tuple[np.ndarray, Diagonal]:
    cost = problem.criterion.gram_cost
    pieces, unit = _product(problem, curvature.pieces, cost, theta, label="W")
    W, plain, factors = _assemble(problem.criterion, pieces, unit)
    return W, _judged(problem, plain, factors, theta, in_single=problem.single)


def whole_on_device(problem: Problem, theta: np.ndarray) -> tuple[jax.Array, Diagonal]:
    """The same, of which only the diagonal comes to the host."""
    cost, total = problem.criterion.gram_cost, Rows.total_on_device
    pieces, unit = _product(problem, curvature.pieces, cost, theta, total=total, label="W")
    W, plain, factors = _assemble_on_device(problem.criterion, pieces, unit)
    plain, factors = jax.device_get((plain, factors))
    return W, _judged(problem, plain, factors, theta, in_single=problem.single)


def diagonal(problem: Problem, theta: np.ndarray) -> Diagonal:
    return _judged(problem, *_diagonal_parts(problem, theta), theta, in_single=False)


def times(problem: Problem, vector: np.ndarray) -> np.ndarray:
    size = np.abs(vector).max() or 1.0  # keeps float32 in range
    step = problem.criterion.spec.layout.push(vector / size)
    cost = problem.criterion.light_cost
    product, unit = _product(problem, curvature.times, cost, problem.origin, step)
    return product * (unit * size)


def products(problem: Problem) -> Linear:
    """`times`, for many calls: a `Partial` that compiled code can call, if the rows allow."""
    rows = problem.single_rows if problem.single else problem.rows
    total = rows.resident_total(curvature.times, problem.criterion.light_cost)
    if total is None:
        return functools.partial(times, problem)
    dtype, unit = (np.float32, problem.weight_unit) if problem.single else (np.float64, 1.0)
    arrays = [np.asarray(array, dtype) for array in arrays_at(problem.model, problem.origin)]
    arrays, unit = rows.everywhere((arrays, np.float64(unit / problem.summary.total_weight)))
    return Partial(_resident_times, Static(problem.criterion.spec.layout), total, arrays, unit)


def _resident_times(
    layout: Static, total: Partial, arrays: Arrays, unit: jax.Array, vector: jax.Array
) -> jax.Array:
    size = jnp.abs(vector).max()  # keeps float32 in range
    step = layout.function.push((vector / size).astype(arrays[0].dtype))
    return total((arrays, step)) * (unit * size)


def _assemble(criterion: Criterion, pieces: curvature.Pieces, unit: float) -> tuple[Any, Any, Any]:
    """W, and the two parts of its diagonal, in NumPy or in JAX."""
    W = curvature.assemble(criterion, pieces)
    W *= unit
    factors = W.__array_namespace__().concatenate([tile.diagonal() for tile in pieces.factors])
    factors = unit * (factors - pieces.of_scalars)
    return W, W.diagonal() - factors, factors


_assemble_on_device = jax.jit(_assemble, static_argnums=0)


def _product(
    problem: Problem,
    kernel: Kernel,
    cost: Cost,
    theta: np.ndarray,
    *more: Any,
    total: Callable[..., Any] = Rows.total,
    **options: Any,
) -> Any:
    """A sum in the precision of products, and what turns it into a mean."""
    arguments, total_weight = (arrays_at(problem.model, theta), *more), problem.summary.total_weight
    if not problem.single:
        return total(problem.rows, kernel, cost, *arguments, **options), 1 / total_weight
    sums = total(problem.single_rows, kernel, cost, *jax.tree.map(np.float32, arguments), **options)
    return sums, problem.weight_unit / total_weight


def _diagonal_parts(problem: Problem, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return problem.mean(curvature.diagonal, problem.criterion.row_cost, theta, label="Scales")


def _judged(
    problem: Problem, plain: np.ndarray, factors: np.ndarray, theta: np.ndarray, in_single: bool
) -> Diagonal:
    values = plain + factors
    for index in np.flatnonzero(~np.isfinite(values))[:1]:
        raise BadArgument(
            f"The term of {problem.labels[index]} overflows on these data.",
            "rescale it in log_density",
        )
    if in_single:
        doubtful = np.maximum(_CANCELLED_IN_SINGLE * plain, _NEAR_FLOOR_IN_SINGLE * values.max())
        if (values <= doubtful).any():
            return Diagonal(values, diagonal(problem, theta).vanishing)
    vanishing = values <= _CANCELLED * np.abs(plain)
    tiny = (values < _NEAR_FLOOR * values.max()) & ~vanishing
    if problem.summary.rows_with_zero and tiny.any():
        # An entry that the floor alone keeps from zero grows when the floor is raised.
        raised = problem.but(rows=problem.rows.but(floor=RAISED_FLOOR))
        vanishing |= values < sum(_diagonal_parts(raised, theta)) / 2
    return Diagonal(values, vanishing)
