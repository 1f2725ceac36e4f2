import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import jaxscore as js
from tests.helpers import assert_close, errors
from tests.regression.cases import EFFECT, clr, counted, estimates, study


def test_exact_rows_give_least_squares_on_centred_log_ratios():
    table, metadata = study(30)
    weights = np.linspace(1, 3, 30)
    fit = js.regress(table, "diet * age", metadata, sample_weight=weights)
    fat, age = metadata["diet"] == "fat", metadata["age"]
    design, root = np.column_stack([np.ones(30), fat, age, fat * age]), np.sqrt(weights)[:, None]
    expected = np.linalg.lstsq(root * design, root * clr(table))[0]
    for column, row in zip(
        ["Intercept", "diet[T.fat]", "age", "diet[T.fat]:age"], expected, strict=True
    ):
        assert_close(estimates(fit, column), row, 1e-7)
    assert_close(fit.params["mean:age"], expected[2], 1e-7)


def test_two_arms_have_welchs_errors_and_pairs_have_the_paired_interval():
    table, metadata = study(12)
    control, fat = clr(table)[::2], clr(table)[1::2]
    unpaired = js.regress(table[1:], "diet", metadata).to_frame().loc["diet[T.fat]"]
    assert_close(unpaired["stderr"], np.hypot(stats.sem(control[1:]), stats.sem(fat)), 1e-7)
    paired = js.regress(table, "diet", metadata, groups="subject").to_frame(0.9).loc["diet[T.fat]"]
    lower, upper = stats.ttest_rel(fat, control).confidence_interval(0.9)
    assert_close(paired[["lower", "upper"]].T, [lower, upper], 1e-7)


def test_the_jackknife_is_that_of_refits():
    table, metadata = study(9)
    fit = js.regress(table, "diet + age", metadata, stderr="jackknife")
    refits = [js.regress(table.drop(i), "diet + age", metadata).theta for i in table.index]
    assert_close(fit.cov, np.cov(refits, rowvar=False, ddof=0) * 8, 1e-6)


def test_two_parts_agree_with_the_likelihood_by_quadrature():
    random, x = np.random.default_rng(0), np.arange(600) % 2
    first = random.binomial(30, special.expit(random.normal(-4 + 1.5 * x, 1.5)))
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)

    def minus_log_likelihood(theta):
        u = special.expit((theta[0] + theta[1] * x)[:, None] + theta[2] * nodes)
        return -np.log(stats.binom.pmf(first[:, None], 30, u) @ weights).sum()

    best = optimize.minimize(minus_log_likelihood, [-3, 1, 1])
    fit = js.regress(np.column_stack([first, 30 - first]), "x", {"x": x}, reference=1)
    found = fit.to_frame().loc["x"].iloc[0]
    assert (first == 0).mean() > 0.3
    assert found["estimate"] == pytest.approx(best.x[1], abs=0.02)
    assert found["stderr"] == pytest.approx(best.hess_inv[1, 1] ** 0.5, rel=0.1)
    assert fit.params["K"][0, 0] ** -0.5 == pytest.approx(best.x[2], abs=0.04)


@pytest.mark.parametrize("kind", ["counts", "limits", "gaps"])
def test_zeros_do_not_bias_the_effects_as_a_pseudocount_does(kind):
    table, metadata = study(1500, EFFECT[::-1], mean=(0, 0, -1, -5))
    whole = estimates(js.regress(table, "diet", metadata))
    if kind == "counts":
        data, options, added = counted(table, 100), {}, 0.5
    else:
        data, options, added = table.where(table > 0.004, 0), {"limits": 0.004}, 0.002
    naive = estimates(js.regress(data.mask(data == 0, added), "diet", metadata))
    if kind == "gaps":
        data.iloc[::6, 1] = np.nan
    fit = js.regress(data, "diet", metadata, **options)
    assert fit.observed == ("counts" if kind == "counts" else "censored")
    assert np.abs(estimates(fit) - whole).max() < 0.1 < 0.3 < np.abs(naive - whole).max()


@pytest.mark.filterwarnings("ignore::jaxscore.FitWarning")
def test_more_parts_than_rows_and_parts_that_one_arm_or_both_lack():
    random, x = np.random.default_rng(0), np.arange(10) < 4
    counts = random.multinomial(500, special.softmax(random.normal(0, 2, (10, 30)), axis=1))
    counts[:, 0], counts[:, 1] = 0, np.where(x, 0, 40)
    fit = js.regress(counts, "x", {"x": x})
    lacking = fit.to_frame().loc["x[T.True]"].loc["1"]
    assert fit.converged
    assert len(fit.parts) == 29
    assert -15 < lacking["estimate"] < -4
    assert lacking["stderr"] > 0.5
    assert "in none of the rows: '0'" in fit.notes[0]
    assert "Never seen in some category, or in too few rows: part '1'" in fit.notes[1]


def test_a_reference_part_and_a_baseline_change_what_effects_are_relative_to():
    table, metadata = study(20)
    usual = estimates(js.regress(table, "diet", metadata))
    fit = js.regress(table, "diet", metadata, reference="b", baseline={"diet": "fat"})
    assert_close(estimates(fit, "diet[T.control]"), np.delete(usual[1] - usual, 1), 1e-9)
    assert "log of a part over b" in repr(fit)
    assert "diet = fat" in " ".join(repr(fit).split())


def test_mean_compositions_and_their_errors_are_those_of_the_arms():
    table, metadata = study(1200, EFFECT / 2)
    found = js.regress(table, "diet", metadata).predict({"diet": ["control", "fat"]})
    arms = table.groupby(metadata["diet"])
    means, errors = arms.mean().stack().to_numpy(), arms.sem().stack().to_numpy()
    assert (np.abs(found["mean"] - means) < 2 * errors).all()
    assert np.allclose(found["stderr"], errors, rtol=0.2)
    assert ((found["lower"] < means) & (means < found["upper"])).all()
    assert found.index[5] == ("fat", "b")


def test_a_declared_parameter_varies_as_two_separate_fits_do():
    random, x = np.random.default_rng(0), np.arange(400) % 2
    u = np.where(x[:, None], random.dirichlet([4, 2, 3], 400), random.dirichlet([2, 2, 3], 400))
    model, table = (
        js.models.dirichlet(3).fix(beta=[np.nan, np.nan, 2]),
        pd.DataFrame(u, columns=list("abc")),
    )
    fit = js.regress(table, "x", {"x": x}, model=model, geometry="clr")
    control, active = (js.fit(model, u[x == arm], geometry="clr") for arm in (0, 1))
    assert_close(fit.params["beta:x"], active.params["beta"] - control.params["beta"], 1e-9)
    test = fit.test("x", permutations=999)
    assert test.pvalue == 0.001
    assert (test.effects["adjusted"] < 0.05).to_dict() == {("x", "a"): True, ("x", "b"): False}


def test_a_matrix_varies_with_its_structure():
    random, x = np.random.default_rng(0), np.arange(300) % 2
    z = random.normal(size=(300, 3)) * np.where(x[:, None], [3, 1, 1], 1)
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    fit = js.regress(z, "x", {"x": x}, model=js.models.bingham(3))
    effects = fit.test("x", permutations=199).effects.loc["x"]
    assert len(effects) == 6  # the upper triangle, with the implied A[2, 2]
    assert np.trace(fit.params["A:x"]) == pytest.approx(0, abs=1e-12)
    assert effects["estimate"].idxmax() == "A[0, 0]"
    assert effects.loc["A[0, 0]", "adjusted"] < 0.05 < effects.loc["A[1, 2]", "adjusted"]


@pytest.mark.filterwarnings("ignore::jaxscore.FitWarning")
def test_counts_of_a_declared_model_go_through_posterior_averaging():
    random, x = np.random.default_rng(0), np.arange(300) % 2
    u = np.where(x[:, None], random.dirichlet([4, 2, 3], 300), random.dirichlet([2, 2, 3], 300))
    model = js.models.dirichlet(3).fix(beta=[np.nan, np.nan, 2])
    fit = js.regress(random.multinomial(10, u), "x", {"x": x}, model=model, geometry="clr")
    assert fit.is_latent
    assert (np.abs(fit.params["beta"] - [1, 1, 2]) <= 2.5 * fit.stderr["beta"]).all()
    assert (np.abs(fit.params["beta:x"] - [2, 0, 0]) <= 2.5 * fit.stderr["beta:x"]).all()
    assert (fit.test("x", permutations=199).effects["adjusted"] < 0.05).tolist() == [True, False]


def two_arms(n):
    """Dirichlet rows whose first exponent is 1 in one arm and 3 in the other, and their model."""
    random, x = np.random.default_rng(0), np.arange(n) % 2
    u = np.where(x[:, None], random.dirichlet([4, 2, 3], n), random.dirichlet([2, 2, 3], n))
    return u, x, js.models.dirichlet(3).fix(beta=[np.nan, np.nan, 2])


def test_the_likelihood_agrees_with_that_of_scipy():
    u, x, model = two_arms(300)
    fit = js.regress(u, "x", {"x": x}, model=model, likelihood=True)

    def loss(beta, arm):
        return -stats.dirichlet([*(beta + 1), 3]).logpdf(u[x == arm].T).sum()

    control, active = (optimize.minimize(loss, [2, 1], (a,), bounds=[(0, 9)] * 2).x for a in (0, 1))
    assert (np.abs(fit.theta - [*control, *(active - control)]) < 0.3 * errors(fit)).all()
    assert (fit.test("x", permutations=199).effects["adjusted"] < 0.05).tolist() == [True, False]


def test_censored_rows_of_a_declared_model_give_about_what_whole_ones_do():
    u, x, model = two_arms(300)
    options = {"model": model, "geometry": "clr"}
    fit = js.regress(np.where(u < 0.08, 0, u), "x", {"x": x}, limits=0.08, **options)
    assert fit.observed == "censored"
    assert (np.abs(fit.theta - [1, 1, 2, 0]) < 2.5 * errors(fit)).all()
    assert (fit.test("x", permutations=199).effects["adjusted"] < 0.05).tolist() == [True, False]


@pytest.mark.filterwarnings("ignore::jaxscore.FitWarning")
def test_limits_by_cell_follow_their_rows_when_some_are_left_out():
    table, metadata = study(30)
    limits = pd.DataFrame(np.linspace(0.01, 0.05, 120).reshape(30, 4), table.index, table.columns)
    data = table.mask(table < limits, 0)
    expected = js.regress(data[3:], "diet", metadata[3:], limits=limits[3:].to_numpy())
    assert sum("below their limits" in note for note in expected.notes) == 1
    for given in (limits.to_numpy(), limits.iloc[::-1, ::-1]):
        assert_close(js.regress(data, "diet", metadata[3:], limits=given).theta, expected.theta, 0)


def test_a_refusal_names_only_what_regress_takes():
    table, metadata = study(4)
    with pytest.raises(ValueError, match=r"Too few rows.* use the default model") as caught:
        js.regress(table, "diet", metadata, model=js.models.ppi(4), varying="A")
    assert not re.search("ridge|fit_path", str(caught.value))
    assert js.regress(table, "diet", metadata).converged
