import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import polygamma

import jaxscore as js
from tests.helpers import assert_close, dirichlet_rows, errors

ALPHA = np.array([0.3, 10, 10])
MODEL, U = js.models.dirichlet(3), dirichlet_rows(2000, ALPHA)
CANDIDATES = {"product": js.weights.product(), "capped": js.weights.minimum(0.05)}


@pytest.mark.parametrize(
    ("weight", "fault"),
    [
        (js.weights.minimum(0.1), None),
        (lambda z: jnp.tanh(1e4 * jnp.prod(z**2)), None),
        (lambda z: jnp.min(z), "boundary"),
        (lambda z: jnp.min(z**2) * (z[0] - 0.5), "sign"),
        (lambda z: jnp.min(z**2) * (1 + (z[0] > 0.8)), "continuity"),
        (lambda z: jnp.prod(z**2) * jnp.linalg.norm(z[:1] - z[1:2]), "finite_gradient"),
    ],
)
def test_each_fault_is_found_alone(weight, fault):
    check = js.tuning.check_weight(MODEL, weight)
    assert [name for name, passed in vars(check).items() if not passed] == (
        [fault] if fault else []
    )
    assert bool(check) == (fault is None)


def cramer_rao(alpha, n):
    information = np.diag(polygamma(1, alpha)) - polygamma(1, alpha.sum())
    return np.exp(np.log(np.diag(np.linalg.inv(information)) / n).mean() / 2)


def test_comparison_on_data_uses_the_fits_and_the_exact_bound():
    table = js.tuning.compare_weights(MODEL, CANDIDATES, U)
    fit = js.fit(MODEL, U, weight=CANDIDATES["capped"])
    assert table.best == "capped"
    assert_close(table["stderr"][1], np.exp(np.log(errors(fit)).mean()), 1e-12)
    assert_close(table["efficiency"] * table["stderr"], cramer_rao(fit.theta + 1, 2000), 0.03)
    assert list(table.to_frame()["rows_used"]) == [2000, 2000]


def test_comparison_by_simulation():
    table = js.tuning.simulate_weights(MODEL, CANDIDATES, {"beta": ALPHA - 1}, 1000, replicates=60)
    assert_close(table["efficiency"] * table["rmse"], cramer_rao(ALPHA, 1000), 0.03)
    np.testing.assert_allclose(table["rmse"], table["stderr"], rtol=0.25)
    assert (table["efficiency"] < 1).all()


def test_a_tuned_cap_beats_none():
    for family in (js.weights.minimum, js.weights.product):
        tuned, plain = (
            js.fit(MODEL, U, weight=w) for w in (js.tuning.tune_cap(MODEL, U, family), family())
        )
        assert np.prod(errors(tuned) / errors(plain)) < 0.8


def soft_minimum(log_cap, z):
    return 1 / (jnp.sum(z**-2) + jnp.exp(-log_cap))


def test_a_tuned_weight_is_better_on_new_data():
    tuned = js.tuning.tune_weight(MODEL, U, soft_minimum, 0.0, steps=80)
    fresh = dirichlet_rows(20_000, ALPHA, seed=1)
    before = js.fit(MODEL, fresh, weight=lambda z: soft_minimum(0.0, z))
    ratio = np.exp(
        np.log(errors(js.fit(MODEL, fresh, weight=tuned.weight)) / errors(before)).mean()
    )
    assert ratio < 0.85
    assert tuned.stderr_ratio == pytest.approx(ratio, abs=0.1)


def test_cross_validation_is_the_held_out_objective(x64):
    u, groups = U[:300], np.arange(300) // 100
    models = {"dirichlet": MODEL, "wrong": MODEL.fix(beta=[0, np.nan, np.nan])}
    options = {"weight": CANDIDATES["capped"], "geometry": "sqrt"}
    table = js.cross_validate(models, u, folds=3, groups=groups, **options)
    scores = [
        js.objective(
            MODEL, js.fit(MODEL, u[groups != g], **options).params, u[groups == g], **options
        )
        for g in range(3)
    ]
    assert_close(table["objective"][0], np.mean(scores), 1e-9)
    assert table.best == "dirichlet"


def test_cross_validation_compares_held_betas_on_zeros():
    counts = np.random.default_rng(0).multinomial(5000, U)
    models = {str(beta): js.models.ppi(3, A=0, beta=[beta, 9, 9]) for beta in (0.5, -0.7)}
    table = js.cross_validate(models, counts)
    assert table.best == "-0.7"
    assert table["difference"][0] > 3 * table["stderr"][0] > 0


def by_group(params, u, x):
    return (params["beta"] + x * params["effect"]) @ jnp.log(u)


def test_weights_are_compared_with_covariates_against_the_exact_bound():
    model = js.Model(by_group, {"beta": np.zeros(3), "effect": np.zeros(3)}, 3, on="simplex")
    x = np.arange(4000) % 2
    u = np.random.default_rng(0).gamma(np.array([2, 3, 4]) + np.outer(x, [2, 0, 0]))
    weight, options = js.weights.minimum(), {"covariates": x, "groups": np.arange(4000) // 4}
    table = js.tuning.compare_weights(model, {"min": weight}, u, **options)
    fit = js.fit(model, u, weight=weight, **options)
    assert table["stderr"][0] == pytest.approx(stats.gmean(np.sqrt(fit.cov.diagonal())))

    def variances(alpha):
        information = np.diag(polygamma(1, alpha)) - polygamma(1, sum(alpha))
        return np.linalg.inv(2000 * information).diagonal()

    first, second = variances([2, 3, 4]), variances([4, 3, 4])
    bound = stats.gmean(np.sqrt([*first, *(first + second)]))
    assert table["efficiency"][0] * table["stderr"][0] == pytest.approx(bound, rel=0.06)


def test_a_weight_that_may_be_biased_is_not_called_the_best():
    u = np.random.default_rng(0).dirichlet([0.5, 2, 4], 500)
    weights = {"slow": js.weights.per_part(lambda u: u), "clr": (js.weights.none(), "clr")}
    table = js.tuning.compare_weights(js.models.dirichlet(3), weights, u)
    assert table["stderr"][0] < table["stderr"][1]
    assert table.best == "clr"
    assert "mean nothing for slow" in str(table)
