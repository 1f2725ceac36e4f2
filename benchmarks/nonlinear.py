"""Models that are not affine, and the largest ones that are, each beside a yardstick."""

import importlib.util
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from common import Timing, dirichlet_rows, in_new_process, in_turns, print_timings, start

import jaxscore as js


def axial_rows(n, p, rank):
    """Directions that lean towards a few axes."""
    rows = np.random.default_rng(0).normal(size=(n, p))
    rows[:, :rank] *= np.linspace(6, 4, rank)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def low_rank(params, z):
    return ((z @ params["V"]) ** 2).sum()


def bingham(n, p, rank):
    z = axial_rows(n, p, rank)
    leading = np.linalg.svd(z, full_matrices=False)[2][:rank].T
    models = js.Model(low_rank, {"V": 5 * leading}, p, on="sphere"), js.models.bingham(p)
    ours, full = in_turns([lambda m=m: js.fit(m, z, stderr=False).theta for m in models], 2)
    yield Timing(f"A Bingham of rank {rank}, n = {n}, p = {p}", ours, "The full Bingham", full)


def network(params, z):
    return jnp.tanh(jnp.tanh(z @ params["first"]) @ params["second"]).sum()


def against_folx(n, p):
    """The objective and its gradient in θ, with the Laplacian from either library."""
    import folx

    random, z = np.random.default_rng(0), jnp.asarray(axial_rows(n, p, 2))
    layers = {"first": random.normal(size=(p, 32)), "second": random.normal(size=(32, 32)) / 6}
    for function, params in [(low_rank, {"V": random.normal(size=(p, 2))}), (network, layers)]:
        model = js.Model(function, params, p, on="sphere")

        def by_folx(params, z, function=function):
            found = folx.forward_laplacian(lambda x: function(params, x / jnp.linalg.norm(x)), 6)(z)
            return (found.jacobian.dense_array**2).sum() / 2 + found.laplacian

        objectives = [
            lambda params, z, model=model: js.objective(model, params, z),
            lambda params, z, row=by_folx: jax.vmap(row, (None, 0))(params, z).mean(),
        ]
        jitted = [jax.jit(jax.value_and_grad(objective)) for objective in objectives]
        np.testing.assert_allclose(*(one(params, z)[0] for one in jitted))
        ours, theirs = in_turns([lambda f=f, params=params: f(params, z) for f in jitted])
        yield Timing(f"∇J of `{function.__name__}`, n = {n}, p = {p}", ours, "With folx", theirs)


def large(name, n, p):
    """The seconds of a first call, by conjugate gradients."""
    u, began = dirichlet_rows(np.full(p, 2.0), n), time.perf_counter()
    model = js.models.ppi(p, beta=1) if name == "ppi" else js.models.aitchison(p)
    with warnings.catch_warnings(action="ignore", category=js.FitWarning):
        assert js.fit(model, u, solver="cg", stderr=False).converged
    return [time.perf_counter() - began]


def log_ratios(n, p):
    (ours, peak), (ppi, _) = (in_new_process(large, name, n, p) for name in ("aitchison", "ppi"))
    yield Timing(f"`aitchison`, n = {n}, p = {p}, in {peak:.0f} MB", ours, "`ppi`", ppi)


def timings(quick):
    with warnings.catch_warnings(action="ignore", category=js.FitWarning):
        yield from bingham(*((200, 16) if quick else (2000, 200)), rank=2)
    if not quick:
        if importlib.util.find_spec("folx"):
            yield from against_folx(2000, 200)
        yield from log_ratios(10_000, 1000)


if __name__ == "__main__":
    print_timings(timings(start(__doc__).quick))
