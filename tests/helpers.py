"""Models, data and a slow but obvious objective that several test files share."""

import contextlib
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxscore as js
from jaxscore._base import bursts

ROOT = Path(__file__).parents[1]
BETA = [-0.1, 0.4, -0.5, 0.0]  # of the recorded "tilted" inputs


def pairwise_density(params, z):
    u = z[:-1] ** 2
    return u @ params["A"] @ u + params["b"] @ u + (1 + 2 * params["beta"]) @ jnp.log(z)


def pairwise(p):
    params = {"A": js.Symmetric(p - 1), "b": jnp.zeros(p - 1), "beta": jnp.zeros(p)}
    return js.Model(pairwise_density, params, dim=p)


def dirichlet_rows(n, alpha, seed=0):
    return np.random.default_rng(seed).dirichlet(alpha, n)


def assert_close(actual, expected, tolerance):
    """Agreement relative to the largest entry."""
    expected = np.asarray(expected)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def errors(fit):
    return np.sqrt(np.diag(fit.cov))


def textbook_objective(model, geometry, weight):
    """(theta, u) -> s'Ds/2 + div(Ds) in the first p - 1 parts, for a model on the simplex."""
    p = model.dim

    def whole(v):
        return jnp.append(v, 1 - v.sum())

    def metric(v):
        u = whole(v)
        C = jnp.diag(u) - jnp.outer(u, u)
        D = {"sqrt": 4 * C, "simplex": jnp.eye(p) - 1 / p, "alr": C[:, :-1] @ C[:-1], "clr": C @ C}
        return weight(jnp.sqrt(u)) * D[geometry][:-1, :-1]

    def row(theta, u):
        score = jax.grad(lambda v: model.log_density(model.unpack(theta), whole(v)))
        v = u[:-1]
        flux = jax.jacfwd(lambda v: metric(v) @ score(v))(v)
        return score(v) @ metric(v) @ score(v) / 2 + jnp.trace(flux)

    return row


@contextlib.contextmanager
def compilations():
    """The names of the functions that XLA compiles inside the block."""
    names = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def run_python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextlib.contextmanager
def transfers(monkeypatch, capfd):
    """A list that ends up holding how often arrays went between the host and the device.

    JAX logs those to the device. On a CPU it logs none the other way, so there the reads of
    numbers are counted. Bursts have the length that they would on a device of endless speed.
    """
    kind, reads, counted = type(jnp.zeros(())), [], []
    read = kind._value.fget
    capfd.readouterr()
    with monkeypatch.context() as patch, jax.transfer_guard_host_to_device("log_explicit"):
        patch.setattr(bursts, "_SECONDS", 2**20)
        patch.setattr(kind, "_value", property(lambda array: reads.append(1) or read(array)))
        yield counted
    counted.append(len(reads) + capfd.readouterr().err.count("host-to-device transfer"))


def watching(factory, watch):
    """A `factory` of compiled functions, which shows `watch` each one's name, itself and a call."""

    def make(function, *settings, **options):
        jitted = factory(function, *settings, **options)

        def call(*arguments):
            watch(function.__name__, jitted, arguments)
            return jitted(*arguments)

        return call

    return make
