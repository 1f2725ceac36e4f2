import numpy as np
import pytest

import jaxscore as js
from tests.helpers import assert_close, errors

MODEL, PARAMS = js.models.ppi(3, b=0, beta=0), {"A": [[-26.0, 6.0], [6.0, -36.0]]}
TRUTH = MODEL.pack(PARAMS)


@pytest.fixture(scope="module")
def u():
    return js.sample(MODEL, PARAMS, 400, key=0)


def test_no_tuning_is_the_plain_fit(u):
    robust, plain = js.fit_robust(MODEL, u, c=0), js.fit(MODEL, u)
    assert_close(robust.theta, plain.theta, 1e-12)
    assert_close(robust.cov, plain.cov, 1e-10)


def test_outliers_are_discounted(u):
    spoilt = np.vstack([u, np.tile([0.9, 0.05, 0.05], (20, 1))])
    fit, plain = js.fit_robust(MODEL, spoilt, c=0.5), js.fit(MODEL, spoilt)
    assert np.abs((fit.theta - TRUTH) / errors(fit)).max() < 3
    assert np.abs((plain.theta - TRUTH) / errors(plain)).max() > 5
    expected = np.exp(0.5 * (spoilt[:, :2] @ fit.params["A"] * spoilt[:, :2]).sum(axis=1))
    assert_close(fit.row_weights, expected / expected.mean(), 1e-8)


def test_errors_are_those_of_the_influence_of_each_row(u):
    c, rows, step = {"A": [[0.6, 0.2], [0.2, 0.0]]}, u[:25], 1e-5
    fit = js.fit_robust(MODEL, rows, c=c)
    nudged = [
        js.fit_robust(MODEL, rows, c=c, init=fit.params, sample_weight=1 + step * e)
        for e in np.eye(25)
    ]
    influence = np.array([other.theta - fit.theta for other in nudged]) / step
    assert_close(fit.cov, influence.T @ influence, 1e-3)


@pytest.mark.filterwarnings("error::jaxscore.FitWarning")
def test_collapse_is_reported(u):
    with pytest.raises((js.FitWarning, ValueError), match="collapsed onto a few rows"):
        js.fit_robust(MODEL, u[:60], c=30, max_steps=3000)


def test_bad_tuning(u):
    for c, message in [
        (-0.1, "at least 0"),
        ({"a": 1}, "Unknown"),
        ({"A": [[0, 1], [0, 0]]}, "symmetric"),
    ]:
        with pytest.raises(ValueError, match=message):
            js.fit_robust(MODEL, u, c=c)
