"""Whole modules as parameters, and stopping them by held-out rows."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy.stats import vonmises_fisher

import jaxscore as js

Z, HELD_OUT = np.split(vonmises_fisher([0, 0, 1], 4).rvs(360, random_state=0), [60])
ADAM = optax.adam(0.05)


def energy(params, z):
    return params["net"](z)


NET = eqx.nn.MLP(3, "scalar", 6, 1, activation=jnp.tanh, key=jax.random.key(0))
MODEL = js.Model(energy, {"net": NET}, 3, on="sphere")


def held_out(params):
    with jax.enable_x64(True):
        return float(js.objective(MODEL, params, HELD_OUT))


@pytest.fixture(scope="module")
def stopped():
    return js.fit(MODEL, Z, solver=ADAM, validation=HELD_OUT)


def test_validation_stops_at_the_best_step_and_no_warning_asks_for_more(stopped):
    assert stopped.converged
    assert stopped.iterations < 500
    assert stopped.cov is None
    for steps in (10, 30, 1000):
        with pytest.warns(js.FitWarning) as caught:
            plain = js.fit(MODEL, Z, solver=ADAM, max_steps=steps, stderr=False)
        advice = " ".join(str(one.message) for one in caught)
        assert "max_steps" not in advice
        assert "validation=" in advice
        assert held_out(stopped.params) <= held_out(plain.params)
    assert held_out(plain.params) > held_out(stopped.params) + 1


def test_lbfgs_stops_too_and_a_run_that_is_cut_short_says_so(stopped):
    assert held_out(js.fit(MODEL, Z, validation=HELD_OUT).params) < 0.8 * held_out(stopped.params)
    with pytest.warns(js.FitWarning, match="still falling after 3 steps"):
        assert not js.fit(MODEL, Z, solver=ADAM, validation=HELD_OUT, max_steps=3).converged


def test_the_estimate_is_a_module_and_survives_its_file(stopped, tmp_path):
    assert len(stopped.theta) == 31
    stopped.save(tmp_path / "net.npz")
    loaded = js.load(tmp_path / "net.npz", model=MODEL).params["net"]
    assert loaded.activation is NET.activation
    assert loaded(Z[0]) == stopped.params["net"](Z[0]) != NET(Z[0])
    assert js.load(tmp_path / "net.npz").to_frame().equals(stopped.to_frame())


def test_cross_validation_takes_the_optimiser_and_solves_an_affine_rival_exactly():
    linear, options = js.models.von_mises_fisher(3), {"solver": ADAM, "max_steps": 1, "folds": 2}
    with pytest.warns(js.FitWarning, match="'net': The optimiser stopped after 1 steps"):
        table = js.cross_validate({"net": MODEL, "linear": linear}, Z, **options)
    assert_allclose(table["objective"][1], js.cross_validate(linear, Z, folds=2)["objective"])
    with pytest.raises(ValueError, match="for score matching"):
        js.cross_validate(linear, Z, method="likelihood", **options)


@pytest.mark.parametrize(
    ("model", "rows", "complaint"),
    [
        (MODEL, 2 * HELD_OUT, "In validation: .*row 0 has length 2"),
        (MODEL, HELD_OUT[:, :2], "In validation: data has 2 columns"),
        (MODEL, HELD_OUT[:0], "In validation: data has no rows"),
        (js.models.von_mises_fisher(3), HELD_OUT, "an affine model is solved exactly"),
    ],
)
def test_bad_validation_rows_are_refused(model, rows, complaint):
    with pytest.raises(ValueError, match=complaint):
        js.fit(model, Z, validation=rows)


def test_validation_rows_bring_their_covariates():
    model = js.Model(lambda p, z, x: jnp.exp(p["b"] * x) * z[2], {"b": 0.0}, 3, on="sphere")
    with pytest.raises(ValueError, match=r"validation=\(rows, covariates\)"):
        js.fit(model, Z, covariates=np.ones(60), validation=HELD_OUT)
    fit = js.fit(model, Z, covariates=np.ones(60), validation=(HELD_OUT, np.ones(300)))
    assert np.exp(fit.params["b"]) == pytest.approx(4, abs=1)


def test_the_settings_of_a_module_are_not_parameters():
    layers = [eqx.nn.Linear(3, 2, key=jax.random.key(0)), eqx.nn.Dropout(0.1, inference=True)]
    model = js.Model(energy, {"net": eqx.nn.Sequential(layers), "scale": 1.0}, 3, on="sphere")
    assert len(model.names) == 6 + 2 + 1
    assert model.unpack(np.zeros(9))["net"].layers[1].p == 0.1


def test_the_state_of_a_flax_module_is_not_estimated():
    nnx = pytest.importorskip("flax.nnx")

    class Energy(nnx.Module):
        def __init__(self, rngs):
            self.norm = nnx.BatchNorm(3, use_running_average=True, use_bias=False, rngs=rngs)
            self.dropout = nnx.Dropout(0.1, deterministic=True, rngs=rngs)

        def __call__(self, z):
            return self.dropout(self.norm(z[None])).sum()

    fit = js.fit(js.Model(energy, {"net": Energy(nnx.Rngs(0))}, 3, on="sphere"), Z)
    assert_allclose(fit.theta, js.fit(js.models.von_mises_fisher(3), Z).theta, rtol=1e-4)
    assert_allclose(fit.confint()[1]["net"].norm.var[...], 1)
