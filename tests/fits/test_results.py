import pickle

import anndata
import biom
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse, stats

import jaxscore as js
from tests.cases import read_input
from tests.helpers import BETA, assert_close, dirichlet_rows, errors, pairwise

MODEL, U, PARTS = pairwise(4).fix(beta=BETA), read_input("tilted"), ["iron", "zinc", "lead", "rest"]


@pytest.fixture(scope="module")
def fit():
    return js.fit(MODEL, pd.DataFrame(U, columns=PARTS))


@pytest.mark.filterwarnings("ignore:These data are counts")
def test_the_papers_table(real_data):
    table = pd.read_csv(real_data / "helminth_92.csv")
    model = pairwise(5).fix(b=0, beta=[-0.8, -0.85, 0, -0.2, 0])
    fit = js.fit(model, table, weight=lambda z: js.weights.minimum(0.01)(z))
    estimates = [
        -127480,
        14068.4,
        1782.26,
        -240.077,
        -8191.17,
        -8.00268,
        374.694,
        -46.6387,
        9.02763,
        -39.2089,
    ]
    ratios = [-5.39, 1.49, 2.41, -0.4, -2.17, -0.0505, 1.78, -2.23, 0.758, -2.06]
    assert [float(f"{x:.6g}") for x in fit.theta] == estimates
    assert [float(f"{x:.3g}") for x in fit.theta / errors(fit)] == ratios
    assert "36 of 92 rows" in str(fit)
    assert "A[TM7, Actinobacteria]" in str(fit)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda u: pl.DataFrame(u, schema=PARTS),
        lambda u: anndata.AnnData(sparse.csr_matrix(u), var=pd.DataFrame(index=PARTS)),
        lambda u: biom.Table(u.T, PARTS, [f"s{i}" for i in range(len(u))]),
        lambda u: pd.DataFrame(u, columns=PARTS).astype(pd.SparseDtype(float, 0)),
    ],
)
def test_other_tables_give_the_same_named_fit(fit, wrap):
    other = js.fit(MODEL, wrap(U))
    assert other.labels == fit.labels
    assert_close(other.theta, fit.theta, 1e-12)


def test_labels_follow_the_parts_that_a_term_really_uses():
    def density(params, u):
        return params["late"] @ u[1:] + params["powers"] @ (u[0] ** np.arange(2, 5))

    model = js.Model(density, {"late": np.zeros(3), "powers": np.zeros(3)}, 4, on="simplex")
    labels = js.fit(model, pd.DataFrame(U, columns=PARTS)).labels
    assert labels == (
        "late[zinc]",
        "late[lead]",
        "late[rest]",
        "powers[0]",
        "powers[1]",
        "powers[2]",
    )


def test_errors_are_shaped_like_the_declaration(fit):
    assert fit.stderr["A"][2, 0] == fit.stderr["A"][0, 2] == errors(fit)[2]
    assert fit.params["beta"].tolist() == BETA
    assert not fit.stderr["beta"].any()


def test_an_implied_entry_has_the_error_of_its_sum():
    fit = js.fit(js.models.bingham(3), read_input("directions"))
    assert_close(fit.stderr["A"][2, 2], fit.contrast({"A[0, 0]": 1, "A[1, 1]": 1}).stderr[0], 1e-12)


def test_intervals_and_tests_agree_with_scipy(fit):
    lower, upper = fit.confint(0.9)
    expected = stats.norm(fit.params["b"], fit.stderr["b"]).interval(0.9)
    np.testing.assert_allclose([lower["b"], upper["b"]], expected)
    single = fit.wald("A[iron,lead]")
    assert_close(single.pvalue, fit.to_frame().loc["A[iron, lead]", "p"], 1e-10)
    gap = fit.theta[6:] - 1
    statistic = gap @ np.linalg.solve(fit.cov[6:, 6:], gap)
    assert fit.wald("b", 1) == pytest.approx((statistic, 3, stats.chi2(3).sf(statistic)))


def test_bad_contrasts(fit):
    with pytest.raises(ValueError, match="Unknown free parameter 'beta'"):
        fit.wald("beta")
    with pytest.raises(ValueError, match="singular"):
        fit.wald(["b", "b[0]"])
    with pytest.raises(ValueError, match="each of the 9"):
        fit.contrast([1, 2])


def test_contrasts_work_without_the_full_covariance(fit):
    bare = js.fit(MODEL, U, stderr=False)
    assert bare.cov is bare.stderr is None
    assert_close(bare.contrast("b").cov, fit.cov[6:, 6:], 1e-10)
    with pytest.raises(ValueError, match="stderr=True"):
        bare.confint()
    assert_close(pickle.loads(pickle.dumps(bare)).theta, bare.theta, 0)


def test_intervals_cover():
    model, truth = js.models.dirichlet(4), np.array([-0.5, 0, 1, 2])
    samples = np.random.default_rng(0).dirichlet(truth + 1, (150, 1000))
    ends = [js.fit(model, u, weight=js.weights.minimum(0.1)).confint() for u in samples]
    assert (
        0.92
        < np.mean([(low["beta"] < truth) & (truth < high["beta"]) for low, high in ends])
        < 0.98
    )


def test_a_fit_keeps_its_function_as_it_was(tmp_path):
    settings = {"power": 1}

    def log_density(params, u):
        return params["tilt"] * u[0] ** settings["power"]

    model, u = js.Model(log_density, {"tilt": 0.0}, 3, on="simplex"), dirichlet_rows(200, [2, 1, 1])
    fit = js.fit(model, u)
    before = js.diagnostics.check_fit(fit, u, n=50).simulated
    settings["power"] = 2
    np.testing.assert_array_equal(js.diagnostics.check_fit(fit, u, n=50).simulated, before)
    fit.save(tmp_path / "fit.npz")
    with pytest.raises(ValueError, match="not the model that was fitted"):
        js.load(tmp_path / "fit.npz", model)
