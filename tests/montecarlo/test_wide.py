"""Posterior averaging without matrices, `shrink`, and what follows a fit of many parts."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxscore as js
from jaxscore._base.jax_settings import double_precision
from jaxscore._fits.result.fit import fitted
from jaxscore._matching.guards import propriety
from jaxscore._matching.setup.inputs import Inputs
from jaxscore._montecarlo.latent import rounds
from jaxscore._montecarlo.sampling import families
from tests.helpers import errors, transfers

P, N = 12, 200
NORMAL, CENTRING = js.models.logistic_normal(P), np.eye(P) - 1 / P


def shares(n=N, seed=0, tie=0.9):
    """Log amounts of unit variance, of which only the first two are correlated."""
    logs = np.random.default_rng(seed).normal(size=(n, P))
    logs[:, 1] = tie * logs[:, 0] + (1 - tie**2) ** 0.5 * logs[:, 1]
    return special.softmax(logs + np.linspace(1, -1, P), axis=1)


def counted(u, total=100):
    return np.random.default_rng(1).multinomial(total, u)


def variation(fit, j, k):
    """The variance of log(u_j / u_k)."""
    contrast = np.eye(P)[j] - np.eye(P)[k]
    return contrast @ np.linalg.inv(fit.params["K"] + 1 / P) @ contrast


U = shares()


@pytest.fixture(scope="module")
def shrunk():
    return js.fit_counts(NORMAL, counted(U), shrink=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "rows", "options"),
    [
        (js.fit_counts, counted(U), {"precision": "float32"}),
        (js.fit_censored, np.where(U < 0.01, 0, U), {"limits": 0.01}),
    ],
)
def test_the_root_is_that_of_the_rounds_with_matrices(call, rows, options):
    dense = call(NORMAL, rows, tolerance=0.15, **options)
    wide = call(NORMAL, rows, stderr=False, **options)
    assert wide.cov is None
    assert np.sqrt(np.mean(((wide.theta - dense.theta) / errors(dense)) ** 2)) < 0.25


@pytest.mark.parametrize(
    ("call", "rows", "options"),
    [
        (js.fit, U, {}),
        (js.fit_likelihood, U, {}),
        (js.fit_counts, counted(U, 10**5), {}),
        pytest.param(js.fit_likelihood, counted(U, 10**5), {}, marks=pytest.mark.slow),
        pytest.param(
            js.fit_censored, np.where(U < 0.004, 0, U), {"limits": 0.004}, marks=pytest.mark.slow
        ),
    ],
)
def test_a_share_of_a_covariance_goes_and_the_variances_stay(call, rows, options):
    fit, logs = call(NORMAL, rows, shrink=0.5, **options), np.log(U)
    apart = np.var(logs[:, 4] - logs[:, 7])
    assert variation(fit, 4, 7) == pytest.approx(apart, rel=0.12)
    # Beside a row's typical amount, the tied pair would vary by this much if it were untied.
    untied = np.var(logs - 4 * np.log(np.mean(U**0.25, axis=1, keepdims=True)), axis=0)[:2].sum()
    halfway = (np.var(logs[:, 0] - logs[:, 1]) + untied) / 2
    assert variation(fit, 0, 1) == pytest.approx(halfway, rel=0.2)
    assert (fit.shrink, fit.n, fit.cov, fit.aic) == (0.5, N, None, None)
    assert "shrink: 0.5" in fit.summary()


def test_the_likelihood_of_a_shrunk_fit_is_that_of_the_real_rows():
    fit = js.fit_likelihood(NORMAL, U, shrink=0.5)
    assert fit.log_likelihood == pytest.approx(js.log_likelihood(fit, U).sum())


def test_auto_shrinks_independent_parts_more_than_tied_ones():
    logs = np.random.default_rng(2).normal(size=(N, P))
    tied = special.softmax(logs @ np.random.default_rng(3).normal(size=(P, P)) / 3, axis=1)
    chosen = [
        js.fit_counts(NORMAL, counted(u, 10**4), shrink="auto") for u in (shares(tie=0), tied)
    ]
    assert chosen[0].shrink > 0.4
    assert chosen[1].shrink < 0.05
    assert "chosen on held-out rows" in chosen[0].notes[0]


def with_an_effect(params, u, x):
    """In additive log-ratios, with a mean that follows x."""
    y = jnp.log(u[:-1] / u[-1]) - params["mean"] - x * params["effect"]
    return -y @ params["precision"] @ y / 2 - jnp.log(u).sum()


@pytest.mark.slow
def test_a_users_function_keeps_the_effect_of_a_covariate_when_it_is_shrunk():
    x, effect = np.arange(N) % 2.0, np.eye(P)[3] * 2
    u = special.softmax(np.log(U) + np.outer(x, effect), axis=1)
    params = {"mean": np.zeros(P - 1), "effect": np.zeros(P - 1)}
    params["precision"] = js.Symmetric(P - 1, start=np.eye(P - 1))
    model = js.Model(with_an_effect, params, P, on="simplex")
    fit = js.fit_counts(model, counted(u, 1000), covariates=x, shrink=0.5)
    y = np.log(u[:, :-1] / u[:, -1:])
    assert_allclose(fit.params["effect"], y[x == 1].mean(0) - y[x == 0].mean(0), atol=0.15)


def test_the_host_hears_of_blocks_and_not_of_rounds(shrunk, monkeypatch, capfd):
    counts = []
    for block in (10, 30):
        monkeypatch.setattr("jaxscore._montecarlo.wide.averaging.BLOCK", block)
        with transfers(monkeypatch, capfd) as found:
            js.fit_counts(NORMAL, counted(U), shrink=0.5, max_steps=3 * block)
        counts += found
    assert counts[0] == counts[1]


def test_a_wide_fit_is_printed_briefly_and_saved_whole(shrunk, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxscore._fits.result.fit._ROWS_SHOWN", 20)
    shrunk.save(tmp_path / "fit.npz")
    loaded = js.load(tmp_path / "fit.npz")
    assert str(loaded) == str(shrunk)
    assert "12 x 12" in str(loaded)
    assert "K[0, 1]" not in str(loaded)
    assert "K[0, 1]" in loaded.summary()
    assert_allclose(loaded.params["K"], shrunk.params["K"])


def test_the_check_has_rank_correlations(shrunk):
    check = js.diagnostics.check_fit(shrunk, counted(U), n=4000)
    assert_allclose(check.observed_correlation, stats.spearmanr(check.observed).statistic)
    assert_allclose(check.simulated_correlation, stats.spearmanr(check.simulated).statistic)
    assert len(js.plots.margins(check).axes) == 3
    assert len(js.plots.correlations(check).axes[2].collections[0].get_offsets()) == 66


def test_a_hundred_parts_have_the_likelihood_and_the_means_of_the_closed_form():
    random = np.random.default_rng(0)
    alpha = np.exp(random.normal(-0.5, 0.7, 100))
    counts = random.multinomial(2000, random.dirichlet(alpha, 20))
    model, params = js.models.dirichlet(100), {"beta": alpha - 1}
    gaps = js.log_likelihood(model, counts, params=params)
    gaps -= stats.dirichlet_multinomial.logpmf(counts, alpha, 2000)
    assert np.sqrt(np.mean(gaps**2)) < 0.3

    density = fitted(model, params)
    with double_precision():
        inputs = Inputs.plain(counts)
        means = density.posterior_means(density.observe(inputs, density.reading), 0)
    assert np.abs(np.log(means / (counts + alpha) * (2000 + alpha.sum()))).mean() < 0.05


def test_a_quadratic_of_many_parts_is_read_from_derivatives(shrunk, monkeypatch):
    by_values = js.sample(NORMAL, shrunk.params, 50, key=0, method="exact")
    monkeypatch.setattr(families, "MOST_PARTS", P - 1)
    by_derivatives = js.sample(NORMAL, shrunk.params, 50, key=0, method="exact")
    assert_allclose(by_derivatives, by_values, rtol=1e-5)


def test_an_indefinite_form_of_many_parts_is_found(monkeypatch):
    monkeypatch.setattr(propriety, "MOST_PARTS", P - 1)
    pair = np.eye(P)[0] - np.eye(P)[1]
    is_free = np.outer(np.arange(P) >= P - 2, np.arange(P) >= P - 2)
    js.fit(NORMAL.fix(K=np.where(is_free, np.nan, CENTRING)), U)
    with pytest.warns(js.FitWarning, match="indefinite"):
        js.fit(NORMAL.fix(K=np.where(is_free, np.nan, CENTRING - 0.6 * np.outer(pair, pair))), U)


@pytest.mark.parametrize("call", [js.fit, js.fit_counts, js.fit_censored, js.fit_likelihood])
@pytest.mark.parametrize("shrink", [1, -0.1, "some", np.nan, True])
def test_a_share_that_is_none_is_refused(call, shrink):
    with pytest.raises(ValueError, match="a share from 0 to below 1"):
        call(NORMAL, counted(U), shrink=shrink)


def test_errors_of_a_shrunk_fit_are_refused():
    with pytest.raises(ValueError, match="has no standard errors"):
        js.fit(NORMAL, U, shrink=0.1, stderr=True)


def test_matrices_that_could_not_be_held_are_refused_at_once(monkeypatch):
    monkeypatch.setattr(rounds, "available_bytes", lambda _: 10**5)
    with pytest.raises(ValueError, match=r"77 parameters and 200 rows need .* fit_counts with shr"):
        js.fit_likelihood(NORMAL, counted(U))


def test_rounds_that_run_away_are_an_error(monkeypatch):
    monkeypatch.setattr("jaxscore._montecarlo.wide.run._RUNAWAY", 1e-3)
    for shrink in (0.5, "auto"):
        with pytest.raises(ValueError, match=r"Use models\.logistic_normal") as caught:
            js.fit_counts(NORMAL, counted(U), shrink=shrink)
        assert caught.value.kind == "not_a_density"
