"""Run by test_devices.py with four devices: calls on a mesh give what they give without one."""

import jax
import numpy as np

import jaxscore as js

jax.config.update("jax_enable_x64", True)
U = np.random.default_rng(0).dirichlet(np.arange(1, 8), 400)
MODEL, WEIGHT = js.models.ppi(7, beta=1), js.weights.minimum(0.2)


def pure(u):
    params = js.estimate(MODEL, u, weight=WEIGHT)
    slope = jax.grad(lambda p: js.objective(MODEL, p, u, weight=WEIGHT))(params)
    return MODEL.pack(params), js.covariance(MODEL, u, weight=WEIGHT), slope["b"]


def check(theta, cov, slope=0):
    np.testing.assert_allclose(theta, expected.theta, rtol=1e-7)
    np.testing.assert_allclose(cov.diagonal(), expected.cov.diagonal(), rtol=1e-7)
    np.testing.assert_allclose(slope, 0, atol=1e-12)


expected, draws = js.fit(MODEL, U, weight=WEIGHT), js.sample(MODEL, {"A": -3, "b": 1}, 5, key=0)
mesh = jax.make_mesh((2, 2), ("rows", "spare"))
sharded = jax.device_put(U, jax.NamedSharding(mesh, jax.P("rows")))
check(MODEL.pack(js.estimate(MODEL, sharded, weight=WEIGHT)), expected.cov)
with jax.set_mesh(mesh):
    check(*jax.jit(pure)(sharded))
    fit = js.fit(MODEL, sharded, weight=WEIGHT)
    check(fit.theta, fit.cov)
    fit = js.fit(MODEL, [sharded], weight=WEIGHT, chunk_size=7, sample_weight=sharded.sum(axis=1))
    check(fit.theta, fit.cov)
    np.testing.assert_array_equal(js.select_parts(sharded, top=2), js.select_parts(U, top=2))
    np.testing.assert_array_equal(js.sample(MODEL, {"A": -3, "b": 1}, 5, key=0), draws)
print("agreed")
