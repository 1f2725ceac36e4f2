"""What a new process waits for: its first fit, and a whole command."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import FOLDER, Timing, in_turns, print_timings, start

FIRST_FIT = """
import time, numpy as np, jax.numpy as jnp, jaxscore as js
from common import pairwise
from startup import counts
fit, model, table = js.fit, pairwise([0.2, 0.15, 1, 0.8, 1]).fix(b=0), counts()
began = time.perf_counter()
fit(model, table, weight=lambda z: jnp.minimum(jnp.min(z**2), 0.01**2))
print(time.perf_counter() - began)
"""
STARTING = "import jax.numpy as jnp, pandas; jnp.zeros(1)"
PAPER = "--fix b=0 --fix beta=-0.8,-0.85,0,-0.2,0 --weight minimum --cap 0.01"


def counts():
    """A table of the size of that in Scealy and Wood (2023)."""
    random = np.random.default_rng(0)
    return random.multinomial(2000, random.dirichlet([0.5, 0.5, 2, 2, 20], 92))


def timings(quick):
    first_fits = []
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "counts.csv")
        np.savetxt(table, counts(), "%d", ",", header="a,b,c,d,e", comments="")
        fresh = {k: v for k, v in os.environ.items() if "COMPILATION_CACHE" not in k}

        def python(*words):
            run = subprocess.run(
                [sys.executable, *words],
                cwd=FOLDER,
                env=fresh | {"XDG_CACHE_HOME": folder},
                capture_output=True,
                check=True,
            )
            return run.stdout

        calls = [
            lambda: python("-c", STARTING),
            lambda: python("-m", "jaxscore", "fit", table, *PAPER.split()),
            lambda: first_fits.append(float(python("-c", FIRST_FIT))),
        ]
        starting, command, _ = in_turns(calls, 1 if quick else 7)
    yardstick = "Starting JAX and pandas"
    yield Timing(
        "The first `fit` of a process, n = 92, p = 5", min(first_fits), yardstick, starting
    )
    yield Timing("`jaxscore fit` of that table, run a second time", command, yardstick, starting)


if __name__ == "__main__":
    print_timings(timings(start(__doc__).quick))
