import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxscore as js
from tests.cases import read_input
from tests.helpers import BETA, assert_close, dirichlet_rows, errors, pairwise

U, WEIGHT = dirichlet_rows(2000, [0.7, 2, 5]), js.weights.minimum(0.2)


def through_exp(params, u):
    return (jnp.exp(params["log_alpha"]) - 1) @ jnp.log(u)


POSITIVE = js.Model(through_exp, {"log_alpha": np.zeros(3)}, 3, on="simplex")


def with_a_shift(params, u):
    return through_exp({"log_alpha": params["log_alpha"] + params["shift"]}, u)


SHIFTED = js.Model(with_a_shift, {"log_alpha": np.zeros(3), "shift": 0.0}, 3, on="simplex")


@pytest.fixture(scope="module")
def linear():
    return js.fit(js.models.dirichlet(3), U, weight=WEIGHT)


def test_a_dirichlet_through_exp_matches_the_linear_fit(linear):
    fit, alpha = js.fit(POSITIVE, U, weight=WEIGHT), linear.theta + 1
    assert (fit.solver, fit.converged) == ("lbfgs", True)
    assert_close(np.exp(fit.theta), alpha, 1e-7)
    assert_close(fit.cov * np.outer(alpha, alpha), linear.cov, 1e-6)


@pytest.mark.parametrize(
    ("optimiser", "options"),
    [
        (
            optax.adam(optax.cosine_decay_schedule(0.1, 1500)),
            {"batch_size": 250, "max_steps": 1500},
        ),
        (optax.lbfgs(), {}),
    ],
)
def test_the_users_optimiser(linear, optimiser, options):
    fit = js.fit(POSITIVE, U, weight=WEIGHT, solver=optimiser, **options)
    assert fit.converged
    assert np.abs((np.exp(fit.theta) - 1 - linear.theta) / errors(linear)).max() < 0.06


def test_stopping_early_is_reported():
    with pytest.warns(js.FitWarning, match="after 1 steps and did not converge"):
        assert not js.fit(POSITIVE, U, weight=WEIGHT, max_steps=1).converged


def test_linear_methods_refuse():
    with pytest.raises(ValueError, match="not affine"):
        js.fit(POSITIVE, U, weight=WEIGHT, solver="direct")
    with pytest.raises(ValueError, match="not affine"):
        js.quadratic_form(POSITIVE, U, weight=WEIGHT)


def low_rank(params, z):
    u = z[:-1] ** 2
    return params["b"] @ u - jnp.sum((u @ params["L"]) ** 2) + (1 + 2 * np.array(BETA)) @ jnp.log(z)


@pytest.mark.filterwarnings("ignore:These data are counts")
def test_a_factored_matrix_on_zeros_finds_the_fit_and_names_the_rotation():
    """With no weight, zeros put a constant of 1e60 into the objective."""
    counts = read_input("tilted_counts")
    linear = js.fit(pairwise(4).fix(beta=BETA), counts)
    model = js.Model(low_rank, {"L": np.eye(3), "b": np.zeros(3)}, 4)
    with pytest.warns(js.FitWarning, match=r"Not identified.*L\[0, 0\]"):
        fit = js.fit(model, counts)
    assert fit.converged
    assert_close(-fit.params["L"] @ fit.params["L"].T, linear.params["A"], 1e-6)
    assert_close(fit.stderr["b"], linear.stderr["b"], 1e-5)
    assert np.isinf(fit.stderr["L"]).all()
    product = fit.derive(lambda params: params["L"] @ params["L"].T)
    assert_close(product.stderr, linear.stderr["A"], 1e-5)

    at_saddle = js.Model(low_rank, {"L": np.zeros((3, 3)), "b": np.zeros(3)}, 4)
    with pytest.warns(js.FitWarning, match="saddle"):
        assert not js.fit(at_saddle, counts, starts=1).converged
    with pytest.warns(js.FitWarning, match="Not identified"):
        rescued = js.fit(at_saddle, counts)
    assert_close(-rescued.params["L"] @ rescued.params["L"].T, linear.params["A"], 1e-6)


@pytest.mark.filterwarnings("ignore:Not identified")
@pytest.mark.parametrize("stderr", [True, False, "jackknife"])
@pytest.mark.slow
def test_a_sum_is_identified_though_its_terms_are_not(stderr):
    options = {"weight": WEIGHT, "stderr": stderr, "groups": np.arange(len(U)) % 40}
    fit, plain = js.fit(SHIFTED, U, **options), js.fit(POSITIVE, U, **options)
    total, truth = {"log_alpha[0]": 1, "shift": 1}, np.log(0.7)
    assert_close(fit.contrast(total).stderr, plain.contrast("log_alpha[0]").stderr, 1e-5)
    assert_close(fit.wald(total, truth).pvalue, plain.wald("log_alpha[0]", truth).pvalue, 1e-4)
    with pytest.raises(ValueError, match=r"not identified|0 or infinity"):
        fit.wald("shift")


def test_a_mixture_on_the_sphere():
    def mixture(params, z):
        return jax.nn.logsumexp(params["eta"] @ z)

    truth = np.array([[4.0, 0, 0], [0, 4, 0]])
    z = np.vstack(
        [
            js.sample(js.models.von_mises_fisher(3), {"eta": eta}, 1500, key=i)
            for i, eta in enumerate(truth)
        ]
    )
    fit = js.fit(js.Model(mixture, {"eta": [[1, 0.2, 0.1], [0.2, 1, 0]]}, 3, on="sphere"), z)
    assert (np.abs(fit.params["eta"] - truth) < 3.5 * fit.stderr["eta"]).all()


@pytest.mark.slow
def test_a_neural_energy_learns_a_score_before_it_overfits():
    def energy(params, z):
        return jnp.tanh(z @ params["net"]["w"] + params["net"]["b"]) @ params["net"]["out"]

    random, eta = np.random.default_rng(0), np.array([2.0, -1, 0])
    net = {"w": random.normal(size=(3, 4)) / 2, "b": np.zeros(4), "out": random.normal(size=4)}
    z = js.sample(js.models.von_mises_fisher(3), {"eta": eta}, 2000, key=0)
    with pytest.warns(js.FitWarning, match="falling without end"):
        fit = js.fit(js.Model(energy, {"net": net}, 3, on="sphere"), z, max_steps=200)
    score = jax.vmap(js.projected_gradient(lambda z: energy(fit.params, z) - eta @ z))(z)
    assert np.mean(score**2) < 0.05 * np.mean((eta - (z @ eta)[:, None] * z) ** 2)
