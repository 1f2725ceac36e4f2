"""Warm direct fits, against a bare Gram product, the obvious recipe and the closed forms."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
from common import (
    Timing,
    dirichlet_rows,
    gram_product,
    in_turns,
    log_density,
    pairwise,
    print_timings,
    start,
)
from scipy.linalg import helmert

import jaxscore as js

CAP = 0.05
CHUNKS = [250, 500, 1000, 2000, 5000]  # for jax.hessian, which is fastest within a CPU's cache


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


def wide(n, p):
    alpha = np.full(p, 2.0)
    model, u = pairwise(alpha), dirichlet_rows(alpha, n)
    jitted = jax.jit(lambda u: js.estimate(model, u, weight=weight))
    calls = {
        "`fit`": lambda: js.fit(model, u, weight=weight, stderr=False).theta,
        "`fit` with errors": lambda: js.fit(model, u, weight=weight).theta,
        "`estimate` under `jit`": lambda: jitted(u),
        "`reference` with errors": lambda: js.reference.hybrid(u, alpha - 1, cap=CAP).stderr,
    }
    gram, *times = in_turns([gram_product(n, len(model.names)), *calls.values()])
    for name, time in zip(calls, times, strict=True):
        yield Timing(f"{name}, n = {n}, p = {p}", time, "N'N", gram)


def tall(n, p, chunks):
    alpha = np.full(p, 2.0)
    model, u = pairwise(alpha), dirichlet_rows(alpha, n)

    def fit():
        return js.fit(model, u, weight=weight, stderr=False).theta

    recipes = [obvious_recipe(model, u, chunk) for chunk in chunks]
    np.testing.assert_allclose(recipes[0](), fit(), rtol=1e-5, atol=1e-6)
    best = np.argmin(in_turns(recipes, 1))
    ours, theirs = in_turns([fit, recipes[best]], 7)
    yield Timing(
        f"`jax.hessian` in chunks of {chunks[best]}, n = {n}, p = {p}", theirs, "`fit`", ours
    )


def resampled(n, p, count):
    """A fit of new rows each time, as in a bootstrap."""
    alpha = np.full(p, 2.0)
    model, tables = pairwise(alpha), [dirichlet_rows(alpha, n, seed) for seed in range(count)]
    calls = [
        lambda: [js.fit(model, u, weight=weight).cov for u in tables],
        lambda: [js.reference.hybrid(u, alpha - 1, cap=CAP).stderr for u in tables],
    ]
    fit, closed_form = np.divide(in_turns(calls, 10), count)
    yield Timing(f"`fit` with errors, n = {n}, p = {p}", fit, "`reference`", closed_form)


def spellings(n, p):
    """Pairwise terms in other coordinates, with errors, over the time of the plain spelling."""
    contrasts = helmert(p).T
    coordinates = {
        "`u / u.sum()`": lambda u: u[:-1] / u.sum(),
        "alr": lambda u: jnp.log(u[:-1] / u[-1]),
        "clr": lambda u: jnp.log(u[:-1]) - jnp.log(u).mean(),
        "ilr": lambda u: jnp.log(u) @ contrasts,
    }
    u = dirichlet_rows(np.full(p, 4.0), n)

    def fit_in(to_coordinates):
        def density(params, u):
            v = to_coordinates(u)
            return v @ params["A"] @ v + params["b"] @ v

        model = js.Model(density, {"A": js.Symmetric(p - 1), "b": np.zeros(p - 1)}, p, on="simplex")
        return lambda: js.fit(model, u, weight=weight).theta

    plain, *times = in_turns([fit_in(c) for c in [lambda u: u[:-1], *coordinates.values()]])
    for name, time in zip(coordinates, times, strict=True):
        yield Timing(f"Pairs in {name}, with errors, n = {n}, p = {p}", time, "Pairs in u", plain)


def timings(quick):
    with warnings.catch_warnings(action="ignore", category=js.FitWarning):
        yield from wide(*((1000, 10) if quick else (10_000, 50)))
        yield from tall(*((2000, 5, [1000]) if quick else (200_000, 10, CHUNKS)))
        yield from resampled(100, 5, 2 if quick else 30)
        yield from spellings(*((500, 5) if quick else (5000, 40)))


if __name__ == "__main__":
    print_timings(timings(start(__doc__).quick))
