import dataclasses
import runpy
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxscore as js
from jaxscore.diagnostics import check_fit

ALPHA = np.array([2.0, 3.0, 7.0])
DIRICHLET, PARAMS = js.models.dirichlet(3), {"beta": ALPHA - 1}
U = np.random.default_rng(0).dirichlet(ALPHA, 400)
COUNTS = np.random.default_rng(1).multinomial(10, U)
FRAME = pd.DataFrame(U, columns=["a", "<b>", "c"])


@pytest.fixture(scope="module")
def fit():
    return dataclasses.replace(js.fit(DIRICHLET, FRAME), params=PARAMS)


def test_proportions_agree_with_the_beta_marginals(fit):
    check = check_fit(fit, 100 * FRAME)
    marginal = stats.beta(ALPHA, ALPHA.sum() - ALPHA)
    assert (check.counts, check.simulated.shape) == ("none", (100_000, 3))
    np.testing.assert_allclose(check.observed, U)
    np.testing.assert_allclose(check.simulated_mean, marginal.mean(), atol=0.002)
    np.testing.assert_allclose(check.simulated_sd, marginal.std(), atol=0.002)
    np.testing.assert_allclose(check.observed_mean, FRAME.mean())
    np.testing.assert_allclose(check.observed_sd, FRAME.std())
    for j, alpha in enumerate(ALPHA):
        exact = stats.kstest(U[:, j], stats.beta(alpha, ALPHA.sum() - alpha).cdf)
        assert check.statistic[j] == pytest.approx(exact.statistic, abs=0.006)
        assert check.pvalue[j] == pytest.approx(stats.kstwo.sf(check.statistic[j], 398))


def test_counts_are_rounded_from_the_draws_of_the_key(fit):
    check = check_fit(fit, COUNTS, n=2000, key=3)
    u = js.sample(DIRICHLET, PARAMS, 2000, key=3)
    np.testing.assert_array_equal(check.simulated, np.round(10 * u) / 10)
    np.testing.assert_array_equal(check_fit(fit, COUNTS, n=2000, key=3, counts="none").simulated, u)


def test_a_fit_to_counts_gets_multinomial_noise(fit):
    check = check_fit(dataclasses.replace(fit, observed="counts"), COUNTS, n=50_000)
    expected = np.sqrt(stats.dirichlet_multinomial(ALPHA, 10).var()) / 10
    np.testing.assert_allclose(check.simulated_sd, expected, rtol=0.015)
    np.testing.assert_allclose(check.simulated.sum(axis=1), 1)


def test_each_draw_borrows_the_total_and_covariates_of_one_row():
    def log_density(params, u, dose):
        return (params["base"] + dose * params["effect"]) @ jnp.log(u)

    model = js.Model(log_density, {"base": jnp.zeros(2), "effect": jnp.zeros(2)}, 2, on="simplex")
    params = {"base": [99, 299], "effect": [800, 0]}  # means of 1/4 and 3/4
    data = [[1, 3]] * 30 + [[750, 251]] * 10
    check = check_fit(model, data, params=params, covariates=[0] * 30 + [1] * 10, n=4000)
    first = check.simulated[:, 0]
    assert (first == 0.25).sum() == 3000
    dosed = first[first != 0.25]
    np.testing.assert_allclose(dosed * 1001, np.round(dosed * 1001))
    assert dosed.mean() == pytest.approx(0.75, abs=0.002)


def test_directions_are_never_counts():
    axes = np.vstack([np.eye(3), -np.eye(3)])
    check = check_fit(js.models.von_mises_fisher(3), axes, params={"eta": [0, 0, 2]}, n=20_000)
    np.testing.assert_array_equal(check.observed, axes)
    np.testing.assert_allclose(check.simulated_mean, [0, 0, 1 / np.tanh(2) - 1 / 2], atol=0.015)


def test_columns_are_matched_by_name(fit):
    check = check_fit(fit, FRAME[["c", "a", "<b>"]], n=100)
    assert check.parts == ("a", "<b>", "c")
    np.testing.assert_allclose(check.observed, U)


def test_batches_give_the_whole_table(fit):
    np.testing.assert_allclose(check_fit(fit, [U[:150], U[150:]], n=100).observed, U)


def test_the_record_is_a_table_and_cannot_change(fit):
    check = check_fit(fit, FRAME, n=100)
    row = check.to_frame().loc["<b>"]
    assert row["observed_mean"] == pytest.approx(U[:, 1].mean())
    assert repr(check).splitlines()[5].split() == ["<b>", *(f"{x:.4g}" for x in row)]
    assert "<th>&lt;b&gt;</th>" in check._repr_html_()
    with pytest.raises(ValueError, match="read-only"):
        check.simulated[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        check.parts = ()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (FRAME.rename(columns={"c": "d"}), {}, "'c', 'd' must be in both"),
        (FRAME[["a", "a", "<b>", "c"]], {}, "'a' must be in both, once"),
        (U.T, {}, "transpose"),
        (-U, {}, "negative"),
        (U[:1], {}, "one row"),
        (U[:0], {}, "no rows"),
        (U, {"n": 1}, "at least 2"),
        (U, {"counts": "rounded"}, "not counts"),
        (COUNTS, {"counts": "round"}, "Did you mean 'rounded'"),
        (U, {"params": PARAMS}, "pass fit.model"),
        (U, {"covariates": np.ones(5)}, "covariates has 5 rows"),
    ],
)
def test_bad_input(fit, data, options, message):
    with pytest.raises(ValueError, match=message):
        check_fit(fit, data, **options)


def test_a_model_and_parameters_are_needed(fit):
    for first, message in [
        (DIRICHLET, "Give params="),
        (PARAMS, "not dict"),
        (dataclasses.replace(fit, model=None), "model=model"),
    ]:
        with pytest.raises(ValueError, match=message):
            check_fit(first, U)


@pytest.mark.filterwarnings("ignore:These data are counts:jaxscore.FitWarning")
def test_the_example_reproduces_the_paper(real_data, tmp_path):
    pytest.importorskip("matplotlib").use("Agg")
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "microbiome.py"))
    tables = example["analyse"](real_data / "helminth_92.csv", tmp_path / "out")
    estimates = [-127480, 14068.4, 1782.26, -240.077, -8191.17]
    estimates += [-8.00268, 374.694, -46.6387, 9.02763, -39.2089]
    np.testing.assert_allclose(tables["estimates"]["estimate"], estimates, rtol=1e-5)
    # The paper gives two digits, from another 100000 draws.
    for name, published in [
        ("hybrid", [0.12, 0.085, 0.064, 0.15, 0.063]),
        ("Dirichlet", [0.056, 0.45, 0.48, 0.44, 0.45]),
    ]:
        np.testing.assert_allclose(tables["tests"][name, "statistic"], published, atol=0.01)
    spreads = [float(f"{sd:.1g}") for sd in tables["moments"]["sd", "Dirichlet"]]
    assert spreads == [0.001, 0.002, 0.01, 0.01, 0.02]
    assert (tmp_path / "out" / "microbiome.png").is_file()
