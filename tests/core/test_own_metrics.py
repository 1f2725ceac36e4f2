"""`per_part` and `matrix`, against the textbook objective and the geometries that they spell."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxscore as js
from jaxscore._core.geometry.metrics import GEOMETRIES
from jaxscore.weights import matrix, minimum, per_part
from tests.core.test_devices import assert_lowers_for_cuda
from tests.helpers import assert_close, dirichlet_rows, pairwise

U = dirichlet_rows(400, [0.6, 2, 3, 1.5])
Z = stats.vonmises_fisher(np.array([1, 0, 2, 2]) / 3, 2.5).rvs(300, random_state=0)


def knee(u):
    return u**2 / (u + 0.1)


def coupled(u):
    return u**2 * (1 + jnp.roll(u, 1))


def covariance_of(u):
    return jnp.diag(u) - jnp.outer(u, u)


def of_numbers(h):
    def D(u):
        Q = jnp.eye(len(u)) - u[:, None]
        return Q * h(u) @ Q.T

    return D


def full(u):
    return covariance_of(u) @ (jnp.diag(1 + u) + jnp.outer(u[::-1], u[::-1])) @ covariance_of(u)


def with_shared_scalars(params, u):
    return params["beta"] @ jnp.log(u) - (params["a"] @ u) ** 2 + jnp.sin(params["c"] * u[0] * u[1])


def on_simplex(model, D, theta, u):
    """s'Ds / 2 + div(Ds), in the first p - 1 parts."""

    def whole(v):
        return jnp.append(v, 1 - v.sum())

    def log_density(v):
        point = whole(v) if model.on == "simplex" else jnp.sqrt(whole(v))
        jacobian = 0 if model.on == "simplex" else jnp.log(point).sum()
        return model.log_density(model.unpack(theta), point) - jacobian

    def flux(v):
        return D(whole(v))[:-1, :-1] @ jax.grad(log_density)(v)

    v = u[:-1]
    return jax.grad(log_density)(v) @ flux(v) / 2 + jnp.trace(jax.jacfwd(flux)(v))


def on_sphere(model, D, theta, z):
    def projection(z):
        return jnp.eye(len(z)) - jnp.outer(z, z)

    score = jax.grad(lambda z: model.log_density(model.unpack(theta), z))

    def flux(z):
        return projection(z) @ D(z) @ projection(z) @ score(z)

    return score(z) @ flux(z) / 2 + jnp.trace(projection(z) @ jax.jacfwd(flux)(z))


def assert_same_gradient(textbook, model, weight, D, rows):
    theta = np.random.default_rng(0).uniform(0.1, 1, len(model.names))
    ours = jax.jit(jax.grad(lambda t: js.objective(model, model.unpack(t), rows, weight=weight)))
    theirs = jax.jit(jax.grad(lambda t: jax.vmap(lambda x: textbook(model, D, t, x))(rows).mean()))
    assert_close(ours(theta), theirs(theta), 1e-9)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("weight", "D"),
    [
        (per_part(knee), of_numbers(knee)),
        (per_part(coupled), of_numbers(coupled)),
        (matrix(full), full),
        (
            2 * per_part(knee) * minimum(0.3) * per_part(jnp.exp),
            of_numbers(lambda u: 2 * knee(u) * jnp.exp(u) * jnp.minimum(u.min(), 0.09)),
        ),
    ],
    ids=["elementwise", "coupled", "matrix", "product"],
)
@pytest.mark.parametrize(
    "model",
    [
        pairwise(9),
        js.Model(
            with_shared_scalars, {"beta": np.ones(9), "a": np.ones(9), "c": 1.0}, 9, on="simplex"
        ),
    ],
    ids=["affine", "not affine"],
)
def test_the_objective_on_the_simplex_is_the_textbook_one(model, weight, D):
    assert_same_gradient(on_simplex, model, weight, D, dirichlet_rows(8, np.arange(1, 10) / 2))


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("kind", ["per_part", "matrix"])
def test_the_objective_on_the_sphere_is_the_textbook_one(kind):
    def h(z):
        return 1 + z**2 + jnp.roll(z, 1) / 2

    def D(z):
        return jnp.diag(h(z)) + (kind == "matrix") * jnp.outer(z[::-1], z[::-1])

    weight = per_part(h) if kind == "per_part" else matrix(D)
    assert_same_gradient(on_sphere, js.models.fisher_bingham(4), weight, D, Z[:8])


WITH_ZEROS = np.where(U < 0.02, 0, U)
HELD, FREE = js.models.ppi(4, beta=[-0.4, 1, 2, 0.5]), js.models.ppi(4, b=0)


@pytest.mark.parametrize(
    ("model", "rows", "weight", "named"),
    [
        (HELD, WITH_ZEROS, per_part(lambda u: u), {"geometry": "sqrt"}),
        (HELD, WITH_ZEROS, matrix(covariance_of), {"geometry": "sqrt"}),
        (FREE, WITH_ZEROS, per_part(jnp.square), {"geometry": "clr"}),
        (
            FREE,
            U,
            matrix(lambda u: covariance_of(u)[:, :-1] @ covariance_of(u)[:-1]),
            {"geometry": "alr"},
        ),
        (FREE, U, per_part(lambda u: u) * minimum(0.2), {"weight": minimum(0.2)}),
        (js.models.bingham(4), Z, per_part(jnp.ones_like), {}),
        (js.models.bingham(4), Z, matrix(lambda z: jnp.eye(4)), {}),
    ],
    ids=["sqrt", "sqrt matrix", "clr", "alr matrix", "weighted sqrt", "sphere", "sphere matrix"],
)
def test_a_named_geometry_can_be_spelt(model, rows, weight, named):
    spelt, expected = js.fit(model, rows, weight=weight), js.fit(model, rows, **named)
    assert_close(spelt.theta, expected.theta, 1e-8)
    assert_close(spelt.cov, expected.cov, 1e-7)


@pytest.mark.parametrize(
    "options",
    [{}, {"solver": "cg"}, {"solver": "lbfgs"}, {"precision": "float32"}, {"chunk_size": 64}],
    ids=str,
)
def test_every_solver_gives_the_pure_estimate(options):
    model, u, weight = pairwise(8).fix(b=0), dirichlet_rows(1100, [2] * 8), per_part(knee)
    with jax.enable_x64(True):
        theta = model.pack(js.estimate(model, u, weight=weight))
        cov = js.covariance(model, u, weight=weight)
    fit = js.fit(model, u, weight=weight, **options)
    assert_close(fit.theta, theta, 1e-4)
    assert_close(fit.cov, cov, 1e-3)


@pytest.mark.usefixtures("x64")
def test_every_kind_lowers_for_cuda():
    weight = js.weights.combine(per_part(coupled), matrix(full))
    estimate = jax.jit(lambda u: js.estimate(FREE, u, weight=weight))
    assert_lowers_for_cuda(estimate, jax.ShapeDtypeStruct((10**4, 4), float))


@pytest.mark.parametrize("geometry", GEOMETRIES.values(), ids=GEOMETRIES)
def test_a_named_geometry_has_the_one_diagonal_that_it_declares(geometry):
    x = geometry.locate(jnp.asarray(U[0]), 0.0)
    assert_close(geometry.metric(x).diagonal, geometry.diagonal(4) ** 2, 1e-6)
