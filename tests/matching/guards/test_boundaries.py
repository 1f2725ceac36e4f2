"""Boundary terms that the form of a declaration hides, and singularities inside the domain."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from jaxscore._matching.guards import rows
from tests.helpers import dirichlet_rows
from tests.matching.guards.cases import assert_right_and_quiet, distance, powers, tilted

ALPHA, NONE = np.array([0.6, 0.7, 3]), js.weights.none()
U = dirichlet_rows(5000, ALPHA)
SHIFTED = js.Model(
    lambda p, u: p["b"] @ jnp.log(u + p["shift"]), {"b": np.zeros(3), "shift": 0.0}, 3, on="simplex"
)


@pytest.mark.parametrize("shift", [1e-8, 1e-13, -1e-9, -0.05])
def test_auto_fits_a_logarithm_that_is_softened_or_undefined_on_the_faces(shift):
    u = U if shift > 0 else -shift + (1 + 3 * shift) * U
    assert_right_and_quiet(js.fit(SHIFTED.fix(shift=shift), u), ALPHA - 1)


@pytest.mark.parametrize("n", [100, 5000])
@pytest.mark.parametrize("weight", [NONE, js.weights.minimum(1e-6)])
def test_a_weight_that_vanishes_below_the_data_is_reported(weight, n):
    with pytest.warns(js.FitWarning, match="only below the smallest rows"):
        js.fit(SHIFTED.fix(shift=1e-8), U[:n], weight=weight)


def test_a_softened_logarithm_of_two_parts():
    def density(params, u):
        return np.array([1, -0.8, -0.8]) @ jnp.log(u) + params["a"] * jnp.log(u[1] + u[2] + 1e-9)

    model, u = js.Model(density, {"a": 0.0}, 3, on="simplex"), dirichlet_rows(300, [2, 0.2, 0.2])
    assert_right_and_quiet(js.fit(model, u), 0)
    with pytest.warns(js.FitWarning, match="vanish together"):
        js.fit(model, u, weight=NONE)


def test_a_free_exponent_that_is_harmless_at_its_start():
    def density(params, u):
        return np.array([-0.7, 1, 2]) @ jnp.log(u) + params["t"] * u[0] ** jnp.exp(params["a"])

    model = js.Model(density, {"a": 1.0, "t": -1.0}, 3, on="simplex")
    u, truth = tilted(3000, [0.3, 2, 3], lambda u: -4 * u[:, 0] ** 0.3), [np.log(0.3), -4]
    assert_right_and_quiet(js.fit(model, u), truth)
    near = js.Model(density, {"a": 0.0, "t": -4.0}, 3, on="simplex")
    with pytest.warns(js.FitWarning, match="boundary term at zero in part 0"):
        assert distance(js.fit(near, u, weight=NONE, starts=1), truth) > 5


def test_a_singularity_on_the_sphere():
    model = powers(lambda z: jnp.log(z**2), on="sphere")
    z = np.sqrt(U) * np.random.default_rng(0).choice([-1, 1], U.shape)
    assert_right_and_quiet(js.fit(model, z), ALPHA - 0.5)
    with pytest.warns(js.FitWarning, match="singularity near"):
        assert distance(js.fit(model, z, weight=NONE), ALPHA - 0.5) > 5


def test_counts_under_a_log_ratio_model_are_reported():
    log_ratios = np.random.default_rng(0).normal(size=(5000, 3)) * 0.3
    u = np.exp(log_ratios) / np.exp(log_ratios).sum(axis=1, keepdims=True)
    model = js.models.aitchison(3)
    assert not js.fit(model, u).notes
    with pytest.warns(js.FitWarning, match="multinomial bias"):
        js.fit(model, np.random.default_rng(1).multinomial(100, u))


@pytest.mark.filterwarnings("ignore::jaxscore.FitWarning")
def test_one_pass_over_many_rows_finds_what_two_do(monkeypatch):
    u = dirichlet_rows(2 * rows._MANY_ROWS, [2, 3, 4])
    u[-5, 1] = 0
    with pytest.raises(ValueError, match=f"no finite limit at the zeros in row {len(u) - 5}"):
        js.fit(js.models.aitchison(3), u)
    model, weight = js.models.ppi(3, beta=1), js.weights.minimum()
    assert js.fit(model, u, weight=weight).n_used == len(u) - 1
    monkeypatch.setattr("jaxscore._matching.guards.probe._WORTH_COMPILING", 0)
    u[::2, 0] = 0
    assert js.fit(model, u).n_used == len(u)


def test_a_flux_that_changes_sign_near_a_face_is_no_boundary_term():
    """That of a normal log-ratio is u (log u - mean), and its order is measured at u = 1e-9."""

    def density(params, u):
        return -params["k"] * (jnp.log(u[0] / u[1]) - params["mean"]) ** 2 / 2 - jnp.log(u).sum()

    model = js.Model(density, {"k": 1.0, "mean": 0.0}, 2, on="simplex").fix(mean=-20.6)
    u = np.exp(np.column_stack([np.random.default_rng(0).normal(-20.6, 1, 500), np.zeros(500)]))
    assert_right_and_quiet(js.fit(model, u, weight=NONE, geometry="clr"), 1)


def test_bounded_terms_in_a_log_ratio_leave_no_boundary_term_and_a_proper_density():
    def density(params, u):
        ratio = jnp.log(u[0] / u[1])
        return params["a"] * jnp.exp(-(ratio**2)) + 2 * jnp.sin(ratio)

    def log_factor(u):
        return 2 * np.sin(np.log(u[:, 0] / u[:, 1]))

    model = js.Model(density, {"a": 0.0}, 5, on="simplex")
    assert_right_and_quiet(js.fit(model, tilted(1000, [1] * 5, log_factor)), 0)
