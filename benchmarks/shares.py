"""For each estimator, the share of a warm call that is spent in compiled code.

JAX runs compiled programs away from Python's thread, so the time in which that thread works is the
host's, which an accelerator would not shorten. The smallest programs count with it.
"""

import time
import warnings

import jax.numpy as jnp
import numpy as np
from common import dirichlet_rows, pairwise, print_table, start
from scipy.special import softmax
from tqdm import tqdm

import jaxscore as js


def in_compiled_code(call):
    """The seconds of a warm call, and that share."""
    call()
    began, worked = time.perf_counter(), time.thread_time()
    call()
    elapsed = time.perf_counter() - began
    return elapsed, 1 - (time.thread_time() - worked) / elapsed


def counts(n, p):
    random = np.random.default_rng(0)
    logs = random.normal(size=(n, 3)) @ random.normal(0, 0.5, (3, p)) + random.normal(size=(n, p))
    return random.multinomial(50 * p, softmax(logs + random.normal(size=p), axis=1))


def energy(params, u):
    return jnp.tanh(jnp.log(u) @ params["first"]) @ params["second"] + jnp.log(u).sum()


def calls(quick):
    """(name, n, p, call)."""

    def size(n, p):
        return (300, 8) if quick else (n, p)

    def exact(name, n, p, call):
        n, p = size(n, p)
        model, u = pairwise(np.full(p, 2.0)), dirichlet_rows(np.full(p, 2.0), n)
        return name, n, p, lambda: call(model, u)

    def counted(name, n, p, call):
        n, p = size(n, p)
        model, x = js.models.logistic_normal(p), counts(n, p)
        return name, n, p, lambda: call(model, x)

    def neural(model, u):
        first = np.random.default_rng(0).normal(0, 0.1, (model.dim, 32))
        model = js.Model(energy, {"first": first, "second": first[0]}, model.dim, on="simplex")
        return js.fit(model, u, max_steps=100, stderr=False)

    def chains(model, u):
        return js.sample(model, {"A": -np.eye(model.dim - 1), "b": 0}, len(u), key=0, method="mcmc")

    def regress(_, x):
        return js.regress(x, "arm", {"arm": np.arange(len(x)) % 2})

    yield exact("`fit`, direct", 30_000, 50, js.fit)
    yield exact("`fit`, conjugate gradients", 30_000, 300, lambda *a: js.fit(*a, solver="cg"))
    if quick:  # the others take a minute to compile
        return
    yield exact("`fit`, L-BFGS", 20_000, 40, neural)
    yield exact("`fit_robust`", 20_000, 30, lambda *a: js.fit_robust(*a, c=0.01))
    yield exact("`fit_path`", 20_000, 50, js.fit_path)
    yield exact("`fit_likelihood`", 2000, 10, js.fit_likelihood)
    yield exact("`sample`, by chains", 20_000, 20, chains)
    yield counted("`fit_counts`, with errors", 1000, 12, js.fit_counts)
    yield counted("`fit_counts`, shrunk", 600, 200, lambda *a: js.fit_counts(*a, shrink=0.2))
    yield counted(
        "`fit_censored`, shrunk", 600, 200, lambda *a: js.fit_censored(*a, limits=1, shrink=0.2)
    )
    yield counted("`fit_network`", 1000, 300, lambda _, x: js.fit_network(x))
    yield counted("`regress`", 172, 400, regress)


def print_shares(quick):
    with warnings.catch_warnings(action="ignore", category=js.FitWarning):
        measured = [
            (*about, *in_compiled_code(call))
            for *about, call in tqdm(calls(quick), "Profiling", disable=None, leave=False)
        ]
    rows = [[*row, f"{share:.0%}"] for *row, share in measured]
    print_table(["Call", "n", "p", "Seconds", "In compiled code"], rows)


if __name__ == "__main__":
    print_shares(start(__doc__).quick)
