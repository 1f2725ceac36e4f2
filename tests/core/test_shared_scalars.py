"""Terms that see every part through a few scalars, against the same terms on the dense path."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from jaxscore._core.declare.checks import checked_spec
from jaxscore._core.structure.analysis import analyse
from jaxscore._matching.setup.inputs import Inputs, open_problem
from jaxscore._matching.setup.weighting import set_up
from jaxscore._sparse.affine.quadratics import Dense, MatrixFree
from tests.helpers import assert_close, dirichlet_rows

P, WEIGHT = 7, js.weights.minimum(0.2)


def clr(u):
    return jnp.log(u) - jnp.log(u).mean()


# name: (the coordinates that are multiplied in pairs, the scalars that they share)
COORDINATES = {
    "alr": (lambda u: jnp.log(u[:-1] / u[-1]), 1),
    "clr": (lambda u: clr(u)[:-1], 1),
    "closed": (lambda u: (u / u.sum())[:-1], 1),
    "by entropy": (lambda u: jax.jit(lambda v: v[:-1] * (v @ jnp.log(v)) + v[:-1] ** 2)(u), 1),
    "log softmax": (lambda u: jax.nn.log_softmax(3 * u)[:-1], 2),
}


@functools.cache
def declare(coordinates, covariates=False):
    def log_density(params, u, x=1.0):
        # The coordinates are written twice, and one term has parts that no scalar explains.
        pairs = coordinates(u) @ params["K"] @ coordinates(u)
        return x * pairs + params["eta"] @ coordinates(u) + params["wide"] * jnp.sin(5 * u).prod()

    params = {"K": js.Symmetric(P - 1), "eta": np.zeros(P - 1), "wide": 0.0}
    function = log_density if covariates else lambda params, u: log_density(params, u)
    return js.Model(function, params, P, on="simplex")


def hidden(coordinates):
    """A branch is not looked into for scalars."""
    return lambda u: jax.lax.cond(u[0] > -1, coordinates, coordinates, u)


def test_plain_pairs_and_dense_contrasts_share_nothing():
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(P, P - 1)))[0]
    for coordinates in (lambda u: u[:-1], lambda u: jnp.log(u) @ basis):
        assert not analyse(declare(coordinates)._spec).shared


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("seed", range(len(COORDINATES)))
def test_w_and_d_are_those_of_the_dense_path(seed):
    """Each spelling gets a geometry in turn, random rows with tiny parts, and a random weight."""
    random = np.random.default_rng(seed)
    coordinates, count = list(COORDINATES.values())[seed]
    u, x = random.dirichlet(random.uniform(0.2, 3, P), 50), random.uniform(1, 2, 50)
    options = {
        "geometry": ["sqrt", "clr", "simplex", "alr"][seed % 4],
        "weight": js.weights.squared_minimum(random.uniform(0.05, 0.3)),
        "covariates": x if seed % 3 == 0 else None,
    }
    lifted, dense = (declare(c, seed % 3 == 0) for c in (coordinates, hidden(coordinates)))
    shape = None if options["covariates"] is None else ()
    found, not_found = (analyse(checked_spec(m._spec, shape), shape) for m in (lifted, dense))
    assert (len(found.shared), found.n_wide, found.affine) == (count, 1, True)
    assert not not_found.shared
    (W, d), (dense_W, dense_d) = (
        jax.jit(lambda u, m=m: js.quadratic_form(m, u, **options))(u) for m in (lifted, dense)
    )
    scale = dense_W.diagonal() ** -0.5
    assert_close(W * scale * scale[:, None], dense_W * scale * scale[:, None], 1e-11)
    assert_close(d * scale, dense_d * scale, 1e-11)


@pytest.mark.filterwarnings("ignore:.*(cannot be normalised|far from every row)")
def test_estimates_and_errors_with_zeros_are_those_of_the_plain_spelling():
    u = dirichlet_rows(600, [2] * P)
    u[np.arange(100), np.arange(100) % P] = 0

    plain = js.fit(declare(lambda u: u[:-1]).fix(wide=0), u, weight=WEIGHT)
    closed = declare(COORDINATES["closed"][0]).fix(wide=0)
    assert_close(js.fit(closed, u, weight=WEIGHT).cov, plain.cov, 1e-8)
    iterated = js.fit(closed, u, weight=WEIGHT, solver="cg", stderr=False, precision="float32")
    assert_close(iterated.theta, plain.theta, 1e-7)


def test_a_term_that_is_constant_through_a_scalar_is_named():
    def log_density(params, u):
        v = u[:-1] / u.sum()
        return v @ params["K"] @ v + params["total"] * u.sum()

    model = js.Model(log_density, {"K": js.Symmetric(P - 1), "total": 0.0}, P, on="simplex")
    assert analyse(model._spec).shared
    with pytest.raises(ValueError, match="total"):
        js.fit(model, dirichlet_rows(200, [2] * P))


@pytest.mark.usefixtures("x64")
def test_the_blocks_that_a_path_takes_are_those_of_the_whole_w():
    model = declare(COORDINATES["clr"][0])
    rows, summary = open_problem(model, Inputs.plain(dirichlet_rows(100, [2] * P)))
    problem, _ = set_up(model, rows, summary, WEIGHT, "sqrt")
    assert problem.criterion.structure.shared
    chosen = np.arange(problem.size)[::-1]
    assert_close(
        MatrixFree(problem, problem.origin).among(chosen),
        Dense(problem, problem.origin).among(chosen),
        1e-11,
    )
