"""Time and memory as p and n grow, and the accuracy of float32. Each size runs in a new process."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from common import dirichlet_rows, pairwise, peak_megabytes, print_table, seconds, start

import jaxscore as js


def abundances(p, skewed):
    return np.exp(1.5 * np.random.default_rng(1).normal(size=p)) if skewed else np.full(p, 2.0)


def wide(n, p, skewed):
    """A whole fit with no options, against one product U'(UA)."""
    alpha = abundances(p, skewed)
    model, u = pairwise(alpha), dirichlet_rows(alpha, n)
    fit = js.fit(model, u)
    began = time.perf_counter()
    js.fit(model, u)
    elapsed = time.perf_counter() - began
    U, A, product = jnp.asarray(u), jnp.ones((p, p)), jax.jit(lambda U, A: U.T @ (U @ A))
    ratio = elapsed / seconds(lambda: product(U, A), 10)
    return [
        p,
        len(fit.theta),
        "log-normal" if skewed else "even",
        fit.solver,
        fit.iterations or "",
        elapsed,
        ratio,
    ]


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


def precision(n, p, skewed):
    alpha = abundances(p, skewed)
    model, u = pairwise(alpha), dirichlet_rows(alpha, n)
    u[u < 1e-6] = 0
    double, single = (js.fit(model, u, precision=kind) for kind in ("float64", "float32"))
    stderr = np.sqrt(double.cov.diagonal())
    gaps = np.abs([single.theta - double.theta, np.sqrt(single.cov.diagonal()) - stderr]) / stderr
    times = [
        seconds(lambda k=k: js.fit(model, u, precision=k).theta, 2) for k in ("float64", "float32")
    ]
    return [
        p,
        "log-normal" if skewed else "even",
        *gaps.max(axis=1),
        times[1] / times[0],
        len(single.notes),
    ]


def measure(case, *sizes):
    """A row of results from a new process, with its peak memory."""
    command = [sys.executable, __file__, "--case", json.dumps([case.__name__, *sizes])]
    return json.loads(subprocess.check_output(command).splitlines()[-1])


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
    arguments = start(__doc__, plot={"help": "write a picture here"}, case={"help": "internal"})
    if arguments.case:
        name, *sizes = json.loads(arguments.case)
        print(json.dumps([*globals()[name](*sizes), peak_megabytes()]))
        sys.exit()
    if arguments.quick:
        print_table(["n", "Seconds", "Peak MB"], [measure(tall, 100_000)])
        sys.exit()
    sizes = [(p, False) for p in (10, 25, 50, 100, 150, 200, 500)] + [(200, True)]
    by_p = [measure(wide, 10_000, *size) for size in sizes]
    print_table(["p", "q", "Abundances", "Solver", "Steps", "Seconds", "× U'(UA)", "Peak MB"], by_p)
    by_n = [measure(tall, n) for n in (10**5, 10**6, 10**7)]
    print_table(["n", "Seconds", "Peak MB"], by_n)
    print_table(
        ["n", "p", "beta", "Seconds, `fit_counts`, cold", "Peak MB"],
        [measure(counts, 10_000, 30, free) for free in (False, True)],
    )
    print_table(
        [
            "p",
            "Abundances",
            "Estimate, gap in SE",
            "SE, relative gap",
            "Time over float64's",
            "Warnings",
        ],
        [measure(precision, 10_000, 50, skewed)[:-1] for skewed in (False, True)],
    )
    if arguments.plot:
        plot(by_p, by_n, arguments.plot)
