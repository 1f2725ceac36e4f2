"""The direct solver against a bare Gram product, the obvious recipe and the closed forms."""

import subprocess
import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from common import dirichlet_rows, gram_seconds, log_density, pairwise, print_table, seconds, start
from scipy.linalg import helmert

import jaxscore as js

CAP = 0.05
COLD_FIT = """
import time
began = time.perf_counter()
import numpy as np, jax.numpy as jnp, jaxscore as js
from common import pairwise
fit, model = js.fit, pairwise([0.2, 0.15, 1, 0.8, 1]).fix(b=0)
random = np.random.default_rng(0)
counts = random.multinomial(2000, random.dirichlet([0.5, 0.5, 2, 2, 20], 92))
times = [time.perf_counter() - began]
weight = lambda z: jnp.minimum(jnp.min(z**2), 0.01**2)
for _ in range(2):
    began = time.perf_counter()
    fit(model, counts, weight=weight)
    times.append(time.perf_counter() - began)
print(*times)
"""


def weight(z):
    return jnp.minimum(jnp.min(z**2), CAP**2)


def obvious_recipe(model, u, chunk):
    """W as `jax.hessian` of the mean objective, in chunks of rows."""

    def row(params, z):
        def density(z):
            return log_density(params, z)

        g = js.projected_gradient(density)(z)
        return weight(z) * (g @ g / 2 + js.laplacian(density)(z)) + jax.grad(weight)(z) @ g

    def mean(theta, z):
        return jax.vmap(row, (None, 0))(model.unpack(theta), z).mean()

    zero = jnp.zeros(len(model.names))
    terms = jax.jit(lambda z: (jax.hessian(mean)(zero, z), jax.grad(mean)(zero, z)))

    def estimate():
        W, slope = map(
            sum, zip(*map(terms, np.sqrt(u).reshape(-1, chunk, u.shape[1])), strict=True)
        )
        return jnp.linalg.solve(W, -slope)

    return estimate


def compare(n, p, recipe_chunks=()):
    alpha = np.full(p, 2.0)
    model, u = pairwise(alpha), dirichlet_rows(alpha, n)

    def closed_form():
        return js.reference.hybrid(u, alpha - 1, cap=CAP)

    calls = {
        "`fit`, estimate": lambda: js.fit(model, u, weight=weight, stderr=False).theta,
        "`fit`, with errors": lambda: js.fit(model, u, weight=weight).theta,
        "`reference`, estimate": lambda: closed_form().estimate,
        "`reference`, with errors": lambda: closed_form().stderr,
    }
    jitted = jax.jit(lambda u: js.estimate(model, u, weight=weight))
    calls["`estimate` under `jit`"] = lambda: jitted(u)
    for chunk in recipe_chunks:
        calls[f"`jax.hessian`, chunks of {chunk}"] = recipe = obvious_recipe(model, u, chunk)
        np.testing.assert_allclose(recipe(), calls["`fit`, estimate"](), rtol=1e-5, atol=1e-6)
    times = {name: seconds(call, 1 if "reference" in name else 3) for name, call in calls.items()}
    gram, ours = gram_seconds(n, len(model.names)), times["`fit`, estimate"]
    print_table(
        [f"n = {n}, p = {p}", "Seconds", "× Gram product", "× `fit`, estimate"],
        [[name, time, time / gram, time / ours] for name, time in times.items()],
    )


def spellings(n, p):
    """Pairwise terms in other coordinates, with errors, over the time of the plain spelling."""
    contrasts = helmert(p).T
    coordinates = {
        "u": lambda u: u[:-1],
        "`u / u.sum()`": lambda u: u[:-1] / u.sum(),
        "alr": lambda u: jnp.log(u[:-1] / u[-1]),
        "clr": lambda u: jnp.log(u[:-1]) - jnp.log(u).mean(),
        "ilr, by a matrix": lambda u: jnp.log(u) @ contrasts,
    }
    u, times = dirichlet_rows(np.full(p, 4.0), n), {}
    for name, to_coordinates in coordinates.items():

        def density(params, u, to_coordinates=to_coordinates):
            v = to_coordinates(u)
            return v @ params["A"] @ v + params["b"] @ v

        model = js.Model(density, {"A": js.Symmetric(p - 1), "b": np.zeros(p - 1)}, p, on="simplex")
        with warnings.catch_warnings(action="ignore", category=js.FitWarning):
            times[name] = seconds(lambda model=model: js.fit(model, u, weight=weight).theta)
    rows = [[name, time, time / times["u"]] for name, time in times.items()]
    print_table([f"Pairs in, n = {n}, p = {p}", "Seconds", "× plain"], rows)


def cold_fit():
    command = [sys.executable, "-W", "ignore", "-c", COLD_FIT]
    output = subprocess.check_output(command, cwd=Path(__file__).parent, timeout=120)
    header = ["Seconds, n = 92, p = 5", "Imports", "First fit", "Second fit"]
    print_table(header, [["In a new process", *map(float, output.split())]])


if __name__ == "__main__":
    quick = start(__doc__).quick
    if not quick:
        compare(10_000, 50)
    compare(2000 if quick else 200_000, 10, [1000] if quick else [1000, 5000, 20_000])
    spellings(*((500, 8) if quick else (5000, 40)))
    cold_fit()
