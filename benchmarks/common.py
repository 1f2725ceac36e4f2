"""What the benchmarks share: timing, tables, and the pairwise model as a user would write it."""

import argparse
import os
import resource
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np

import jaxscore as js


def start(description, **flags):
    """Parse `--quick` and any further flags, and say where the benchmark runs."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    for name, options in flags.items():
        parser.add_argument(f"--{name}", **options)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    devices = jax.devices()
    print(
        f"{len(devices)} x {devices[0].device_kind} ({devices[0].platform}), "
        f"{os.cpu_count()} CPU cores, JAX {jax.__version__}\n"
    )
    return arguments


def seconds(function, repeats=3):
    """The best of some warm calls."""
    jax.block_until_ready(function())
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - began)
    return min(times)


def gram_seconds(n, q):
    """One XLA Gram product N'N with N n-by-q: the yardstick for a dense W."""
    N = jnp.asarray(np.random.default_rng(0).normal(size=(n, q)))
    gram = jax.jit(lambda N: N.T @ N)
    return seconds(lambda: gram(N), 5)


def peak_megabytes():
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def print_table(header, rows):
    """A Markdown table, as the docs hold it."""

    def cell(value):
        if not isinstance(value, float):
            return str(value)
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"

    for row in [header, ["---"] * len(header), *rows]:
        print(f"| {' | '.join(map(cell, row))} |", flush=True)
    print()


def log_density(params, z):
    u = z[:-1] ** 2
    return u @ params["A"] @ u + params["b"] @ u + (1 + 2 * params["beta"]) @ jnp.log(z)


def pairwise(alpha):
    """A plain user function, with A and b free and beta held at that of Dirichlet(alpha)."""
    p = len(alpha)
    params = {"A": js.Symmetric(p - 1), "b": jnp.zeros(p - 1), "beta": jnp.zeros(p)}
    return js.Model(log_density, params, dim=p).fix(beta=np.asarray(alpha) - 1)


def dirichlet_rows(alpha, n, seed=0):
    return np.random.default_rng(seed).dirichlet(alpha, n)
