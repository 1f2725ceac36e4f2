"""Values below a limit, and missing ones, against the beta distributions that a Dirichlet has."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import jaxscore as js
from tests.helpers import errors
from tests.montecarlo import closed_forms as exact
from tests.montecarlo.closed_forms import DIRICHLET

ALPHA, LIMIT = np.array([0.7, 2, 3]), 0.05
U = np.random.default_rng(0).dirichlet(ALPHA, 600)
BELOW = U[:, 0] < LIMIT
TABLE = pd.DataFrame(100 * np.c_[U[:, 0] * ~BELOW, U[:, 1:]], columns=["Hf", "Nb", "Ti"])


def censored_rows(alpha):
    """The first part is independent of the ratio of the others."""
    ratio = stats.beta.logpdf(U[:, 1] / (1 - U[:, 0]), alpha[1], alpha[2])
    below = stats.beta.logcdf(LIMIT, alpha[0], alpha[1:].sum()) + ratio
    return np.where(BELOW, below, exact.dirichlet_rows(alpha, U))


@pytest.mark.slow
def test_the_likelihood_of_a_closed_table():
    fit = js.fit_likelihood(DIRICHLET, TABLE, limits={"Hf": 100 * LIMIT})
    exact.assert_is_the_maximum(fit, censored_rows)
    assert (fit.observed, fit.is_latent) == ("censored", False)
    rows = js.log_likelihood(fit, TABLE, limits=100 * LIMIT)
    assert_allclose(rows, censored_rows(fit.theta), atol=0.07)

    filled = fit.posterior_composition(TABLE, limits=100 * LIMIT).to_numpy()
    marginal = stats.beta(fit.theta[0], fit.theta[1:].sum())
    assert_allclose(filled[BELOW, 0].mean(), marginal.expect(ub=LIMIT, conditional=True), rtol=0.01)
    assert_allclose(filled[~BELOW], U[~BELOW], rtol=1e-12)
    assert_allclose(filled[:, 1] / filled[:, 2], U[:, 1] / U[:, 2], rtol=1e-9)


def test_the_likelihood_of_amounts_with_gaps_and_a_limit_for_each_cell():
    table = [[np.nan, 30, 10], [0, 30, 10], [0, 0, 5], [np.nan, 0, 5], [1, 2, 3.5]]
    limits = [[0, 0, 0], [8, 0, 0], [1, 2, 0], [0, 4, 0], [0, 0, 0]]
    a, b, c = ALPHA
    ratio, gammas = stats.beta.logpdf(0.75, b, c), [stats.gamma(shape) for shape in ALPHA]
    both = integrate.quad(
        lambda g: gammas[0].cdf(g / 5) * gammas[1].cdf(2 * g / 5) * gammas[2].pdf(g), 0, np.inf
    )[0]
    expected = [
        ratio,
        ratio + stats.beta.logcdf(8 / 48, a, b + c),
        np.log(both),
        stats.beta.logcdf(4 / 9, b, c),
        stats.dirichlet.logpdf(np.array([1, 2, 3.5]) / 6.5, ALPHA),
    ]
    rows = js.log_likelihood(DIRICHLET, table, params={"alpha": ALPHA}, limits=limits)
    assert_allclose(rows, expected, atol=0.05)


def test_score_matching_removes_the_bias_of_substitution():
    random = np.random.default_rng(1)
    model, mean, sd = js.models.logistic_normal(3), np.array([-1.5, 0]), np.array([1.5, 0.5])
    u = special.softmax(np.pad(random.normal(mean, sd, (3000, 2)), [(0, 0), (0, 1)]), axis=1)
    truth = [0, *-(sd**-2), *(mean / sd**2 - 1)]
    table = u * (u >= LIMIT)
    table[random.random(3000) < 0.1, 1] = np.nan
    fit = js.fit_censored(model, table, limits=LIMIT)
    substituted = js.fit(model, np.where(u < LIMIT, 0.65 * LIMIT, u))
    assert (np.abs(fit.theta - truth) < 3 * errors(fit)).all()
    assert np.abs((substituted.theta - truth) / errors(substituted)).max() > 4
    assert (errors(fit) < 1.5 * errors(js.fit(model, u))).all()


def test_with_nothing_censored_it_is_fit():
    options = {"geometry": "clr", "groups": np.arange(600) // 3}
    fit, plain = (
        js.fit_censored(DIRICHLET, U, limits=1e-9, **options),
        js.fit(DIRICHLET, U, **options),
    )
    assert_allclose(fit.cov, plain.cov, rtol=1e-8)


def test_every_way_to_give_the_same_limits_gives_the_same_fit():
    least = TABLE["Hf"][~BELOW].min()
    cells = pd.DataFrame(dict.fromkeys(["Ti", "Nb"], np.nan) | {"Hf": np.full(600, least)})
    ways = [least, [least, 1, 1], pd.Series({"Nb": 1, "Hf": least}), cells, "smallest"]
    first, *others = (js.fit_censored(DIRICHLET, TABLE, limits=w, tolerance=1) for w in ways)
    for other in others:
        assert_array_equal(other.theta, first.theta)
    assert "smallest measured value, in part 'Hf'" in others[-1].notes[1]


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (None, "part 'Hf', which has no limit"),
        ({"Nb": 1}, "part 'Hf', which has no limit"),
        (-1, "a limit of -1"),
        ({"hf": 1}, "Unknown part in limits 'hf'"),
        ([1, 2], r"shape \(2,\)"),
        ("least", "Unknown limits"),
    ],
)
def test_bad_limits(limits, message):
    with pytest.raises(ValueError, match=message):
        js.fit_censored(DIRICHLET, TABLE, limits=limits)


def test_a_check_censors_its_draws_as_the_table_was():
    table = TABLE.copy()
    table.iloc[::10, 1] = np.nan
    options = {"limits": {"Hf": 100 * LIMIT}, "n": 20_000}
    right = js.diagnostics.check_fit(DIRICHLET, TABLE, params={"alpha": ALPHA}, **options)
    below = stats.beta.cdf(LIMIT, ALPHA[0], ALPHA[1:].sum())
    assert np.mean(right.simulated[:, 0] == 0) == pytest.approx(below, abs=0.015)
    gaps = js.diagnostics.check_fit(DIRICHLET, table, params={"alpha": ALPHA}, **options)
    assert np.mean(gaps.simulated[:, 1] == 0) == pytest.approx(0.1, abs=0.002)
    assert min(right.pvalue.min(), gaps.pvalue.min()) > 0.01
    wrong = js.diagnostics.check_fit(DIRICHLET, table, params={"alpha": [1.2, 2, 3]}, **options)
    assert wrong.pvalue[0] < 1e-6
