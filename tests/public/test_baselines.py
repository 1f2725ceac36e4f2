import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from jaxscore import baselines
from jaxscore.baselines import dirichlet_mle, dirichlet_moments, dirichlet_multinomial_mle

ALPHAS = [[0.5, 1.7, 541], [0.2] * 4, [0.2, 0.2, 10, 10], [40, 60]]
each_estimator = pytest.mark.parametrize(
    "estimator", [dirichlet_moments, dirichlet_mle, dirichlet_multinomial_mle]
)


def draw_counts(alpha, shape, totals):
    rng = np.random.default_rng(0)
    return rng.multinomial(totals, rng.dirichlet(alpha, shape))


def assert_is_maximum(beta, log_likelihood, start):
    def loss(log_alpha):
        return -log_likelihood(np.exp(log_alpha)).mean()

    best = optimize.minimize(loss, np.log(start), jac="3-point", options={"gtol": 1e-8})
    assert_allclose(beta + 1, np.exp(best.x), rtol=1e-5)
    assert loss(np.log1p(beta)) <= best.fun + 1e-11


@pytest.mark.parametrize("alpha", ALPHAS, ids=str)
def test_dirichlet_mle_maximises_scipys_likelihood(alpha):
    u = np.random.default_rng(0).dirichlet(alpha, 92)
    assert_is_maximum(dirichlet_mle(100 * u), lambda a: stats.dirichlet.logpdf(u.T, a), alpha)


@pytest.mark.parametrize("totals", [2000, np.arange(1, 93) * 5], ids=["equal", "unequal"])
@pytest.mark.parametrize("alpha", ALPHAS, ids=str)
def test_dirichlet_multinomial_mle_maximises_scipys_likelihood(alpha, totals):
    x = draw_counts(alpha, 92, totals)
    assert_is_maximum(
        dirichlet_multinomial_mle(x),
        lambda a: stats.dirichlet_multinomial.logpmf(x, a, x.sum(1)),
        alpha,
    )


def test_a_finite_maximum_is_found_where_the_multinomial_is_a_local_one():
    x = np.array([[500, 500]] * 2 + [[5, 0], [0, 5]] * 6)
    assert_is_maximum(
        dirichlet_multinomial_mle(x),
        lambda a: stats.dirichlet_multinomial.logpmf(x, a, x.sum(1)),
        [1, 1],
    )


def test_moments_match_every_mean_and_the_first_variance():
    x = draw_counts([0.3, 2, 5], 50, 20)
    fitted = stats.dirichlet(dirichlet_moments(x) + 1)
    assert_allclose(fitted.mean(), np.mean(x / 20, 0), rtol=1e-12)
    assert_allclose(fitted.var()[0], np.var(x[:, 0] / 20), rtol=1e-12)


def test_moments_give_the_papers_fit_to_the_microbiome_data(real_data):
    x = np.loadtxt(real_data / "helminth_92.csv", delimiter=",", skiprows=1)
    beta = dirichlet_moments(np.column_stack([x[:, :2], x[:, 2:].sum(1)]))
    assert [round(beta[0], 2), round(beta[1], 2), round(beta[2])] == [-0.5, 0.7, 540]


@each_estimator
def test_a_stack_is_fitted_one_replicate_at_a_time(estimator):
    stack = np.stack([draw_counts(a, 30, 2000) + 1 for a in ([0.3, 1, 2], [9, 9, 9], [2, 5, 300])])
    assert_allclose(estimator(stack), [estimator(pd.DataFrame(x)) for x in stack], rtol=1e-9)


@each_estimator
@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([1, 2], r"one row a sample"),
        ([[1, 2]], r"n, p >= 2"),
        ([["a", 1], ["b", 2]], "a table of numbers"),
        ([[1, 2], [np.nan, 1]], "missing .* in row 1, part 0"),
        ([[1, -2], [1, -1]], r"negative \(-2\) in row 0, part 1"),
        ([[1, 2], [0, 0]], "all zero in row 1"),
        ([[[1, 2], [2, 1]], [[1, 0], [2, 0]]], "in every row: replicate 1, part 1"),
    ],
)
def test_bad_tables_are_refused(estimator, data, message):
    with pytest.raises(ValueError, match=message):
        estimator(data)


@pytest.mark.parametrize(
    ("estimator", "data", "message"),
    [
        (dirichlet_moments, [[0.1, 0.2, 0.7], [1, 7, 2], [3, 3, 24]], "does not vary"),
        (dirichlet_moments, [[1, 0, 0], [0, 1, 2]], "always 0 or 1"),
        (dirichlet_mle, [[1, 2], [0, 3]], "row 1, part 0.*use dirichlet_multinomial_mle"),
        (dirichlet_mle, [[1, 2], [2, 4]], "all but identical"),
        (dirichlet_multinomial_mle, [[1, 2], [3, 0.5]], "row 1, part 1.*not a whole number"),
        (dirichlet_multinomial_mle, [[4, 0], [0, 3]], "all its counts in one part"),
        (dirichlet_multinomial_mle, [[5, 5], [5, 5]], "no overdispersion"),
        (dirichlet_multinomial_mle, [[[1, 9], [9, 1]], [[4, 6], [6, 4]]], "replicate 1.*no overd"),
    ],
)
def test_data_with_no_finite_estimate_are_refused(estimator, data, message):
    with pytest.raises(ValueError, match=message):
        estimator(data)


@pytest.mark.parametrize("estimator", [dirichlet_mle, dirichlet_multinomial_mle])
def test_running_out_of_steps_is_an_error(estimator, monkeypatch):
    monkeypatch.setattr(baselines, "_MAX_STEPS", 1)
    with pytest.raises(ValueError, match="still rising"):
        estimator(draw_counts([2, 3, 4], 30, 2000))
