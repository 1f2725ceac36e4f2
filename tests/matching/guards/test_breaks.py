"""Kinks, jumps and wrong derivatives, whatever operations they are made of."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from tests.helpers import dirichlet_rows
from tests.matching.guards.cases import assert_right_and_quiet, distance, tilted

GRID = np.linspace(0, 1, 20_001)
FAULTY = {
    "norm": (lambda u: jnp.linalg.norm(u[:1] - u[1:2]), "kink .* in the term of a"),
    "arccos": (lambda u: jnp.arccos(jnp.cos(u[0] - 0.3) * (1 - 1e-15)), "kink"),
    "cast": (lambda u: u[1] ** 2 * (3 * u[0]).astype(int), "jump"),
    "table": (lambda u: jnp.interp(u[0], GRID, np.sin(6 * GRID)), "many small kinks"),
    "stop_gradient": (lambda u: u[0] * jax.lax.stop_gradient(u[0]), "not those of its values"),
}
SOUND = {
    "squared relu": lambda u: jnp.maximum(u[0] - 0.3, 0) ** 2,
    "softplus": lambda u: jax.nn.softplus(20 * (u[0] - 0.3)),
    "idle clip": lambda u: jnp.clip(u[0] * u[1], -1, 1),
    "cone": lambda u: jnp.linalg.norm(u - 1 / 3),
}
TERMS = {name: term for name, (term, _) in FAULTY.items()} | SOUND


def density(params, u):
    """A held number picks the term, so that all share one compilation."""
    terms = [jnp.where(params["which"] == i, t(u), 0) for i, t in enumerate(TERMS.values())]
    return params["b"] @ jnp.log(u) + params["a"] * sum(terms)


MODEL = js.Model(density, {"a": 0.0, "b": np.zeros(3), "which": 0.0}, 3, on="simplex")
U, TRUTH = dirichlet_rows(30_000, [3, 3, 3]), [0, 2, 2, 2]


def with_term(name):
    return MODEL.fix(which=list(TERMS).index(name))


@pytest.mark.parametrize("n", [300, 30_000])
@pytest.mark.parametrize("name", FAULTY)
def test_a_faulty_term_is_named(name, n):
    with pytest.warns(js.FitWarning, match=FAULTY[name][1]):
        fit = js.fit(with_term(name), U[:n])
    assert n == 300 or distance(fit, TRUTH) > 5


@pytest.mark.parametrize("n", [300, 3000, 30_000])
@pytest.mark.parametrize("name", SOUND)
def test_a_sound_term_is_not(name, n):
    assert_right_and_quiet(js.fit(with_term(name), U[:n]), TRUTH)


def test_a_kink_does_no_harm_where_the_weight_vanishes():
    def weight(z):
        return jnp.prod(z**2) * (z[0] ** 2 - z[1] ** 2) ** 2

    assert_right_and_quiet(js.fit(with_term("norm"), U, weight=weight), TRUTH)


def test_a_knot_far_below_most_rows_or_on_a_rare_covariate():
    def ramp(params, u, x):
        return params["b"] @ jnp.log(u) + x * params["a"] * jnp.minimum(u[0] / params["knot"], 1)

    model = js.Model(ramp, {"a": 0.0, "b": np.zeros(3), "knot": 1.0}, 3, on="simplex")
    u = tilted(5000, [0.2, 2, 3], lambda u: -2 * np.minimum(u[:, 0] / 1e-4, 1))
    with pytest.warns(js.FitWarning, match=r"kink .* near u = \(0.0001, "):
        js.fit(model.fix(knot=1e-4), u, covariates=np.ones(len(u)))
    with pytest.warns(js.FitWarning, match=r"kink .* near u = \(0.3, "):
        js.fit(model.fix(knot=0.3), U, covariates=np.arange(len(U)) % 500 == 0)
