"""Time and memory as p and n grow. Each size runs in a new process."""

import tempfile
import time
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from common import (
    Timing,
    abundances,
    dirichlet_rows,
    in_new_process,
    pairwise,
    print_table,
    seconds,
    start,
)
from tqdm import tqdm

import jaxscore as js

KINDS = {False: "even", True: "log-normal"}


def wide(n, p, skewed, solver="auto"):
    """A whole fit with no other options, against one product U'(UA)."""
    alpha = abundances(p, skewed)
    model, u = pairwise(alpha), dirichlet_rows(alpha, n)
    U, A, product = jnp.asarray(u), jnp.ones((p, p)), jax.jit(lambda U, A: U.T @ (U @ A))
    times, products = [], []
    for _ in range(2):
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=js.FitWarning):
            fit = js.fit(model, u, solver=solver)
        times.append(time.perf_counter() - began)
        products.append(seconds(lambda: product(U, A), 10))
    steps = (fit.iterations or "") if fit.converged else "did not converge"
    return [p, len(fit.theta), KINDS[skewed], fit.solver, steps, times[1], times[1] / min(products)]


def timings(quick):
    n, p = (1000, 20) if quick else (10_000, 200)
    for skewed in KINDS:
        *_, steps, elapsed, ratio = wide(n, p, skewed, "cg")
        work = f"Conjugate gradients, n = {n}, p = {p}, {KINDS[skewed]} abundances, steps: {steps}"
        yield Timing(work, elapsed, "U'(UA)", elapsed / ratio)


def tall(n):
    """Rows from a file on disk, in batches, with standard errors."""
    model, block = pairwise(np.full(10, 2.0)), 50_000
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{i}.npy") for i in range(n // block)]
        for i, file in enumerate(files):
            np.save(file, dirichlet_rows([2.0] * 10, block, seed=i))
        return [n, seconds(lambda: js.fit(model, lambda: map(np.load, files)).theta, 2)]


def counts(n, p, beta_free):
    u = dirichlet_rows([2.0] * p, n)
    began = time.perf_counter()
    js.fit_counts(
        js.models.ppi(p, beta=None if beta_free else 1),
        np.random.default_rng(0).multinomial(2000, u),
        method="moments",
    )
    return [n, p, "free" if beta_free else "held", time.perf_counter() - began]


def plot(by_p, by_n, path):
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    for solver, name in [("direct", "direct, with errors"), ("cg", "conjugate gradients")]:
        rows = [row for row in by_p if row[2:4] == ["even", solver]]
        left.loglog([row[0] for row in rows], [row[5] for row in rows], "o-", label=name)
    right.loglog([row[0] for row in by_n], [row[1] for row in by_n], "o-")
    left.set(xlabel="p", ylabel="Seconds", title="n = 10000")
    right.set(xlabel="n", title="p = 10, streamed from disk")
    left.legend(frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    arguments = start(__doc__, plot={"help": "write a picture here"})
    if arguments.quick:
        sizes, lengths, p_of_counts = [(10, False)], [10**5], 5
    else:
        sizes = [(p, False) for p in (10, 25, 50, 100, 150, 300, 500, 1000)]
        sizes += [(500, True), (1000, True)]
        lengths, p_of_counts = [10**5, 10**6, 10**7], 30
    by_p = [in_new_process(wide, 10_000, *size) for size in tqdm(sizes, disable=None, leave=False)]
    print_table(["p", "q", "Abundances", "Solver", "Steps", "Seconds", "× U'(UA)", "Peak MB"], by_p)
    by_n = [in_new_process(tall, n) for n in lengths]
    print_table(["n", "Seconds", "Peak MB"], by_n)
    print_table(
        ["n", "p", "beta", "Seconds, `fit_counts`, cold", "Peak MB"],
        [in_new_process(counts, 10_000, p_of_counts, free) for free in (False, True)],
    )
    if arguments.plot:
        plot(by_p, by_n, arguments.plot)
