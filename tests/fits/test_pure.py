import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from tests.cases import read_input
from tests.helpers import BETA, assert_close, dirichlet_rows, pairwise

MODEL = pairwise(4).fix(beta=BETA)


@pytest.mark.usefixtures("x64")
def test_quadratic_form_under_jit_is_the_closed_form_over_several_chunks():
    u = dirichlet_rows(2501, [0.5] * 8)
    u[::7, 2] = 0
    form = jax.jit(
        lambda u: js.quadratic_form(pairwise(8).fix(beta=0.2), u, weight=js.weights.minimum(0.05))
    )
    W, d = form(u)
    expected = js.reference.hybrid(u, 0.2, cap=0.05)
    assert_close(W, expected.W, 1e-12)
    assert_close(d, expected.d, 1e-12)


@pytest.mark.usefixtures("x64")
def test_objective_is_the_documented_formula():
    u, weight = read_input("tilted")[:20], js.weights.product()
    params = MODEL.unpack(np.linspace(-3, 3, 9))

    def row(z):
        def density(z):
            return MODEL.log_density(params, z)

        g = js.projected_gradient(density)(z)
        return weight(z) * (g @ g / 2 + js.laplacian(density)(z)) + jax.grad(weight)(z) @ g

    expected = jax.jit(jax.vmap(row))(np.sqrt(u / u.sum(axis=1, keepdims=True))).mean()
    assert_close(js.objective(MODEL, params, u, weight=weight), expected, 1e-12)


@pytest.mark.usefixtures("x64")
def test_objective_keeps_its_finite_part_at_zeros():
    counts, theta = read_input("tilted_counts"), np.linspace(-3, 3, 9)
    expected = js.reference.hybrid(counts, BETA, weight="none")

    @jax.jit
    @jax.value_and_grad
    def at(theta):
        return js.objective(MODEL, MODEL.unpack(theta), counts, weight=js.weights.none())

    value, gradient = at(theta)
    assert_close(value - at(0 * theta)[0], theta @ (expected.W @ theta / 2 - expected.d), 1e-10)
    assert_close(gradient, expected.W @ theta - expected.d, 1e-10)


@pytest.mark.usefixtures("x64")
def test_a_thousand_replicates_at_once():
    samples, weight = dirichlet_rows((1000, 50), [2] * 4), js.weights.minimum(0.2)
    estimates = jax.vmap(lambda u: MODEL.pack(js.estimate(MODEL, u, weight=weight)))(samples)
    for i in (0, 999):
        assert_close(estimates[i], js.reference.hybrid(samples[i], BETA, cap=0.2).estimate, 1e-9)


@pytest.mark.usefixtures("x64")
def test_gradient_in_a_weights_parameter_and_a_held_value():
    u = read_input("tilted")

    @jax.jit
    def variance(x):
        def weight(z):
            return 1 - jnp.exp(-jnp.prod(z**2) / x[0])

        model = pairwise(4).fix(b=0, beta=x[1] * jnp.ones(4))
        return (
            js.covariance(model, u, weight=weight)[0, 0]
            + js.estimate(model, u, weight=weight)["A"][0, 1]
        )

    x = np.array([0.002, 0.3])
    differences = [(variance(x + h) - variance(x - h)) / (2 * h.sum()) for h in np.diag(1e-5 * x)]
    np.testing.assert_allclose(jax.grad(variance)(x), differences, rtol=1e-6)


@pytest.mark.usefixtures("x64")
def test_covariance_is_the_closed_form():
    u = read_input("tilted")
    cov = js.covariance(MODEL, u, weight=js.weights.minimum(0.1))
    assert_close(cov, js.reference.hybrid(u, BETA, cap=0.1).cov, 1e-9)


def test_float32_follows_the_caller_and_survives_zeros():
    counts = read_input("tilted_counts")
    params = js.estimate(MODEL, counts, weight=js.weights.none())
    assert params["A"].dtype == np.float32
    assert_close(
        MODEL.pack(params), js.reference.hybrid(counts, BETA, weight="none").estimate, 1e-3
    )


def test_eager_calls_refuse_bad_input():
    counts, none = read_input("tilted_counts"), js.weights.none()
    with pytest.raises(ValueError, match=r"negative .* row 0"):
        js.estimate(MODEL, -counts, weight=none)
    with pytest.raises(ValueError, match="not identified"):
        js.estimate(MODEL, counts[np.arange(len(counts)) % 2], weight=none)
    with pytest.raises(ValueError, match="do not choose a weight"):
        js.estimate(MODEL, counts)
    with pytest.raises(ValueError, match="cannot run under jit"):
        jax.jit(lambda x: js.fit(MODEL, x).theta)(counts)


def test_a_complex_array_is_refused_under_jit():
    u = jnp.asarray(dirichlet_rows(50, [2] * 4), jnp.complex64)
    with pytest.raises(ValueError, match="data holds complex64 values"):
        jax.jit(lambda: js.estimate(MODEL, u, weight=js.weights.none()))()
