"""The built-in families that no reference case covers, against their definitions."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxscore as js
from tests.helpers import errors

MEAN, COVARIANCE = np.array([-1.0, 0.5]), np.array([[1.0, 0.3], [0.3, 0.5]])


def test_a_logistic_normal_fit_has_the_mean_and_precision_of_the_log_ratios():
    ratios = np.random.default_rng(0).multivariate_normal(MEAN, COVARIANCE, 300)
    u = special.softmax(np.pad(ratios, [(0, 0), (0, 1)]), axis=1)
    fit = js.fit(js.models.logistic_normal(3), u, geometry="alr", weight=js.weights.none())
    precision = np.linalg.inv(np.cov(ratios.T, bias=True))
    assert_allclose(fit.params["K"][:2, :2], precision, rtol=1e-8)
    assert_allclose(fit.params["eta"][:2] + 1, precision @ ratios.mean(axis=0), rtol=1e-8)
    assert fit.params["eta"].sum() == pytest.approx(-3)


def test_a_power_fit_recovers_draws_made_by_rejection():
    random, K = np.random.default_rng(0), np.array([[3.0, -2, 1], [-2, 4, 0], [1, 0, 2]])
    u = random.dirichlet([1.5, 2, 3], 400_000)
    energy = np.einsum("ni,ij,nj->n", u**0.25, K, u**0.25) / 0.5
    u = u[random.exponential(size=len(u)) > energy - energy.min()]
    fit = js.fit(js.models.power(3, 0.25).fix(beta=[0.5, 1, 2]), u)
    assert (np.abs(fit.theta - fit.model.pack({"K": K})) < 3 * errors(fit)).all()
    assert errors(fit).min() < 0.5


@pytest.mark.parametrize("a", [0, -1, np.inf, "1"])
def test_a_power_must_be_positive(a):
    with pytest.raises(ValueError, match="a must be a positive number"):
        js.models.power(3, a)


@pytest.mark.parametrize(
    "model", [js.models.logistic_normal(3), js.models.power(3, 0.25)], ids=repr
)
def test_they_come_back_from_a_file(model, tmp_path):
    u = np.random.default_rng(0).dirichlet([4, 5, 6], 300)
    with warnings.catch_warnings(action="ignore", category=js.FitWarning):
        fit = js.fit(model, u)
    fit.save(tmp_path / "fit.npz")
    loaded = js.load(tmp_path / "fit.npz")
    assert loaded.model.names == model.names
    assert loaded.model.log_density(loaded.params, u[0]) == model.log_density(fit.params, u[0])
