import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxscore as js
from tests.helpers import assert_close, dirichlet_rows, errors

MODEL, ROWS = js.models.dirichlet(3), dirichlet_rows(14, [1, 2, 3])
WEIGHT = js.weights.minimum(0.2)


def by_refitting(units, sample_weight):
    refits = [
        js.fit(MODEL, ROWS, weight=WEIGHT, sample_weight=sample_weight * (units != unit)).theta
        for unit in np.unique(units[sample_weight > 0])
    ]
    return np.cov(refits, rowvar=False, ddof=0) * (len(refits) - 1)


@pytest.mark.parametrize("groups", [None, np.arange(14) % 5])
def test_the_closed_form_is_the_jackknife_of_refits(groups):
    weights = np.arange(14.0)
    fit = js.fit(
        MODEL, ROWS, weight=WEIGHT, groups=groups, sample_weight=weights, stderr="jackknife"
    )
    assert_close(fit.cov, by_refitting(np.arange(14) if groups is None else groups, weights), 1e-9)
    assert "errors: jackknife" in fit.summary()
    assert "too few" not in fit.summary()


def test_a_model_that_is_not_affine_is_refitted():
    model = js.Model(
        lambda p, u: (jnp.sinh(p["s"]) - 1) @ jnp.log(u), {"s": np.ones(3)}, 3, on="simplex"
    )
    fit = js.fit(model, ROWS, weight=WEIGHT, stderr="jackknife")
    betas = [
        js.fit(MODEL, ROWS, weight=WEIGHT, sample_weight=1 - left).theta for left in np.eye(14)
    ]
    assert_close(fit.cov, 13 * np.cov(np.arcsinh(np.add(betas, 1)), rowvar=False, ddof=0), 1e-4)


def test_a_row_that_alone_decides_a_parameter_is_named():
    def tilted(params, z, x):
        return (params["eta"] + x * params["effect"]) @ z

    model = js.Model(tilted, {"eta": np.zeros(3), "effect": np.zeros(3)}, 3, on="sphere")
    with pytest.raises(ValueError, match=r"cannot leave out row [56]: without it, effect"):
        js.fit(model, np.sqrt(ROWS), covariates=np.isin(range(14), [5, 6]), stderr="jackknife")


def test_the_jackknife_uses_students_t():
    fit = js.fit(MODEL, ROWS, weight=WEIGHT, stderr="jackknife")
    lower, _ = stats.t.interval(0.95, 13, fit.theta, errors(fit))
    assert_close(fit.confint()[0]["beta"], lower, 1e-9)
    pvalue = 2 * stats.t.sf(abs(fit.theta[1]) / errors(fit)[1], 13)
    assert fit.wald("beta[1]").pvalue == pytest.approx(pvalue)


def test_the_summary_and_wald_say_when_the_sandwich_has_too_little(tmp_path):
    many = dirichlet_rows(200, [1, 2, 3])
    js.fit(MODEL, many, weight=WEIGHT, groups=np.arange(200) % 25).save(tmp_path / "fit.npz")
    cases = {
        "14 rows": js.fit(MODEL, ROWS, weight=WEIGHT),
        "25 groups": js.load(tmp_path / "fit.npz"),
    }
    for units, fit in cases.items():
        assert f"{units} are too few" in fit.summary()
        with pytest.warns(js.FitWarning, match=f"{units} are too few.*jackknife"):
            fit.wald("beta")
    with warnings.catch_warnings(action="error"):
        js.fit(MODEL, many, weight=WEIGHT).wald("beta")


def test_functions_of_the_parameters_have_the_errors_of_the_chain_rule():
    fit = js.fit(MODEL, ROWS, weight=WEIGHT)
    found = fit.derive(lambda p: {"exp": jnp.exp(p["beta"]), "total": p["beta"].sum() + 3}, 0.9)
    assert_close(found.stderr["exp"], np.exp(fit.theta) * errors(fit), 1e-10)
    ends = stats.norm.interval(0.9, fit.theta.sum() + 3, fit.cov.sum() ** 0.5)
    assert (found.lower["total"], found.upper["total"]) == pytest.approx(ends)
    square = fit.derive(lambda p: jnp.outer(p["beta"], p["beta"]))
    assert_close(np.diag(square.stderr), 2 * np.abs(fit.theta) * errors(fit), 1e-10)
    for function, message in [
        (lambda p: np.exp(p["beta"]), "jax.numpy"),
        (lambda p: p["gamma"], "Choose from"),
        (lambda p: jnp.log(-1 - p["beta"]), "not finite"),
        ("beta", "use contrast"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.derive(function)
