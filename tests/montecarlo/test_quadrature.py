"""log Z with no draws, against closed forms from SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxscore as js
from jaxscore._fits.result.fit import fitted
from jaxscore._montecarlo.likelihood.exact import quadrature
from jaxscore._regression.varying import centred_normal
from tests.montecarlo import closed_forms as exact
from tests.montecarlo.closed_forms import DIRICHLET, FISHER

MEAN = np.array([0.6, 0, -0.8])


def log_z(model, **params):
    value, error = fitted(model, params).log_normaliser(None, key=0)
    assert error == 0
    return value


def fisher(kappa, p=3):
    order = p / 2 - 1
    return p / 2 * np.log(2 * np.pi) + np.log(special.ive(order, kappa) / kappa**order) + kappa


@pytest.mark.parametrize("alpha", [[1, 2, 3], [2, 0.002, 0.001], [1e5, 3e5, 2e4], [0.02, 5e3, 0.3]])
def test_a_dirichlet_however_concentrated_or_near_the_faces(alpha):
    assert log_z(DIRICHLET, alpha=alpha) == pytest.approx(exact.log_beta(np.array(alpha)), abs=1e-6)


def test_four_parts_and_a_circle():
    alpha = np.array([0.01, 0.5, 2, 40])
    four = js.Model(exact.dirichlet_density, {"alpha": alpha}, 4, on="simplex")
    assert log_z(four, alpha=alpha) == pytest.approx(exact.log_beta(alpha), abs=1e-5)
    circle = js.Model(FISHER.log_density, {"eta": np.zeros(2)}, 2, on="sphere")
    assert log_z(circle, eta=[-30, 40]) == pytest.approx(fisher(50, 2), abs=1e-8)


@pytest.mark.parametrize("kappa", [0.5, 100, 1e7])
def test_a_von_mises_fisher(kappa):
    assert log_z(FISHER, eta=kappa * MEAN) == pytest.approx(fisher(kappa), abs=1e-6)


@pytest.mark.parametrize(("correlation", "sd"), [(0, 1), (0.999, 1), (0.5, 1e-3), (0.9, 20)])
def test_a_logistic_normal_by_quadrature_and_by_its_formula(correlation, sd):
    cov, ratios = sd**2 * np.array([[1, correlation], [correlation, 1]]), np.c_[np.eye(2), [-1, -1]]
    K, mean = ratios.T @ np.linalg.inv(cov) @ ratios, np.array([1, -2, 0]) * sd
    truth = np.log(2 * np.pi) + (np.linalg.slogdet(cov)[1] + mean @ K @ mean) / 2
    for model in js.models.aitchison(3), js.models.logistic_normal(3):
        assert log_z(model, K=K, eta=K @ mean - 1) == pytest.approx(truth, abs=1e-6)
    centred = log_z(centred_normal(3), K=K, mean=mean - mean.mean())
    assert centred == pytest.approx(truth, abs=1e-6)


def test_a_support_of_two_caps_one_of_them_tiny():
    model = FISHER.restrict(lambda z: (z[2] - 0.5) * (z[2] + 0.999))
    for kappa in 3, -20:
        ends = np.exp(kappa * np.array([1, 0.5, -0.999, -1]))
        truth = np.log(2 * np.pi * ends @ [1, -1, 1, -1] / kappa)
        assert log_z(model, eta=[0, 0, kappa]) == pytest.approx(truth, abs=1e-4)


def test_a_row_shows_a_spike_that_the_nodes_miss():
    def spiked(params, z):
        return jnp.logaddexp(0, jnp.log(2 * params["k"]) + params["k"] * (z @ MEAN - 1))

    # The spike has as much mass as the rest of the sphere.
    rows = js.log_likelihood(
        js.Model(spiked, {"k": 1.0}, 3, on="sphere"), [MEAN], params={"k": 1e6}
    )
    assert rows[0] == pytest.approx(np.log((1 + 2e6) / (8 * np.pi)), abs=1e-6)


def test_it_hands_over_to_the_chains_if_it_is_not_yet_accurate(monkeypatch):
    monkeypatch.setattr(quadrature, "_MOST_HALVINGS", 2)
    alpha = np.array([1e4, 3e4, 2e4])
    value, error = fitted(DIRICHLET, {"alpha": alpha}).log_normaliser(None, key=0)
    assert 0 < error < 0.01
    assert value == pytest.approx(exact.log_beta(alpha), abs=0.03)


@pytest.mark.parametrize("p", [2, 768])
def test_the_formulas_on_the_sphere(p, x64):
    axis, area = np.eye(1, p)[0], np.log(2) + p / 2 * np.log(np.pi) - special.gammaln(p / 2)
    of_fisher = jax.jit(js.models.von_mises_fisher(p).log_normaliser)
    for kappa in 0, 0.009, 3, 500:
        truth = area + np.log(special.hyp0f1(p / 2, kappa**2 / 4))
        assert of_fisher({"eta": kappa * axis}) == pytest.approx(truth, abs=1e-10)
    of_watson = jax.jit(js.models.watson(p).log_normaliser)
    for kappa in -1e6, 0.0, 384.0:
        truth = area + np.log(special.hyp1f1(0.5, p / 2, kappa))
        assert of_watson({"kappa": kappa, "axis": axis}) == pytest.approx(truth, abs=1e-10)


def test_the_formula_of_kent(x64):
    for kappa, beta in (2.0, 0.0), (40.0, 15.0), (3.0, 9.0):
        truth = integrate.dblquad(
            lambda z, angle, k=kappa, b=beta: np.exp(k * z + b * (1 - z**2) * np.cos(2 * angle)),
            *(0, 2 * np.pi, -1, 1),
        )[0]
        found = js.models.kent().log_normaliser({"kappa": kappa, "beta": beta})
        assert found == pytest.approx(np.log(truth), abs=1e-8)


def test_rows_of_768_coordinates():
    density = stats.vonmises_fisher(np.ones(768) / 768**0.5, 500)
    z, params = density.rvs(20, random_state=0), {"eta": 500 * density.mu}
    found = js.log_likelihood(js.models.von_mises_fisher(768), z, params=params)
    assert_allclose(found, density.logpdf(z), rtol=1e-11)
