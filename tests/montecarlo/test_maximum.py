"""The likelihood by chains, against exact maxima: within 0.3 standard errors, and 0.03 in log Z."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import jaxscore as js
from jaxscore._montecarlo.likelihood.exact import quadrature
from jaxscore._montecarlo.likelihood.exact.quadrature import MOST_PARTS
from tests.montecarlo import closed_forms as exact
from tests.montecarlo.closed_forms import DIRICHLET, assert_is_the_maximum

RANDOM = np.random.default_rng(0)
U = RANDOM.dirichlet([0.6, 2, 3], 300)
# Not Dirichlet-multinomial, so the sandwich is not the inverse information. A third have a zero.
LOGS = RANDOM.normal([-3, 0, 0.5], [2.5, 0.5, 1], (300, 3))
COUNTS = pd.DataFrame(
    RANDOM.multinomial(RANDOM.integers(5, 200, 300), special.softmax(LOGS, axis=1)),
    columns=["rare", "even", "most"],
)


pytestmark = pytest.mark.usefixtures("no_quadrature")


@pytest.fixture(scope="module")
def fit(no_quadrature):
    return js.fit_likelihood(DIRICHLET, COUNTS)


def test_dirichlet_multinomial(fit):
    x = COUNTS.to_numpy()
    assert_is_the_maximum(fit, lambda alpha: exact.multinomial_rows(alpha, x))
    assert fit.log_normaliser().value == pytest.approx(exact.log_beta(fit.theta), abs=0.03)
    rows = exact.multinomial_rows(fit.theta, x)
    assert abs(fit.log_likelihood - rows.sum()) < 4 * fit.log_likelihood_error < 10
    assert fit.aic == 6 - 2 * fit.log_likelihood
    assert_allclose(js.log_likelihood(fit, COUNTS[["most", "rare", "even"]]), rows, atol=0.08)


def test_the_mean_and_the_posterior_compositions(fit):
    assert_allclose(fit.mean_composition(), fit.theta / fit.theta.sum(), atol=0.002)
    table = COUNTS.iloc[10:40]
    posterior, alpha = fit.posterior_composition(table.iloc[:, ::-1]), fit.theta + table
    pd.testing.assert_frame_equal(posterior, alpha.div(alpha.sum(axis=1), axis=0), rtol=0.06)


def test_a_saved_fit_has_its_likelihood_without_its_model(fit, tmp_path):
    fit.save(tmp_path / "fit.npz")
    loaded = js.load(tmp_path / "fit.npz")
    assert (loaded.aic, loaded.log_normaliser()) == (fit.aic, fit.log_normaliser())
    assert_array_equal(loaded.monte_carlo_error, fit.monte_carlo_error)
    assert loaded.summary() == dataclasses.replace(fit, model=None).summary()
    with pytest.raises(ValueError, match="give the model again"):
        loaded.mean_composition()


def test_the_key_decides_the_fit():
    first, again, other = (js.fit_likelihood(DIRICHLET, U, key=k, tolerance=1) for k in (1, 1, 2))
    assert_array_equal(first.cov, again.cov)
    assert first.log_likelihood == again.log_likelihood != other.log_likelihood


def test_five_parts_are_past_quadrature_and_take_the_chains(monkeypatch):
    monkeypatch.setattr(quadrature, "MOST_PARTS", MOST_PARTS)
    u = np.random.default_rng(0).dirichlet([0.7, 1.5, 2.5, 3.5, 4.5], 300)
    fit = js.fit_likelihood(js.Model(exact.dirichlet_density, {"alpha": u[0]}, 5, on="simplex"), u)
    assert_is_the_maximum(fit, lambda alpha: exact.dirichlet_rows(alpha, u))
    assert fit.monte_carlo_error.all()


def test_sample_weights_and_groups():
    weights, groups = np.arange(300) % 3 * 1.0, np.argsort(U[:, 0]).argsort() // 6
    fit = js.fit_likelihood(DIRICHLET, U, sample_weight=weights, groups=groups)
    assert_is_the_maximum(fit, lambda a: exact.dirichlet_rows(a, U), weights=weights, groups=groups)
    assert fit.n_used == 200


def test_a_ridge():
    fit = js.fit_likelihood(DIRICHLET, U, ridge=0.05)
    assert_is_the_maximum(fit, lambda a: exact.dirichlet_rows(a, U) - 0.05 * a @ a / 2)


def test_whole_numbers_can_be_amounts():
    amounts = np.ceil(50 * U)
    fit = js.fit_likelihood(DIRICHLET, amounts, counts=False)
    u = amounts / amounts.sum(axis=1, keepdims=True)
    assert_is_the_maximum(fit, lambda alpha: exact.dirichlet_rows(alpha, u))


def test_generalised_dirichlet():
    first, second = U[:, 0], U[:, 1] / (1 - U[:, 0])

    def rows(theta):
        betas = stats.beta.logpdf(np.c_[first, second], theta[:2], theta[2:])
        return betas.sum(axis=1) - np.log(1 - first)

    fit = js.fit_likelihood(exact.GENERALISED, U)
    assert_is_the_maximum(fit, rows)
    log_z = special.betaln(fit.params["a"], fit.params["b"]).sum()
    assert fit.log_normaliser().value == pytest.approx(log_z, abs=0.03)
    assert_allclose(js.log_likelihood(fit, 100 * U), rows(fit.theta), atol=0.03)


def test_a_declared_support():
    def log_density(params, u):
        return (params["a"] - 1) * jnp.log(u[0]) + (params["b"] - 2) * jnp.log(u[1] + u[2])

    model = js.Model(
        log_density, {"a": 1.0, "b": 2.0}, 3, on="simplex", support=lambda u: u[0] - 0.1
    )
    u = U[U[:, 0] > 0.1]
    fit = js.fit_likelihood(model, u)
    assert_is_the_maximum(fit, lambda t: stats.beta.logpdf(u[:, 0], *t) - stats.beta.logsf(0.1, *t))
    assert js.log_likelihood(fit, [[0.05, 0.5, 0.45]]).tolist() == [-np.inf]


def test_a_logistic_normal_that_is_not_affine():
    ratios = np.log(U[:, :2] / U[:, 2:])
    fit = js.fit_likelihood(exact.NORMAL, U)
    assert_is_the_maximum(fit, lambda t: stats.norm.logpdf(ratios, t[:2], np.exp(t[2:])).sum(1))
    log_z = np.log(2 * np.pi) + fit.params["log_sd"].sum()
    assert fit.log_normaliser().value == pytest.approx(log_z, abs=0.03)


@pytest.mark.parametrize("concentration", [1.5, 400])
def test_von_mises_fisher(concentration):
    z = stats.vonmises_fisher([0.6, 0, -0.8], concentration).rvs(300, random_state=0)

    def log_z(eta):
        kappa = np.linalg.norm(eta)
        return kappa + np.log(2 * np.pi * -np.expm1(-2 * kappa) / kappa)

    fit = js.fit_likelihood(exact.FISHER, z)
    assert_is_the_maximum(fit, lambda eta: z @ eta - log_z(eta))
    assert_allclose(js.log_likelihood(fit, z), z @ fit.theta - log_z(fit.theta), atol=0.03)


@pytest.mark.parametrize("x", [np.arange(300) % 2 * 1.0, np.linspace(0, 1, 300)], ids=["2", "300"])
def test_counts_with_covariates(x):
    random = np.random.default_rng(1)
    gammas = random.gamma(np.array([0.7, 2, 3]) + np.outer(x, [2, 0, -1]))
    counts = random.multinomial(40, gammas / gammas.sum(axis=1, keepdims=True))
    fit = js.fit_likelihood(exact.REGRESSION, counts, covariates=x)
    assert_is_the_maximum(fit, lambda t: exact.multinomial_rows(t[:3] + np.outer(x, t[3:]), counts))
    alpha = fit.params["alpha"] + np.outer([1, 0, 1], fit.params["effect"])
    assert_allclose(fit.log_normaliser([1, 0, 1]).value, exact.log_beta(alpha), atol=0.03)


def test_ppi_on_two_clusters_against_quadrature():
    """The fit has a second mode, and the density is declared on the orthant."""
    random = np.random.default_rng(2)
    u = np.vstack([random.dirichlet([1.5, 4, 20], 290), random.dirichlet([30, 1, 1.5], 10)])
    nodes, weights = exact.simplex_grid()

    def statistics(u):
        a, b = u[:, 0], u[:, 1]
        return np.column_stack([a * a, 2 * a * b, b * b, a, b, np.log(u)])

    def log_z(theta):
        return special.logsumexp(statistics(nodes) @ theta, b=weights)

    fit = js.fit_likelihood(js.models.ppi(3), u)
    assert_is_the_maximum(fit, lambda theta: statistics(u) @ theta - log_z(theta))
    assert fit.log_normaliser().value == pytest.approx(log_z(fit.theta) - np.log(4), abs=0.03)


def test_a_start_that_is_not_a_density_is_refused():
    with pytest.raises(ValueError, match=r"not a density at init.*beta"):
        js.fit_likelihood(DIRICHLET, U, init={"alpha": [-0.5, 1, 1]})


def test_stopping_early_warns_and_loses_nothing():
    start = np.array([20.0, 0.5, 9])
    with pytest.warns(js.FitWarning, match="did not converge in 3 rounds"):
        fit = js.fit_likelihood(DIRICHLET, U, init={"alpha": start}, max_steps=3)
    assert not fit.converged
    assert exact.dirichlet_rows(fit.theta, U).sum() > exact.dirichlet_rows(start, U).sum()


def test_counts_with_no_overdispersion_have_no_maximum():
    counts = np.tile([[10, 20, 30], [11, 19, 30], [10, 21, 29]], (20, 1))
    with pytest.warns(js.FitWarning, match="maximum may not exist"):
        js.fit_likelihood(DIRICHLET, counts, max_steps=25)


def test_a_redundant_parameter_is_named():
    def log_density(params, u):
        return (params["alpha"] - 1) @ jnp.log(u) + params["twin"] * jnp.log(u[0])

    model = js.Model(log_density, {"alpha": np.ones(3), "twin": 0.0}, 3, on="simplex")
    with pytest.warns(js.FitWarning, match=r"Not identified.*alpha\[0\], twin\."):
        fit = js.fit_likelihood(model, U)
    alpha = js.baselines.dirichlet_mle(U) + 1
    assert fit.theta[0] + fit.theta[3] == pytest.approx(alpha[0], rel=0.03)
    assert np.isinf(fit.cov.diagonal()).tolist() == [True, False, False, True]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (U * (U > 0.01), {}, r"zero in row \d+, part 0, which has no limit.*limits='smallest'"),
        (U, {"counts": True}, "integer counts.* row 0, part 0"),
        (COUNTS, {"counts": True, "limits": 1}, "not for counts"),
        (COUNTS.where(COUNTS != 7), {}, "missing"),
        (U, {"counts": "yes"}, "counts must be"),
        (U, {"tolerance": 0}, "tolerance must be"),
        (U, {"ridge": -1}, "ridge must be"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(ValueError, match=message):
        js.fit_likelihood(DIRICHLET, data, **options)


def test_an_improper_fit_has_no_likelihood():
    with pytest.raises(ValueError, match=r"cannot be normalised.*beta.*fit_likelihood"):
        js.log_likelihood(DIRICHLET, U, params={"alpha": [-0.1, 1, 1]})
