"""`weights.combine`, and the "auto" that is built on it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxscore as js
from jaxscore.weights import combine, minimum, per_part
from tests.core.test_own_metrics import knee, of_numbers, on_simplex
from tests.helpers import assert_close, dirichlet_rows, errors

ALPHA = np.array([0.3, 2, 5, 1])
MODEL, U = js.models.dirichlet(4), dirichlet_rows(1000, ALPHA)
BOTH = combine(per_part(knee), minimum(0.1))


def two_step(model, metrics, u, start):
    """The textbook estimate and covariance, by Newton's method."""

    @jax.jit
    def scores(theta):
        each = [jax.grad(lambda t, x, D=D: on_simplex(model, D, t, x)) for D in metrics]
        return jnp.hstack([jax.vmap(one, (None, 0))(theta, u) for one in each])

    G = jax.jacfwd(lambda theta: scores(theta).mean(axis=0))(start)
    instruments = np.linalg.solve(np.cov(scores(start).T), G).T
    rows, theta = np.linalg.solve(instruments @ G, instruments), start
    for _ in range(20):
        theta = theta - rows @ scores(theta).mean(axis=0)
    return theta, rows @ np.cov(scores(theta).T) @ rows.T / len(u)


def in_logs(params, u):
    return (jnp.exp(params["log_alpha"]) - 1) @ jnp.log(u)


@pytest.mark.parametrize(
    "model", [MODEL, js.Model(in_logs, {"log_alpha": np.zeros(4)}, 4, on="simplex")]
)
def test_a_combination_is_the_two_step_estimator(model):
    metrics = of_numbers(knee), of_numbers(lambda u: u * jnp.minimum(u.min(), 0.01))
    first, fit = js.fit(model, U, weight=per_part(knee)), js.fit(model, U, weight=BOTH)
    with jax.enable_x64(True):
        theta, cov = two_step(model, metrics, U, first.theta)
    assert_close(fit.theta, theta, 1e-6)
    np.testing.assert_allclose(errors(fit), np.sqrt(cov.diagonal()), rtol=0.05)
    assert (errors(fit) < errors(first)).all()


def test_the_pure_functions_batches_and_repeats_agree():
    for weight in BOTH, js.fit(MODEL, U).weight:
        fit = js.fit(MODEL, U, weight=weight)
        streamed = js.fit(MODEL, [U[:300], U[300:]], weight=weight, chunk_size=128, solver="cg")
        assert_close(streamed.theta, fit.theta, 1e-6)
        assert_close(streamed.cov, fit.cov, 1e-5)
        with jax.enable_x64(True):
            assert_close(js.estimate(MODEL, U, weight=weight)["beta"], fit.theta, 1e-8)
            assert_close(js.covariance(MODEL, U, weight=weight), fit.cov, 1e-6)


def test_a_repeated_weight_adds_nothing():
    twice = js.fit(MODEL, U, weight=combine(minimum(0.1), 3 * minimum(0.1)))
    assert_close(twice.theta, js.fit(MODEL, U, weight=minimum(0.1)).theta, 1e-5)


def test_too_few_rows_are_warned_of_and_then_refused():
    with pytest.warns(js.FitWarning, match="8 equations, and there are 150 rows"):
        js.fit(MODEL, U[:150], weight=BOTH)
    with pytest.raises(ValueError, match="Too few rows to combine"):
        js.fit(MODEL, U[:8], weight=BOTH)


@pytest.mark.parametrize("alpha", [[0.2] * 4, [0.2, 0.2, 10, 10]])
@pytest.mark.slow
def test_auto_is_near_the_bound_and_covers(alpha):
    alpha, n = np.array(alpha), 500
    information = np.diag(special.polygamma(1, alpha)) - special.polygamma(1, alpha.sum())
    bound = np.sqrt(np.linalg.inv(information).diagonal() / n)
    fits = [js.fit(MODEL, dirichlet_rows(n, alpha, seed)) for seed in range(100)]
    misses = np.array([fit.theta + 1 - alpha for fit in fits])
    assert stats.gmean(np.sqrt((misses**2).mean(axis=0)) / bound) < 1.15
    assert (np.abs(misses) < 1.96 * np.array([errors(fit) for fit in fits])).mean() > 0.92


def test_auto_depends_on_neither_the_order_of_the_parts_nor_the_batches():
    fit = js.fit(MODEL, U)
    assert_close(js.fit(MODEL, U[:, ::-1]).theta[::-1], fit.theta, 1e-8)
    assert_close(js.fit(MODEL, [U[:100], U[100:]]).theta, fit.theta, 1e-8)
    assert_close(js.fit(MODEL, U, weight=fit.weight, geometry=fit.geometry).theta, fit.theta, 1e-9)


def test_auto_keeps_to_the_log_ratios_when_there_are_zeros():
    fit = js.fit(MODEL, np.where(U < 1e-4, 0, U))
    assert (fit.geometry, fit.weight) == ("clr", js.weights.none())
