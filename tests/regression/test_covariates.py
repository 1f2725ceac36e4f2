import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from tests.helpers import assert_close, dirichlet_rows, errors

WEIGHT = js.weights.minimum(0.2)


def treated(params, u, x):
    return (params["beta"] + x * params["effect"]) @ jnp.log(u)


MODEL = js.Model(treated, {"beta": np.zeros(3), "effect": np.zeros(3)}, 3, on="simplex")


def test_a_binary_covariate_gives_the_two_separate_fits():
    arms = [dirichlet_rows(1500, [1, 2, 3]), dirichlet_rows(900, [2, 2, 1], seed=1)]
    control, active = (js.fit(js.models.dirichlet(3), u, weight=WEIGHT) for u in arms)
    fit = js.fit(MODEL, np.vstack(arms), covariates=np.repeat([0, 1], [1500, 900]), weight=WEIGHT)
    assert_close(fit.params["effect"], active.theta - control.theta, 1e-10)
    assert_close(fit.stderr["effect"], np.hypot(errors(control), errors(active)), 1e-10)


def test_copies_in_one_group_add_no_information():
    model, u = js.models.dirichlet(3), dirichlet_rows(900, [1, 2, 3])
    labels = [f"person {i}" for i in range(900)]
    fit = js.fit(model, np.tile(u, (3, 1)), groups=labels * 3, weight=WEIGHT)
    assert_close(fit.cov, js.fit(model, u, weight=WEIGHT).cov, 1e-10)
    with pytest.warns(js.FitWarning, match="only 5 groups"):
        js.fit(model, u, groups=np.arange(900) % 5, weight=WEIGHT)


def test_covariates_are_checked():
    u, x = pd.DataFrame(dirichlet_rows(20, [1, 2, 3])), pd.Series(np.arange(20.0))
    for covariates, message in [
        (None, "pass covariates="),
        (x.where(x != 4), "missing .* row 4"),
        (x[:0:-1], "1 of 20 rows of data have no partner"),
        (["a"] * 20, "get_dummies"),
    ]:
        with pytest.raises(ValueError, match=message):
            js.fit(MODEL, u, covariates=covariates)


def test_covariates_weights_and_groups_are_joined_by_id():
    ids = np.arange(1001, 1061)
    u = pd.DataFrame(dirichlet_rows(60, [1, 2, 3]), ids.astype(str))
    beside = {"covariates": ids % 2, "sample_weight": ids % 3 + 1.0, "groups": ids // 2}
    expected = js.fit(MODEL, u, weight=WEIGHT, **beside)
    order = np.random.default_rng(0).permutation(60)
    shuffled = {name: pd.Series(values, ids).iloc[order] for name, values in beside.items()}
    shuffled["covariates"][5000] = 1  # a row that the table lacks
    for data in (u, [u[:25], u[25:]]):
        assert_close(js.fit(MODEL, data, weight=WEIGHT, **shuffled).cov, expected.cov, 1e-10)
    del shuffled["groups"]
    pure = js.estimate(MODEL, u, weight=WEIGHT, **shuffled)
    assert_close(pure["effect"], expected.params["effect"], 1e-3)
    with pytest.warns(js.FitWarning, match="matched by position"):
        js.fit(MODEL, u, weight=WEIGHT, covariates=pd.Series(ids % 2, ids + 500))
