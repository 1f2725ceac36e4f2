"""A preconditioner for models that are quadratic in l = log u, in p² numbers and n p² operations.

Such a model has a symmetric matrix A that enters as ±v'Av, and other statistics t. Both v = Tl + v₀
and t = Ll + t₀ are affine in l, as in alr or clr coordinates. The gradient in l is then

    ±2 T'A (v - mean v) + γ,      γ = ±2 T'A mean v + L'θ_t.

If v were independent of the metric, whose weighted mean in l is N, θ'Wθ would be
4 tr(A TNT' A cov v) + γ'Nγ. In the clr geometry with no weight, that is all but exact.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from scipy.linalg import helmert

from jaxscore._core.declare.basis import Basis
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.memory import Cost
from jaxscore._core.engine.points import Points
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.solvers.kronecker import diagonalise, whiten
from jaxscore._matching.solvers.system import System, general_system, refuse_if_flat

_LEAST_FILL = 0.9  # of all pairs; each entry of A that is held may cost a step
_MOST_OTHERS = 2  # statistics for each part, beside those of A
_AGREEMENT = 1e-8  # between the statistics and their form, at points that are made up
_TRIAL_SPREADS = (0.3, 1.0, 3.0)  # of log u, at those points
_CONSTANT = 1e-10  # of the largest variance of v; one so small is rounding
_FLOOR = 1e-8  # of its diagonal, which lets a ridge act where TNT' is singular


class _Form(NamedTuple):
    """A is the array of this `block`, and v is `v` at the logs `at`."""

    block: int
    sign: float
    at: np.ndarray
    v: np.ndarray
    T: np.ndarray
    L: np.ndarray


class _Inverse(NamedTuple):
    """With θ_t = η - `shift` A `centre`, W has no term between A and η."""

    of_matrix: Any  # the places in θ of A's free entries
    cells: Any  # their places in A, flattened
    others: Any  # the places of θ_t
    centre: Any
    shift: Any
    linear_inverse: Any
    axes: Any
    axis_inverse: Any


def log_ratio_system(problem: Problem, ridge: float) -> System | None:
    """None unless the model has that form."""
    form = _form_of(problem)
    if form is None:
        return None
    layout, T, L = problem.criterion.spec.layout, form.T, form.L
    cost = Cost(8 * problem.model.dim * (1 + problem.criterion.geometry.extra_factors(len(T))))
    weight, first, second, N = problem.mean(_moments, cost, problem.origin, form.at)
    if not np.isfinite(N).all():
        return None
    centre = form.v + T @ first / weight
    variance = T @ (second - np.outer(first, first) / weight) @ T.T / weight
    metric, coupling, linear = 4 * T @ N @ T.T, 2 * form.sign * L @ N @ T.T, L @ N @ L.T

    basis, span = layout.blocks[form.block].moving, layout.spans[form.block]
    of_matrix, others = np.r_[span], np.r_[: span.start, span.stop : layout.size]
    about_zero = _diagonal(basis, metric, variance + np.outer(centre, centre))
    diagonal = np.insert(linear.diagonal(), span.start, about_zero) + ridge
    if not (diagonal > 0).all():
        return None
    scale = diagonal**-0.5

    linear_axes, tied = whiten(linear + ridge * np.eye(len(L)))
    explained = linear_axes.T @ coupling
    # What the linear terms cannot take out of the mean of v acts as variance.
    variance += max(1 - (explained**2).sum() / metric.trace(), 0) * np.outer(centre, centre)
    span_of_A = helmert(len(T)).T if _sums_to_zero(basis) else np.eye(len(T))
    metric, variance = (span_of_A.T @ matrix @ span_of_A for matrix in (metric, variance))
    floor = _FLOOR * np.diag(metric.diagonal()) * (ridge > 0)
    axes, spreads, axis_inverse = diagonalise(metric + floor, variance, ridge)
    inverse = _Inverse(
        of_matrix,
        basis.entries[:, 0],
        others,
        centre,
        linear_axes @ explained,
        linear_axes @ linear_axes.T,
        span_of_A @ axes,
        axis_inverse,
    )

    if not ridge and (tied.any() or spreads[0] <= _CONSTANT * spreads[-1]):
        redundant = whiten(metric)[1]
        constant = span_of_A @ (redundant if redundant.any() else axes[:, 0])
        for A, eta in ((0 * T @ T.T, tied), (np.outer(constant, constant), 0 * tied)):
            refuse_if_flat(problem, np.asarray(_as_parameters(inverse, A, eta)) / scale, scale)
        return None
    return general_system(problem, Partial(_improve, inverse), scale)


def _improve(inverse: _Inverse, residual: jax.Array) -> jax.Array:
    """The transpose of `_as_parameters`, then the solve, and then that map itself."""
    axes, linear, k = inverse.axes, residual[inverse.others], len(inverse.centre)
    R = jnp.zeros(k * k).at[inverse.cells].set(residual[inverse.of_matrix]).reshape(k, k)
    R -= jnp.outer(linear @ inverse.shift, inverse.centre)
    A = axes @ (axes.T @ (R + R.T) @ axes * inverse.axis_inverse / 2) @ axes.T
    return _as_parameters(inverse, A, inverse.linear_inverse @ linear)


def _as_parameters(inverse: _Inverse, A: Any, eta: Any) -> jax.Array:
    theta = jnp.zeros(len(inverse.of_matrix) + len(inverse.others))
    theta = theta.at[inverse.of_matrix].set(A.ravel()[inverse.cells])
    return theta.at[inverse.others].set(eta - inverse.shift @ (A @ inverse.centre))


def _diagonal(basis: Basis, metric: np.ndarray, second: np.ndarray) -> np.ndarray:
    """tr(E metric E second) for each coordinate's E, from the two diagonals, so nothing cancels."""
    row, column = np.divmod(basis.entries, len(metric))
    return (basis.coefficients**2 * metric.diagonal()[column] * second.diagonal()[row]).sum(axis=1)


def _sums_to_zero(basis: Basis) -> bool:
    """Whether the rows of A always do."""
    sums = basis.expand(np.random.default_rng(0).normal(size=len(basis))).sum(axis=1)
    return bool(np.abs(sums).max() < _AGREEMENT)


def _moments(criterion: Criterion, points: Points, _: Arrays, at: jax.Array) -> Any:
    """The sums of w, w l and w l l', with l measured from `at`, and of w M in l."""
    geometry, w = criterion.geometry, points.row_weight
    logs = jnp.log(points.x) / geometry.exponent if geometry.exponent else points.x
    logs, slopes = (logs - at).T, geometry.covector(points.x, 1.0).T
    metric = jax.vmap(criterion.metric, out_axes=-1)(points)
    along = jnp.hstack(list(metric.factors * slopes))
    N = jnp.diag(metric.diagonal * slopes**2 @ w) + (along * (metric.signs * w).ravel()) @ along.T
    return w.sum(), logs @ w, (logs * w) @ logs.T, N


def _form_of(problem: Problem) -> _Form | None:
    """It is read off at one point, and tried at others. A wrong one would only cost steps."""
    criterion, p = problem.criterion, problem.model.dim
    layout = criterion.spec.layout
    block = max(layout.active, key=lambda i: len(layout.blocks[i].moving))
    basis = layout.blocks[block].moving
    is_full = basis.copies == 2 and len(basis) >= _LEAST_FILL * p * (p - 1) / 2
    if problem.model.on == "sphere" or not is_full or layout.size - len(basis) > _MOST_OTHERS * p:
        return None
    random, shape = np.random.default_rng(0), criterion.covariate_shape
    logs = random.normal(size=(1 + len(_TRIAL_SPREADS), p)) * np.c_[[1.0, *_TRIAL_SPREADS]]
    logs -= np.log(np.exp(logs).sum(axis=1, keepdims=True))
    covariates = None if shape is None else random.uniform(0.5, 1.5, (len(logs), *shape))
    with jax.default_device(problem.rows.devices[0]):
        found = _read(criterion, block, arrays_at(problem.model, problem.origin), logs, covariates)
    sign, v, T, L, error = jax.device_get(found)
    return _Form(block, float(sign), logs[0], v, T, L) if error < _AGREEMENT else None


@jax.jit(static_argnums=(0, 1))
def _read(criterion: Criterion, block: int, arrays: Arrays, logs: Any, covariates: Any) -> Any:
    """The sign, v, T and L at the first point, and the form's largest relative error at any."""
    spec, layout = criterion.spec, criterion.spec.layout
    others = [i for i in layout.active if i != block]

    def statistics(logs: jax.Array, covariates: Any) -> tuple[jax.Array, jax.Array]:
        """±vv' and t."""
        point = jnp.exp(logs if spec.on == "simplex" else logs / 2)
        each = jax.grad(lambda arrays: spec.evaluate(arrays, point, covariates))(list(arrays))
        t = [layout.blocks[i].moving.pull(each[i]) for i in others]
        return each[block], jnp.concatenate([jnp.zeros(0), *t])

    def coordinates(logs: jax.Array) -> tuple[jax.Array, jax.Array]:
        square, t = statistics(logs, jax.tree.map(lambda x: x[0], covariates))
        return square[0] / jnp.sqrt(jnp.abs(square[0, 0])), t

    v, t = coordinates(logs[0])
    T, L = jax.lax.map(lambda e: jax.jvp(coordinates, (logs[0],), (e,))[1], jnp.eye(spec.dim))

    def error(row: tuple[jax.Array, Any]) -> jax.Array:
        moved = row[0] - logs[0]
        form = jnp.sign(v[0]) * jnp.outer(v + moved @ T, v + moved @ T), t + moved @ L
        actual, expected = (jnp.concatenate([A.ravel(), b]) for A, b in (statistics(*row), form))
        return jnp.abs(actual - expected).max() / jnp.abs(actual).max()

    return jnp.sign(v[0]), v, T.T, L.T, jax.lax.map(error, (logs, covariates)).max()
