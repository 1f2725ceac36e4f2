"""`fit_likelihood` with no draws, and with a constant that is declared."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.special import gammaln
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxscore as js
from jaxscore._montecarlo.likelihood import normalisers
from jaxscore._montecarlo.sampling.model_chains import ModelChains
from tests.montecarlo import closed_forms as exact
from tests.montecarlo.closed_forms import DIRICHLET
from tests.montecarlo.test_maximum import COUNTS, U


def log_beta(params):
    return gammaln(params["alpha"]).sum() - gammaln(params["alpha"].sum())


def declared(constant, p=3):
    params = {"alpha": np.ones(p)}
    return js.Model(exact.dirichlet_density, params, p, on="simplex", log_normaliser=constant)


DECLARED = declared(log_beta)


@pytest.fixture
def no_chains(monkeypatch):
    monkeypatch.setattr(ModelChains, "move_to", lambda *_, **__: pytest.fail("It drew."))


def assert_is_exact(fit, rows, **options):
    theta, stderr = exact.exact_fit(rows, fit.theta, **options)
    assert fit.converged
    assert (np.abs(fit.theta - theta) < 1e-3 * stderr).all()
    assert_allclose(np.sqrt(fit.cov.diagonal()), stderr, rtol=1e-3)
    assert fit.log_likelihood_error == fit.monte_carlo_error.max() == 0


@pytest.mark.parametrize("model", [DIRICHLET, DECLARED], ids=["quadrature", "declared"])
def test_the_maximum_with_weights_groups_and_a_ridge(model, no_chains):
    options = {"weights": np.arange(300) % 3 * 1.0, "groups": np.arange(300) // 6}
    fit = js.fit_likelihood(
        model, U, ridge=0.01, sample_weight=options["weights"], groups=options["groups"]
    )
    assert_is_exact(fit, lambda a: exact.dirichlet_rows(a, U) - 0.01 * a @ a / 2, **options)
    first, second = (js.fit_likelihood(model, U, key=key) for key in (1, 2))
    assert_array_equal(first.cov, second.cov)
    rows = exact.dirichlet_rows(first.theta, U)
    assert_allclose(js.log_likelihood(first, U), rows, atol=1e-6)
    assert f"log-likelihood: {rows.sum():.1f}, AIC" in first.summary()


def test_a_maximum_on_the_edge_of_the_densities(no_chains):
    """A Dirichlet is the Aitchison model with K = 0, and past that there is no density."""
    fit, dirichlet = (js.fit_likelihood(model, U) for model in (js.models.aitchison(3), DECLARED))
    assert np.linalg.eigvalsh(fit.params["K"][:2, :2])[0] > 0
    assert dirichlet.log_likelihood - 1 < fit.log_likelihood < dirichlet.log_likelihood + 5


def log_linear(params, u, x):
    return (jnp.exp(params["a"] + params["b"] * x) - 1) @ jnp.log(u)


LOG_LINEAR = js.Model(log_linear, {"a": np.zeros(3), "b": np.zeros(3)}, 3, on="simplex")


def test_a_regression_that_is_not_affine(no_chains):
    x = np.linspace(0, 50, 20)
    u = np.random.default_rng(0).gamma(np.exp(np.arange(-1, 2) + np.outer(x, [0.06, 0.02, 0])))
    u /= u.sum(axis=1, keepdims=True)
    fit = js.fit_likelihood(LOG_LINEAR, u, covariates=x)
    assert_is_exact(fit, lambda t: exact.dirichlet_rows(np.exp(t[:3] + np.outer(x, t[3:])), u))


def test_the_arctic_lake(real_data):
    table = pd.read_csv(real_data / "published" / "arctic_lake.csv")
    fit = js.fit_likelihood(LOG_LINEAR, table.iloc[:, :3], covariates=table["depth"].to_numpy())
    assert_allclose(fit.theta, [0.1166, -0.3106, -1.152, 0.02335, 0.05557, 0.0643], rtol=5e-4)
    assert round(fit.log_likelihood, 1) == 101.4


def test_regress_and_cross_validate_take_the_built_in_constant(no_chains):
    u, x = np.random.default_rng(1).dirichlet([2, 3, 4, 5, 6], 120), np.arange(120) % 2
    model = js.models.dirichlet(5)
    fit = js.regress(u, "x", {"x": x}, model=model, likelihood=True)
    assert_is_exact(fit, lambda t: exact.dirichlet_rows(1 + t[:5] + np.outer(x, t[5:]), u))
    assert fit.test("x").pvalue > 0.01
    halves = [js.baselines.dirichlet_mle(u[x == half]) + 1 for half in (1, 0)]
    table = js.cross_validate(model, u, method="likelihood", folds=2, groups=x)
    assert_allclose(table["log_likelihood"], exact.dirichlet_rows(np.array(halves)[x], u).mean())


def test_latent_rows_need_no_chains_on_the_model(no_chains):
    fit = js.fit_likelihood(DECLARED, COUNTS)
    exact.assert_is_the_maximum(fit, lambda alpha: exact.multinomial_rows(alpha, COUNTS.to_numpy()))
    assert fit.log_normaliser() == (pytest.approx(exact.log_beta(fit.theta)), 0)


def test_fix_keeps_the_constant_and_restrict_drops_it():
    assert DECLARED.fix(alpha=[1, np.nan, np.nan]).log_normaliser is log_beta
    assert DECLARED.restrict(lambda u: u - 0.1).log_normaliser is None
    assert js.models.ppi(3).fix(A=0, b=0).log_normaliser is not None
    for tilted in js.models.ppi(3, b=0), js.models.dirichlet(3).fix(b=1):
        assert tilted.log_normaliser is None


@pytest.mark.parametrize(
    "wrong",
    [lambda params: log_beta(params) + 0.01, lambda params: -log_beta(params)],
    ids=["a factor", "the sign"],
)
def test_a_wrong_constant_is_an_error(wrong):
    with pytest.raises(ValueError, match=r"log_normaliser is wrong.*first p - 1 parts"):
        js.fit_likelihood(declared(wrong), U)


def test_a_constant_that_is_right_only_at_the_values_given_is_an_error():
    model = declared(lambda params: -gammaln(params["alpha"].sum()))
    with pytest.raises(ValueError, match="log_normaliser is wrong"):
        js.log_likelihood(model, U, params={"alpha": np.ones(3)})


def test_beyond_quadrature_the_chains_check_it_and_only_once(monkeypatch):
    alpha, calls = np.array([0.7, 1.5, 2.5, 3.5, 4.5]), []
    u, compare = np.random.default_rng(0).dirichlet(alpha, 5), normalisers._compare
    monkeypatch.setattr(normalisers, "_compare", lambda *a: calls.append(1) or compare(*a))
    model = declared(log_beta, 5)
    for scale in 1, 3:
        rows = js.log_likelihood(model, u, params={"alpha": scale * alpha})
        assert_allclose(rows, exact.dirichlet_rows(scale * alpha, u))
    assert len(calls) == 1
    with pytest.raises(ValueError, match=r"log_normaliser is wrong.*Monte Carlo"):
        js.log_likelihood(declared(lambda p: log_beta(p) + 0.2, 5), u, params={"alpha": alpha})


@pytest.mark.parametrize(
    ("constant", "message"),
    [
        (3.0, "must be a function"),
        (lambda params, x: x, r"cannot be called as log_normaliser\(params\)"),
        (lambda params: params["alpha"], "log_normaliser must return a real scalar"),
    ],
)
def test_a_constant_of_the_wrong_form(constant, message):
    with pytest.raises(ValueError, match=message):
        js.fit_likelihood(declared(constant), U)


def test_a_formula_that_stays_finite_does_not_make_a_density():
    with pytest.raises(ValueError, match=r"not a density at init.*beta"):
        js.fit_likelihood(DECLARED, U, init={"alpha": [-0.5, 1, 1]})


def test_no_maximum_and_too_few_steps_are_not_converged():
    """The first part of U is small, so the best slope would be negative."""
    rising = js.Model(lambda params, u: jnp.exp(params["a"]) * u[0], {"a": 0.0}, 3, on="simplex")
    with pytest.warns(js.FitWarning, match="maximum may not exist"):
        assert not js.fit_likelihood(rising, U).converged
    with pytest.warns(js.FitWarning, match="did not converge in 1 rounds"):
        assert not js.fit_likelihood(DECLARED, U, max_steps=1).converged


def test_starts_escape_a_local_maximum_and_a_spare_parameter_is_named():
    def log_density(params, z):
        angle = params["angle"] + params["twin"]
        return jnp.logaddexp(0, 20 * (z @ jnp.array([jnp.cos(angle), jnp.sin(angle)]) - 0.8))

    angles = stats.vonmises(30).rvs(100, random_state=0) + 2.5 * (np.arange(100) < 70)
    z = np.c_[np.cos(angles), np.sin(angles)]
    model = js.Model(log_density, {"angle": 0.0, "twin": 0.0}, 2, on="sphere")
    with pytest.warns(js.FitWarning, match="Not identified.*angle, twin"):
        one, many = (js.fit_likelihood(model, z, starts=starts) for starts in (1, 12))
    assert np.cos([one.theta.sum(), many.theta.sum() - 2.5]).min() > 0.99
    assert many.aic == 2 - 2 * many.log_likelihood
