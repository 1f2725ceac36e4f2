"""Ways of writing a model or a weight that would otherwise give a wrong answer in silence."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from tests.cases import read_input
from tests.helpers import assert_close, dirichlet_rows, errors

U, DIRICHLET = dirichlet_rows(2000, [2, 3, 0.5]), js.models.dirichlet(3)


def one_term(term, beta):
    def density(params, u):
        return params["a"] * term(u) + np.array(beta) @ jnp.log(u)

    return js.Model(density, {"a": 0.0}, 3, on="simplex")


def test_the_last_part_written_as_one_less_the_others():
    def weight(z):
        return z[0] ** 2 * z[1] ** 2 * (1 - z[0] ** 2 - z[1] ** 2)

    model = one_term(lambda u: jnp.log(1 - u[0] - u[1]), [1, 2, 0])
    fit, scalar = js.fit(model, U), js.fit(model, U, geometry="sqrt")
    assert scalar.weight.name == "minimum"
    assert abs(fit.theta + 0.5) < 3 * errors(fit)
    assert abs(scalar.theta + 0.5) < 3 * errors(scalar)
    expected = js.fit(DIRICHLET, U, weight=js.weights.product())
    assert_close(js.fit(DIRICHLET, U, weight=weight).theta, expected.theta, 1e-7)


def test_a_term_that_is_singular_only_where_two_parts_vanish():
    model, u = (
        one_term(lambda u: jnp.log(u[1] + u[2]), [1, -0.7, -0.7]),
        dirichlet_rows(5000, [2, 0.3, 0.3]),
    )
    fit = js.fit(model, u)
    assert abs(fit.theta) < 3 * errors(fit)
    with pytest.warns(js.FitWarning, match="vanish together"):
        js.fit(model, u, weight=js.weights.none())


def test_a_tiny_cap_still_cancels_the_boundary():
    assert js.tuning.check_weight(DIRICHLET, js.weights.product(cap=5e-11))


@pytest.mark.parametrize(
    "term", [lambda u: jnp.abs(u[0] - 0.25) + 20 * u[1] ** 2, lambda u: u[1] + (u[0] > 0.8)]
)
def test_kinks_and_jumps_in_the_density_are_reported(term):
    with pytest.warns(js.FitWarning, match="jump, or a kink"):
        js.fit(one_term(term, [1, 2, -0.5]), U)


def test_a_smooth_join_is_not():
    assert not js.fit(one_term(lambda u: jnp.maximum(u[0] - 0.25, 0) ** 2, [1, 2, -0.5]), U).notes


def test_a_step_weight_is_refused_on_the_sphere_and_by_an_eager_estimate():
    def step(z):
        return 1.0 + (z[0] > 0.7)

    for call in (js.fit, js.estimate):
        with pytest.raises(ValueError, match="not continuous"):
            call(js.models.von_mises_fisher(3), read_input("directions"), weight=step)


def test_a_value_that_a_function_closes_over_is_read_at_each_call():
    settings = {"cap": 0.3, "unit": np.ones(3)}

    def weight(z):
        return jnp.minimum(jnp.min(z**2), settings["cap"] ** 2)

    def density(params, u):
        return (settings["unit"] * params["beta"]) @ jnp.log(u)

    model = js.Model(density, {"beta": np.zeros(3)}, 3, on="simplex")
    js.fit(model, U, weight=weight)
    settings.update(cap=0.05, unit=np.full(3, 2.0))
    expected = js.reference.dirichlet(U, cap=0.05).estimate / 2
    assert_close(js.fit(model, U, weight=weight).theta, expected, 1e-9)


def test_a_stream_that_reshuffles_is_refused():
    random = np.random.default_rng(0)
    with pytest.raises(ValueError, match="turn off any shuffling"):
        js.fit(DIRICHLET, lambda: np.split(random.permutation(U), 4))


def test_rows_of_no_weight_are_neither_groups_nor_a_collapse():
    mass = 1.0 * (np.arange(len(U)) < 150)
    with pytest.raises(ValueError, match="single label"):
        js.fit(DIRICHLET, U, sample_weight=mass, groups=np.where(mass, 0, np.arange(len(U))))
    options = {"c": 0.1, "weight": js.weights.minimum(0.1)}
    fit, alone = (
        js.fit_robust(DIRICHLET, U, sample_weight=mass, **options),
        js.fit_robust(DIRICHLET, U[:150], **options),
    )
    assert fit.notes == alone.notes
