"""Fits with constrained shapes, against the same families in their affine form."""

import pickle

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxscore as js
from jaxscore.shapes import Orthonormal, Positive, PositiveDefinite, Probabilities, UnitVector
from tests.helpers import assert_close, dirichlet_rows


def polar(params, z):
    return params["kappa"] * params["mean"] @ z


POLAR = js.Model(polar, {"kappa": Positive(), "mean": UnitVector(3)}, 3, on="sphere")
OPPOSITE = np.array([-1.0, 0, 0])  # to where the model starts
Z = stats.vonmises_fisher(OPPOSITE, 10).rvs(400, random_state=0)
FRAME = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3))).Q


@pytest.fixture(scope="module")
def fit():
    return js.fit(POLAR, Z, starts=1)


@pytest.fixture(scope="module")
def expected():
    def as_polar(params):
        kappa = jnp.linalg.norm(params["eta"])
        return jnp.append(kappa, params["eta"] / kappa)

    return js.fit(js.models.von_mises_fisher(3), Z).derive(as_polar)


def test_a_direction_may_end_opposite_its_start(fit, expected):
    table = fit.to_frame()
    assert list(table.index) == ["kappa", "mean[0]", "mean[1]", "mean[2]"]
    assert fit.cov.shape == (3, 3)
    assert_allclose(table["estimate"], expected.estimate, atol=1e-7)
    assert_allclose(table["stderr"], expected.stderr, rtol=1e-5)
    assert_allclose(fit.stderr["mean"], expected.stderr[1:], rtol=1e-5)
    assert_close(fit.contrast(["kappa", "mean"]).cov, expected.cov, 1e-6)
    assert_allclose(fit.derive(lambda p: p["mean"]).stderr, expected.stderr[1:], rtol=1e-5)
    assert_allclose(fit.model.unpack(fit.theta)["mean"], fit.params["mean"])
    assert_allclose(fit.contrast(fit.names).cov, fit.cov)
    assert fit.confint()[0]["mean"][0] >= -1


def test_rows_that_leave_the_start_no_slope_to_turn_by():
    rescued = js.fit(POLAR, np.vstack([Z, Z * [1, -1, -1]]))
    assert_allclose(rescued.params["mean"], OPPOSITE, atol=1e-7)


def test_a_held_concentration_does_not_trap_a_direction_opposite_the_rows():
    assert_allclose(js.fit(POLAR.fix(kappa=10), Z).params["mean"], OPPOSITE, atol=0.05)


def test_a_wald_test_counts_degrees_of_freedom_and_sees_the_opposite(fit):
    test = fit.wald("mean", OPPOSITE)
    assert test.df == 2
    assert test.statistic == pytest.approx(fit.wald(["mean[1]", "mean[2]"]).statistic, rel=0.01)
    assert fit.wald("mean", -fit.params["mean"]).pvalue < 1e-100
    assert fit.wald(["kappa", "mean"], [10, *OPPOSITE]).df == 3
    with pytest.raises(ValueError, match="some repeat others"):
        fit.wald(["kappa", "kappa"])


def test_files_keep_the_natural_scale_with_or_without_the_model(fit, tmp_path):
    fit.save(tmp_path / "fit.npz")
    bare, whole = js.load(tmp_path / "fit.npz"), js.load(tmp_path / "fit.npz", model=POLAR)
    for loaded in (bare, whole, pickle.loads(pickle.dumps(fit))):
        assert loaded.to_frame().equals(fit.to_frame())
        assert loaded.wald("mean", OPPOSITE) == fit.wald("mean", OPPOSITE)
    assert_allclose(whole.derive(lambda p: p["mean"]).stderr, fit.stderr["mean"])
    plain = js.Model(polar, {"kappa": 1.0, "mean": np.ones(3)}, 3, on="sphere")
    with pytest.raises(ValueError, match="other constraints"):
        js.load(tmp_path / "fit.npz", model=plain)


def test_other_routes_reach_the_same_estimate(fit):
    adam = js.fit(POLAR, Z, solver=optax.adam(optax.cosine_decay_schedule(0.3, 750)))
    assert_allclose(adam.to_frame()["estimate"], fit.to_frame()["estimate"], atol=0.01)
    on_demand = js.fit(POLAR, Z, stderr=False).contrast("mean")
    assert_allclose(on_demand.stderr, fit.stderr["mean"], rtol=1e-5)
    jackknife = js.fit(POLAR, Z, stderr="jackknife", groups=np.arange(400) % 25)
    assert_allclose(jackknife.stderr["mean"][1:], fit.stderr["mean"][1:], rtol=0.4)
    ridged = js.fit(POLAR, Z, ridge=0.1)
    assert ridged.params["kappa"] < fit.params["kappa"]
    assert_allclose(ridged.params["mean"], fit.params["mean"], atol=0.01)


def test_the_likelihood_from_the_opposite_side():
    found = js.fit_likelihood(POLAR, Z, init={"kappa": 3, "mean": -OPPOSITE}, tolerance=0.2)
    mean, kappa = stats.vonmises_fisher.fit(Z)
    assert abs(found.params["kappa"] - kappa) < found.stderr["kappa"]
    assert_allclose(found.params["mean"], mean, atol=0.01)
    assert found.aic / 2 + found.log_likelihood == pytest.approx(3)


def test_a_precision_and_shares_match_the_sample_moments():
    def normal(params, u):
        y = jnp.log(u[:-1] / u[-1]) - jnp.log(params["centre"][:-1] / params["centre"][-1])
        return -y @ params["K"] @ y / 2 - jnp.log(u).sum()

    u = dirichlet_rows(400, [2, 3, 4])
    model = js.Model(
        normal, {"centre": Probabilities(3), "K": PositiveDefinite(2)}, 3, on="simplex"
    )
    found, centre = js.fit(model, u), stats.gmean(u)
    assert_close(found.params["centre"], centre / centre.sum(), 1e-6)
    covariance = np.cov(np.log(u[:, :2] / u[:, 2:]).T, ddof=0)
    assert_close(found.params["K"], np.linalg.inv(covariance), 1e-6)
    linear = js.fit(js.models.logistic_normal(3), u)
    assert_close(found.stderr["K"], linear.stderr["K"][:2, :2], 1e-5)
    assert list(found.to_frame().index[3:]) == ["K[0, 0]", "K[0, 1]", "K[1, 1]"]


def test_a_square_frame_is_tried_on_both_sides_of_the_mirror():
    def by_column(params, z, x):
        return 20 * z @ params["frame"] @ x

    x, mirrored = np.eye(2)[np.arange(200) % 2], np.array([[0.6, 0.8], [0.8, -0.6]])
    z = x @ mirrored + np.random.default_rng(0).normal(0, 20**-0.5, (200, 2))
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    model = js.Model(by_column, {"frame": Orthonormal(2, 2)}, 2, on="sphere")
    assert_allclose(js.fit(model, z, covariates=x).params["frame"], mirrored, atol=0.05)


def test_a_start_from_the_data_sees_the_rows_as_they_weigh():
    seen = []

    def start(z):
        seen.append(z)
        return {"mean": OPPOSITE}

    model = js.Model(
        polar, {"kappa": Positive(), "mean": UnitVector(3)}, 3, on="sphere", start=start
    )
    js.fit(model, Z, sample_weight=np.where(Z[:, 1] > 0, 3, 1))
    share = np.average(Z[:, 1] > 0, weights=np.where(Z[:, 1] > 0, 3, 1))
    assert np.mean(seen[0][:, 1] > 0) == pytest.approx(share, abs=0.01)


def test_a_regression_moves_the_log_of_a_positive_parameter():
    x = np.arange(600) % 2
    z = np.empty((600, 3))
    for level, kappa in enumerate([10, 30]):
        z[x == level] = stats.vonmises_fisher(OPPOSITE, kappa).rvs(300, random_state=level)
    found = js.regress(z, "x", {"x": x}, model=POLAR, varying="kappa")
    table = found.to_frame()
    effect = table.loc["x", "log(kappa)"]
    assert abs(effect["estimate"] - np.log(3)) < 3 * effect["stderr"]
    assert_allclose(table["estimate"].iloc[-3:], found.params["mean"])
    assert_allclose(table["stderr"].iloc[-3:], found.stderr["mean"])
    with pytest.raises(ValueError, match="mean is declared as UnitVector"):
        js.regress(z, "x", {"x": x}, model=POLAR, varying="mean")


def test_kent_from_the_defaults_and_from_its_file(tmp_path):
    z = js.sample(js.models.kent(), {"kappa": 20, "beta": 6, "frame": FRAME}, 500, key=0)
    mean, major, minor = (z @ FRAME).T
    grid = np.random.default_rng(0).normal(size=(3, 400_000))
    grid /= np.linalg.norm(grid, axis=0)
    density = np.exp(20 * grid[0] + 6 * (grid[1] ** 2 - grid[2] ** 2))
    moments = [np.average(x**2, weights=density) for x in grid]
    assert_allclose([np.mean(x**2) for x in (mean, major, minor)], moments, rtol=0.2)

    found = js.fit(js.models.kent(), z)
    signs = np.sign((found.params["frame"] * FRAME).sum(axis=0))
    assert signs[0] == 1
    assert found.wald("frame", FRAME * signs).df == 3
    assert found.wald(["kappa", "beta", "frame"], [20, 6, *(FRAME * signs).flat]).pvalue > 0.01
    found.save(tmp_path / "kent.npz")
    loaded = js.load(tmp_path / "kent.npz")
    assert loaded.summary() == found.summary()
    assert_allclose(loaded.derive(lambda p: p["frame"]).stderr, found.stderr["frame"])


@pytest.mark.parametrize("kappa", [-8, 5])
def test_watson_finds_poles_and_girdles(kappa, tmp_path):
    z = js.sample(js.models.watson(3), {"kappa": kappa, "axis": FRAME[0]}, 400, key=0)
    found = js.fit(js.models.watson(3), z)
    assert abs(found.params["kappa"] - kappa) < 3 * found.stderr["kappa"]
    assert abs(found.params["axis"] @ FRAME[0]) > 0.995
    found.save(tmp_path / "watson.npz")
    assert js.load(tmp_path / "watson.npz").summary() == found.summary()


def test_a_scale_that_goes_to_zero_has_not_converged():
    with pytest.warns(js.FitWarning, match=r"log\(kappa\) ran away"):
        found = js.fit(POLAR.fix(mean=-OPPOSITE), Z, starts=1)
    assert not found.converged
    assert found.iterations < 100
