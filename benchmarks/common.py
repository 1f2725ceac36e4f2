"""What the benchmarks share: timing, tables, and the pairwise model as a user would write it."""

import argparse
import json
import os
import platform
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxscore as js

FOLDER = Path(__file__).parent


class Timing(NamedTuple):
    """Some work beside a yardstick that was timed in the same run."""

    work: str
    seconds: float
    yardstick: str
    yardstick_seconds: float


def start(description, **flags):
    """Parse `--quick` and any further flags, and say where the benchmark runs."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    for name, options in flags.items():
        parser.add_argument(f"--{name}", **options)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    # By default a process takes most of a GPU, and leaves none to those that it starts.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    devices = jax.devices()
    print(
        f"{len(devices)} x {devices[0].device_kind} ({devices[0].platform}), "
        f"{os.cpu_count()} CPU cores, {platform.system()}, Python {platform.python_version()}, "
        f"JAX {jax.__version__}, jaxscore {js.__version__}\n"
    )
    return arguments


def seconds(function, repeats=3):
    """The best of some warm calls."""
    return in_turns([function], repeats)[0]


def in_turns(functions, repeats=3):
    """The best warm time of each. They take turns, so that a busy spell slows all alike."""
    times = np.zeros((1 + repeats, len(functions)))
    for turn, index in np.ndindex(times.shape):
        began = time.perf_counter()
        jax.block_until_ready(functions[index]())
        times[turn, index] = time.perf_counter() - began
    return times[1:].min(axis=0).tolist()


def in_new_process(function, *arguments):
    """The list that a benchmark's function returns, followed by the peak memory that it took."""
    module = Path(sys.modules[function.__module__].__file__).stem
    program = (
        f"import json, jax, common, {module}; jax.config.update('jax_enable_x64', True); "
        f"print(json.dumps([*{module}.{function.__name__}(*{arguments}), common.peak_megabytes()]))"
    )
    return json.loads(subprocess.check_output([sys.executable, "-c", program], cwd=FOLDER))


def gram_product(n, q):
    """One XLA Gram product N'N with N n-by-q: the yardstick for a dense W."""
    N = jnp.asarray(np.random.default_rng(0).normal(size=(n, q)))
    gram = jax.jit(lambda N: N.T @ N)
    return lambda: gram(N)


def peak_megabytes():
    """The most memory that this process has held, where the system tells."""
    if sys.platform == "linux":  # its getrusage would count the memory of the parent too
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return np.nan


def print_timings(timings):
    rows = [[*timing[:3], timing.seconds / timing.yardstick_seconds] for timing in timings]
    print_table(["Work", "Seconds", "Yardstick", "Ratio"], rows)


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


def abundances(p, skewed):
    """The α of a Dirichlet: even, or log-normal, as the abundances of taxa are."""
    return np.exp(1.5 * np.random.default_rng(1).normal(size=p)) if skewed else np.full(p, 2.0)
