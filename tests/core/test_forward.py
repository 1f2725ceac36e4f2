"""The forward Laplacian and the W of its links, against JAX's Hessians and Jacobians."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import helmert

import jaxscore as js
from jaxscore._base.xla_options import compiler_options
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import curvature, forward, matrix, objective
from jaxscore._core.structure.analysis import width_of
from jaxscore._matching.setup.inputs import Inputs, open_problem
from jaxscore._matching.setup.weighting import set_up
from tests.core.test_devices import assert_lowers_for_cuda
from tests.helpers import assert_close, dirichlet_rows, textbook_objective

pytestmark = pytest.mark.usefixtures("x64")

P = forward.FEWEST_PARTS_TO_LINK
RANDOM = np.random.default_rng(0)
V, A, CONTRASTS = RANDOM.normal(size=(P, 2)), RANDOM.normal(size=(P, P)), helmert(P).T
PICKED = np.array([3, -1, 3, 0])


def quickly(function, *arguments):
    return jax.jit(function, compiler_options=compiler_options(True))(*arguments)


@jax.custom_jvp
def running_squares(x):
    return jnp.cumsum(x) ** 2


running_squares.defjvp(lambda x, t: (running_squares(*x), 2 * jnp.cumsum(*x) * jnp.cumsum(*t)))


def forms(x):
    y = jnp.log(x) @ V
    return jax.nn.logsumexp(y) * jax.nn.softplus(y[0]) + jnp.tanh((x[:, None] * V).sum(0)) @ y


def products(x):
    square = x[:12].reshape(3, 4)
    return jnp.sin(x @ A @ x) + jnp.sin(square @ square.T)[0, 1] + (A * jnp.outer(x, x**2)).sum()


def moves(x):
    first, second = jnp.split(jnp.pad(x, 1, constant_values=2), [5])
    joined = jnp.concatenate([second[::-1], first * np.array([0, 1, 0, 2, 3])])
    picked = jnp.stack([x[PICKED], x[2:10:2]]).T[np.array([1, 2]), ::-1]
    shifted = joined[1:-1] ** x / jax.lax.dynamic_slice(x, (P,), (1,))
    return shifted.sum() + picked.prod() + sum(x[i : i + 3] for i in range(8)).var()


def unread(x):
    looped = jax.lax.scan(lambda c, y: (jnp.sin(c) * y, c), x[0], x[:3])[1]
    branch = jax.lax.cond(x[0] > 0, jnp.exp, jnp.sin, x @ V)
    chosen = x[x.argmax()] * jnp.sort(x)[1] * jnp.where(x > 1, x**3, 0).max()
    return looped.sum() * branch.sum() + chosen + running_squares(x).mean() * x.at[0].set(1)[0]


@pytest.mark.parametrize("f", [forms, products, moves, unread])
def test_the_laplacian_is_that_of_the_hessian(f):
    def both(x, e):
        return forward.carry(f, x, e).laplacian, jax.hessian(f)(x).diagonal() @ e

    assert_close(*quickly(both, *np.random.default_rng(1).uniform(0.5, 1.5, (2, P))), 1e-11)


def test_complex_numbers_are_left_to_the_directions():
    assert forward.carry(lambda x: jnp.abs(jnp.exp(1j * x).sum()), jnp.ones(P)) is None


def test_a_row_of_linear_forms_holds_no_more_numbers_than_parts():
    def laplacian(row):
        return forward.carry(lambda x: (jnp.tanh(jnp.log(x) @ V) ** 2).sum(), *row).laplacian

    assert width_of(laplacian, (jnp.ones(P), jnp.ones(P))) == P


def in_ilr(params, u):
    v = jnp.log(u) @ CONTRASTS
    return v @ params["A"] @ v + params["b"] @ u[:3]


def low_rank(params, u):
    return jnp.sin(jnp.sqrt(u) @ params["V"]).sum() + params["b"] @ jnp.log(u[:3])


MODELS = {
    "ilr": js.Model(in_ilr, {"A": js.Symmetric(P - 1), "b": np.zeros(3)}, P, on="simplex"),
    "low rank": js.Model(low_rank, {"V": V, "b": np.ones(3)}, P, on="simplex"),
}


@pytest.mark.parametrize(("name", "geometry"), [("ilr", "sqrt"), ("low rank", "alr")])
def test_w_and_the_objective_are_the_textbooks(name, geometry, monkeypatch):
    monkeypatch.setattr(curvature, "_GAIN", 0.1)  # which takes the links at so few parts
    model, u, weight = MODELS[name], dirichlet_rows(5, [3] * P), js.weights.minimum(0.9)
    problem, _ = set_up(model, *open_problem(model, Inputs.plain(u)), weight, geometry)
    theta = np.random.default_rng(0).normal(size=problem.size)
    arrays, (_, points) = arrays_at(model, theta), next(problem.rows.chunks())

    def kernels(points):
        given = problem.criterion, points, arrays
        linked = curvature._by_links(*given), curvature._diagonal_by_links(*given)
        return *linked, objective.value_and_gradient(*given)

    assert all(x is not None for x in jax.eval_shape(kernels, points))
    assert_lowers_for_cuda(jax.jit(kernels), points)

    def by_jacobians(point):
        moving, f = problem.criterion.split(arrays)
        pull, metric = problem.criterion.spec.layout.pull, problem.criterion.metric(point)
        slopes = jax.jacfwd(lambda x: pull(jax.grad(f)(moving, x, None)))(point.x)
        return point.row_weight * jax.vmap(metric.times)(slopes) @ slopes.T

    expected = quickly(jax.vmap(by_jacobians), points).sum(axis=0) / len(u)
    assert_close(matrix.whole(problem, theta)[0], expected, 1e-11)
    assert_close(matrix.diagonal(problem, theta).values, expected.diagonal(), 1e-11)

    textbook = jax.vmap(jax.grad(textbook_objective(model, geometry, weight)), (None, 0))
    gradient = quickly(textbook, theta, u).mean(axis=0)
    assert_close(problem.value_and_gradient(theta)[2], gradient, 1e-10)
