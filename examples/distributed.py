"""One fit over several hosts, each of which reads only its own rows.

Start it once on each host. To try it on one machine:

    python examples/distributed.py localhost:12355 2 0 &
    python examples/distributed.py localhost:12355 2 1

Under Slurm or Open MPI, `jax.distributed.initialize()` needs no arguments.
"""

import argparse

import jax
import numpy as np

import jaxscore as js

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("coordinator", help="host 0's address, as name:port")
parser.add_argument("hosts", type=int, help="the number of hosts")
parser.add_argument("host", type=int, help="this host's number, from 0")
arguments = parser.parse_args()
jax.distributed.initialize(
    arguments.coordinator,
    arguments.hosts,
    arguments.host,
    coordinator_bind_address=arguments.coordinator,
)

# In real use: np.load(f"rows-{arguments.host}.npy", mmap_mode="r").
rows = np.random.default_rng(arguments.host).dirichlet([1, 2, 3], 5000 * (1 + arguments.host))

fit = js.fit(js.models.dirichlet(3), rows)  # every host makes the same call, and gets the same fit
if arguments.host == 0:
    print(fit)
