"""A logistic normal in its mean and Cholesky factor, which runs away from the obvious start."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln, logsumexp

import jaxscore as js
from tests.helpers import assert_close

MEAN, FACTOR = np.array([1, -2, 0.5]), np.array([[1, 0, 0], [0.5, 1.5, 0], [-0.3, 0.2, 0.7]])
Y = MEAN + np.random.default_rng(0).normal(size=(1000, 3)) @ FACTOR.T
U = np.exp(np.pad(Y, ((0, 0), (0, 1))))


def density(params, u):
    centred = jnp.log(u[:-1] / u[-1]) - params["mu"]
    L, white = params["L"], []
    for j in range(3):  # solve_triangular is slow to compile
        white.append((centred[j] - sum(L[j, k] * white[k] for k in range(j))) / L[j, j])
    return -sum(y**2 for y in white) / 2 - jnp.log(u).sum()


LOWER = js.shapes.Masked(np.tri(3, dtype=bool), start=np.eye(3))
MODEL = js.Model(density, {"mu": np.zeros(3), "L": LOWER}, 4, on="simplex")


@pytest.mark.slow
def test_a_run_that_fails_is_followed_by_others():
    fit = js.fit(MODEL, U)
    assert fit.converged
    # In the flat metric of the log-ratios, score matching gives the sample moments.
    assert_close(fit.params["mu"], Y.mean(axis=0), 1e-5)
    assert_close(fit.params["L"] @ fit.params["L"].T, np.cov(Y.T, ddof=0), 1e-5)


def test_a_run_that_ran_away_has_not_converged():
    with pytest.warns(js.FitWarning) as caught:
        assert not js.fit(MODEL, U, weight=js.weights.none(), geometry="clr", starts=1).converged
    assert any("ran away" in str(warning.message) for warning in caught)


def test_starts_must_be_a_count():
    with pytest.raises(ValueError, match="starts"):
        js.fit(MODEL, U, starts=0)


def two_dirichlets(params, u):
    alpha = jnp.exp(params["log_alpha"])
    constants = gammaln(alpha.sum(axis=1)) - gammaln(alpha).sum(axis=1)
    return logsumexp((alpha - 1) @ jnp.log(u) + constants + jnp.array([params["logit"], 0]))


@pytest.mark.slow
def test_a_share_that_has_lost_its_effect_stops_early_and_has_not_converged():
    random, alpha = np.random.default_rng(1), np.array([[60, 10, 5], [5, 10, 60]])
    u = np.vstack([random.dirichlet(alpha[0], 300), random.dirichlet(alpha[1], 700)])
    start = {"log_alpha": np.log([[4, 2, 1.5], [1.5, 2, 4]]), "logit": 0.0}
    with pytest.warns(js.FitWarning) as caught:
        fit = js.fit(js.Model(two_dirichlets, start, 3, on="simplex"), u)
    assert any("logit ran away" in str(warning.message) for warning in caught)
    assert not fit.converged
    assert fit.iterations < 100
    assert np.isinf(fit.stderr["logit"])
    assert (np.abs(fit.params["log_alpha"] - np.log(alpha)) < 3 * fit.stderr["log_alpha"]).all()
