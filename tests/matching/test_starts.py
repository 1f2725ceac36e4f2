"""A logistic normal in its mean and Cholesky factor, which runs away from the obvious start."""

import jax.numpy as jnp
import numpy as np
import pytest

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
