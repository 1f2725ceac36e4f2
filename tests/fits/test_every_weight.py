"""Every kind of weight, in every estimator that takes one, on the bench, and in a file."""

import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
from scipy import stats

import jaxscore as js
from jaxscore.weights import combine, inside, matrix, minimum, none, per_part, product
from tests.core.test_own_metrics import covariance_of, knee
from tests.fits.test_every_estimator import DIRICHLET, U, numbers, run
from tests.helpers import assert_close, dirichlet_rows, errors

matplotlib.use("Agg")

WEIGHTED = ["fit_robust", "posterior", "fit_censored", "fit_path", "declared regress"]
CLR = {
    "per_part": per_part(jnp.square),
    "matrix": matrix(lambda u: covariance_of(u) @ covariance_of(u)),
}
RARE = dirichlet_rows(1000, [0.3, 1, 2, 5])


@pytest.mark.parametrize("kind", CLR)
@pytest.mark.parametrize("name", WEIGHTED)
def test_the_log_ratio_geometry_can_be_spelt_in_every_estimator(name, kind):
    spelt, named = (
        run(name, DIRICHLET, U, weight=CLR[kind]),
        run(name, DIRICHLET, U, geometry="clr"),
    )
    assert_close(numbers(spelt[0]), numbers(named[0]), 1e-5)
    assert spelt[1] == named[1]


@pytest.mark.parametrize("name", WEIGHTED)
def test_a_combination_agrees_with_its_weights_in_every_estimator(name):
    both, _ = run(name, DIRICHLET, U, weight=combine(CLR["per_part"], product()))
    first, _ = run(name, DIRICHLET, U, geometry="clr")
    scale = errors(js.fit(DIRICHLET, U, geometry="clr")).max()
    assert 1e-3 * scale < np.abs(both.theta - first.theta).max() < 3 * scale


def test_factorial_moments_refuse_them_by_name():
    with pytest.raises(ValueError, match=r"only scalar weights.*method='posterior'"):
        run("moments", DIRICHLET, U, weight=CLR["per_part"])


def test_weights_multiply():
    z = jnp.array([0.6, 0.8])
    assert (np.float64(2) * minimum() * product() * jnp.sum)(z) == pytest.approx(
        2 * 0.36 * 0.48**2 * 1.4
    )
    assert repr(combine(minimum(0.1), per_part(knee)) * product()) == (
        "combine(minimum(cap=0.1) * product(), per_part(knee) * product())"
    )
    with pytest.raises(ValueError, match="positive number"):
        minimum() * -1


@pytest.mark.parametrize("weight", ["auto", combine(minimum(0.1), 2 * product() * minimum())])
def test_a_weight_of_built_in_pieces_is_saved(weight, tmp_path):
    fit = js.fit(DIRICHLET, RARE, weight=weight)
    fit.save(tmp_path / "fit.npz")
    loaded = js.load(tmp_path / "fit.npz")
    again = js.fit(DIRICHLET, RARE, weight=loaded.weight, geometry=loaded.geometry)
    assert_close(again.theta, fit.theta, 1e-10)


def test_a_weight_for_a_support_is_saved_with_its_model(tmp_path):
    model, u = DIRICHLET.restrict(lambda z: z[3] ** 2 - 0.2), RARE[RARE[:, 3] > 0.2]
    fit = js.fit(model, u, weight=inside(model, 0.1, faces=minimum(0.1)))
    fit.save(tmp_path / "fit.npz")
    weight = js.load(tmp_path / "fit.npz", model=model).weight
    assert_close(js.fit(model, u, weight=weight).theta, fit.theta, 1e-10)


def test_a_users_function_is_named_in_the_file_and_given_again(tmp_path):
    fit = js.fit(DIRICHLET, RARE, weight=per_part(knee))
    fit.save(tmp_path / "fit.npz")
    loaded = js.load(tmp_path / "fit.npz")
    assert "per_part(knee)" in str(loaded)
    assert_close(loaded.cov, fit.cov, 0)
    assert js.load(tmp_path / "fit.npz", weight=fit.weight).weight == fit.weight


def test_kinds_and_geometries_stand_side_by_side():
    candidates = CLR | {"clr": (none(), "clr"), "both": combine(minimum(0.1), per_part(knee))}
    stderr = js.tuning.compare_weights(DIRICHLET, candidates, RARE)["stderr"]
    assert_close(stderr[:2], stderr[2], 1e-8)
    assert stderr[3] < 0.9 * stderr[2]
    truth = {"beta": [-0.7, 0, 1, 4]}
    rmse = js.tuning.simulate_weights(DIRICHLET, candidates, truth, 1000, replicates=4)["rmse"]
    assert_close(rmse[:2], rmse[2], 1e-8)


def test_a_tuned_weight_for_each_part_is_itself_a_weight():
    def family(log_knees, u):
        return u**2 / (u + jnp.exp(log_knees))

    tuned = js.tuning.tune_weight(DIRICHLET, RARE, family, np.zeros(4), steps=30)
    start = js.fit(DIRICHLET, RARE, weight=per_part(lambda u: family(0.0, u)))
    fit = js.fit(DIRICHLET, RARE, weight=tuned)
    assert (errors(fit) < errors(start)).all()
    assert_close(js.fit(DIRICHLET, RARE, weight=2 * tuned).theta, fit.theta, 1e-9)


def test_the_plot_shades_where_the_weight_is_largest():
    figure = js.plots.weight(combine(lambda z: z[2] ** 2, per_part(jnp.square)), RARE[:50, :3])
    drawn = [panel for panel in figure.axes if panel.get_title()]
    assert len(drawn) == 1 + 3
    darkest = drawn[0].collections[0].get_paths()[-1].vertices
    assert darkest[:, 1].min() == pytest.approx(0.9 * np.sqrt(3) / 2, abs=0.01)


def test_efficiency_does_not_depend_on_where_a_direction_points():
    params = {"kappa": js.shapes.Positive(), "mean": js.shapes.UnitVector(3)}
    model = js.Model(lambda p, z: p["kappa"] * p["mean"] @ z, params, 3, on="sphere")
    z = stats.vonmises_fisher([-1, 0, 0], 10).rvs(240, random_state=1)
    assert 0.8 < js.tuning.compare_weights(model, {"none": none()}, z)["efficiency"][0] < 1.2
