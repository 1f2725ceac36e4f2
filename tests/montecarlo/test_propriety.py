"""`fit` says when its estimate is no density, or is one of somewhere else, and why."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxscore as js


def cubic(params, u):
    x = u[0] - 0.2
    return params["c"] @ jnp.stack([x, x**2, x**3]) + 200 * jnp.log(u[1] * u[2] / (1 - u[0]) ** 2)


CUBIC = js.Model(cubic, {"c": np.zeros(3)}, 3, on="simplex")


def with_first_part(first):
    share = np.random.default_rng(1).beta(201, 201, len(first))
    return np.column_stack([first, share * (1 - first), (1 - share) * (1 - first)])


@pytest.mark.parametrize("skew", [1, -1])
def test_a_far_mode_is_reported(skew):
    """A cubic fitted to a skewed cluster rises without bound on the side of its long tail."""
    first = 0.2 + skew * (np.random.default_rng(0).gamma(20, 0.001, 2000) - 0.02)
    with pytest.warns(js.FitWarning, match="mode far from every row.*fit_likelihood") as caught:
        fit = js.fit(CUBIC, with_first_part(first))
    x = np.linspace(0, 1, 1001)
    summit = x[np.polyval([*fit.theta[::-1], 0], x - 0.2).argmax()]
    assert abs(summit - 0.2) > 0.15
    assert float(str(caught[0].message).split("u = (")[1].split(",")[0]) == pytest.approx(
        summit, abs=0.1
    )


def test_a_second_mode_that_has_rows_is_not_far():
    model = js.models.ppi(3, beta=0)
    u = js.sample(model, {"A": [[40, 20], [20, 40]], "b": -40}, 500, key=0)
    assert not js.fit(model, u).notes


def test_an_indefinite_quadratic_form_is_not_called_a_beta():
    logs = np.random.default_rng(0).standard_t(2, (12, 3))
    model = js.models.aitchison(3).fix(K=[[np.nan, 3, np.nan], [3, np.nan, np.nan], [np.nan] * 3])
    with pytest.warns(js.FitWarning, match="K is indefinite.*fit_likelihood") as caught:
        fit = js.fit(model, special.softmax(logs, axis=1))
    assert np.linalg.eigvalsh(fit.params["K"])[0] < -0.1
    assert not any("beta" in str(warning.message) for warning in caught)


def test_real_basalts_have_a_far_mode(real_data):
    table = pd.read_csv(real_data / "adequacy" / "basalts.csv")
    with pytest.warns(js.FitWarning, match=r"mode far from every row.* 4\d\d nats"):
        js.fit(js.models.ppi(8), table)
