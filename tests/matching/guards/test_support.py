"""A density on a region: a truncated Dirichlet, and a cap on the sphere."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxscore as js
from tests.helpers import assert_close, dirichlet_rows
from tests.matching.guards.cases import assert_right_and_quiet, distance, powers

LIMIT, TRUTH = 0.15, [1, 2, 3]
WHOLE = dirichlet_rows(6000, [2, 3, 4])
U, MODEL = WHOLE[WHOLE[:, 0] > LIMIT], powers(support=lambda u: u[0] - LIMIT)


def vanishing(z):
    return jnp.maximum(z[0] ** 2 - LIMIT, 0) * z[1] ** 2 * z[2] ** 2


@pytest.fixture(scope="module")
def fit():
    return js.fit(MODEL, U)


def test_auto_builds_a_weight_that_can_be_passed_on(fit, x64):
    assert_right_and_quiet(fit, TRUTH)
    assert distance(js.fit(js.models.dirichlet(3), U), TRUTH) > 10
    assert_close(js.fit(MODEL, U, weight=fit.weight).theta, fit.theta, 1e-12)


def test_a_detection_limit_on_every_part_of_a_built_in_model():
    u = dirichlet_rows(6000, [0.5, 0.7, 3])
    model = js.models.dirichlet(3).restrict(lambda z: z**2 - 0.01)
    assert_right_and_quiet(js.fit(model, u[(u > 0.01).all(axis=1)]), [-0.5, -0.3, 2])


def test_a_cap_on_the_sphere():
    z = stats.vonmises_fisher([0.6, 0, 0.8], 3).rvs(6000, random_state=0)
    model = js.models.von_mises_fisher(3).restrict(lambda z: z[2] - 0.5)
    assert_right_and_quiet(js.fit(model, z[z[:, 2] > 0.5]), [1.8, 0, 2.4])


def test_the_public_weight_follows_its_formula(x64):
    model = powers(support=lambda u: jnp.array([u[0] - 0.1, 0.7 - u[1]]))
    weight = js.weights.inside(model, [0.4, 0.1], faces=js.weights.minimum())
    assert weight(np.sqrt([0.2, 0.5, 0.3])) == pytest.approx(0.2 * (0.1 / 0.4) ** 2)
    assert weight(np.sqrt([0.05, 0.5, 0.45])) == 0


def test_draws_and_their_check_keep_to_the_region(fit):
    draws = js.sample(MODEL, {"b": TRUTH}, 2000, key=0)
    assert draws[:, 0].min() > LIMIT
    assert min(stats.ks_2samp(draws, U).pvalue) > 0.001
    assert js.diagnostics.check_fit(fit, U, n=2000).pvalue.min() > 0.001


def test_check_weight_looks_at_the_edge_and_the_faces():
    assert js.tuning.check_weight(MODEL, vanishing)
    assert not js.tuning.check_weight(MODEL, js.weights.minimum()).boundary
    assert not js.tuning.check_weight(MODEL, js.weights.inside(MODEL)).boundary


def test_cross_validate_scores_under_the_support_or_the_named_weight():
    def best(model, **options):
        rivals = {
            "wrong": model.fix(b=[3, np.nan, np.nan]),
            "true": model.fix(b=[1, np.nan, np.nan]),
        }
        return js.cross_validate(rivals, U, folds=2, **options).best

    assert best(MODEL) == best(powers(), weight=vanishing) == "true"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.fit(MODEL, WHOLE), "rows are outside the model's support: row 2,"),
        (lambda: js.fit(MODEL, U, weight=js.weights.minimum()), r"not vanish .* u = \(0.15, "),
        (lambda: js.estimate(MODEL, U, geometry="clr"), "weights.inside"),
        (lambda: js.fit(MODEL.restrict(lambda u: u[0] > LIMIT), U), "in place of u"),
        (lambda: js.fit(MODEL.restrict(lambda params, u: u[0]), U), "neither parameters"),
        (lambda: js.fit(MODEL.restrict(lambda u: jnp.sign(u[0] - LIMIT)), U), "ends abruptly"),
        (lambda: js.weights.inside(powers()), "with a support"),
        (lambda: powers(support=0.15), "function of the point"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("outside", [-np.inf, -1e30])
def test_an_undeclared_edge_gets_advice_and_a_sound_fit_to_it_no_warning(outside):
    def density(params, u):
        return jnp.where(u[0] > LIMIT, params["b"] @ jnp.log(u), outside)

    model = js.Model(density, {"b": np.zeros(3)}, 3, on="simplex")
    with pytest.warns(js.FitWarning, match=r"beyond u = \(0.15, .*support=g"):
        js.fit(model, U)
    if outside == -np.inf:
        fit = js.fit(model, U, weight=vanishing)
        assert distance(fit, TRUTH) < 3.5
        assert ["support=g" in note and "softplus" not in note for note in fit.notes] == [True]
        assert not js.tuning.check_weight(model, js.weights.minimum()).boundary
