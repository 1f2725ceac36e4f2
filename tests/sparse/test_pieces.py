"""The model, the draws, the objective and the solver, each against something independent."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats
from scipy.special import softmax
from sklearn.linear_model import Lasso

import jaxscore as js
from jaxscore._core.engine.blocks import Blocks
from jaxscore._sparse.lasso import working_set
from jaxscore._sparse.lasso.proximal import ProximalLasso
from jaxscore._sparse.network import draws
from jaxscore._sparse.network.margins import Bounds, normal_bounds
from jaxscore._sparse.network.model import abundance_model
from jaxscore._sparse.network.objective import PrecisionObjective
from tests.core.test_devices import assert_lowers_for_cuda
from tests.helpers import assert_close

pytestmark = pytest.mark.usefixtures("x64")
K = np.array([[2, -0.8, 0], [-0.8, 1, 0.3], [0, 0.3, 0.5]])


def test_the_model_is_that_of_normal_log_abundances():
    mean, u = np.array([1, 0, -2.0]), np.random.default_rng(0).dirichlet([1] * 3, 5)
    to_ratios = np.array([[1, 0, -1], [0, 1, -1]])
    ratios = stats.multivariate_normal(to_ratios @ mean, to_ratios @ np.linalg.inv(K) @ to_ratios.T)
    expected = ratios.logpdf(np.log(u) @ to_ratios.T) - np.log(u).sum(axis=1)
    values = [abundance_model(3).log_density({"K": K, "mean": mean}, row) for row in u]
    assert np.ptp(values - expected) < 1e-12


def test_the_objective_is_the_engines():
    """Against a further part of abundance 1, the alr geometry is the flat one in y."""

    def log_density(params, u):
        y = jnp.log(u[:-1] / u[-1])
        return -y @ params["K"] @ y / 2 - jnp.log(u).sum()

    y = np.random.default_rng(0).normal(size=(50, 3))
    model = js.Model(log_density, {"K": js.Symmetric(3)}, 4, on="simplex")
    W, d = js.quadratic_form(model, softmax(np.pad(y, [(0, 0), (0, 1)]), 1), geometry="alr")
    objective, order = PrecisionObjective(y.T @ y / 50, np.ones(3)), np.array([4, 0, 1, 5, 2, 3])
    assert_close(objective.d, d, 1e-10)
    assert_close(objective.among(order).toarray(), W[np.ix_(order, order)], 1e-10)
    assert_close(objective.times(order - 2.0), W @ (order - 2.0), 1e-10)


def test_the_lasso_agrees_with_another_solver(monkeypatch):
    monkeypatch.setattr(working_set, "_LEAST_GROWTH", 2)
    random = np.random.default_rng(0)
    y = random.normal(size=(30, 8)) @ random.normal(size=(8, 8))
    objective = PrecisionObjective(y.T @ y / 30, random.uniform(0.5, 2, 8))
    is_penalised = objective.d == 0
    thresholds = random.uniform(0.5, 2, 36) * is_penalised
    lasso = working_set.WorkingSet(
        objective, thresholds, functools.partial(ProximalLasso, device=jax.devices()[0])
    )

    # As least squares, with the diagonal of K projected out.
    X = np.linalg.cholesky([objective.times(step) for step in np.eye(36)]).T
    rest = linalg.null_space(X[:, ~is_penalised].T).T
    target = rest @ np.linalg.solve(X.T, objective.d)
    X = rest @ X[:, is_penalised] / thresholds[is_penalised]
    for penalty in lasso.next_penalty * np.array([0.6, 0.2]):
        lasso.solve(penalty)
        other = Lasso(penalty / len(X), fit_intercept=False, tol=1e-12, max_iter=10**6)
        expected = other.fit(X, target).coef_ / thresholds[is_penalised]
        assert 0 < lasso.n_selected < 28
        assert_close(lasso.theta[is_penalised], expected, 1e-4)
        np.testing.assert_array_equal(lasso.theta[is_penalised] == 0, expected == 0)


def test_draws_agree_with_rejection_sampling():
    """Part 0 is exact, part 1 lies in an interval, and part 2 is a zero."""
    random, n = np.random.default_rng(0), 640
    y = random.multivariate_normal(np.zeros(3), np.linalg.inv(K), 400_000)
    x = y - y[:, :1]
    y = y[(x[:, 1] > 0.2) & (x[:, 1] < 1.5) & (x[:, 2] < -1)]
    bounds = Bounds(np.tile([0, 0.2, -np.inf], (n, 1)), np.tile([0, 1.5, -1], (n, 1)))
    rest = bounds, np.full(n, 1 / n), K, 50, Blocks(tuple(jax.devices())), random
    moments = draws.posterior_moments(draws.posterior_moments(bounds.high, *rest).x, *rest)
    assert_close(moments.means.mean(axis=0), y.mean(axis=0), 0.02)
    assert_close(moments.products, y.T @ y / len(y), 0.02)


def test_the_draws_lower_for_cuda():
    cells = np.zeros((64, 3))
    chains = draws.Chains(cells, cells, cells, np.ones(64), np.arange(64))
    assert_lowers_for_cuda(draws.gibbs, K, 2, chains)


def test_a_zero_is_below_its_own_limit_if_the_table_has_one():
    values = np.exp(np.random.default_rng(0).normal(size=(400, 30)) + np.append(0, np.full(29, 5)))
    values[:2, 0], limits = 0, np.full(values.shape, np.nan)
    limits[0, 0] = 0.5
    low, high = normal_bounds(values, limits, np.ones(400))
    median = np.median(high[2:, 0])
    assert np.isneginf(low[:2, 0]).all()
    assert high[0, 0] - median == pytest.approx(np.log(0.5), abs=0.4)
    assert high[1, 0] - median > 2  # only known to be below the rest of its row
