"""The direct solver against a bare Gram product, the obvious recipe and the closed forms."""

import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from common import dirichlet_rows, gram_seconds, log_density, pairwise, print_table, seconds, start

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
    cold_fit()
