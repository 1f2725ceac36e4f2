"""Run by test_devices.py, alone or as one host of several: fit, and print the results as JSON."""

import json
import sys
from unittest import mock

import jax
import numpy as np

import jaxscore as js
from jaxscore._matching.solvers import cg
from jaxscore._montecarlo.sampling import ensemble


def results(own, **options):
    random = np.random.default_rng(0)
    u = random.dirichlet(np.arange(1, 8), 1003)
    counts, model = random.multinomial(50, u), js.models.ppi(7, b=0)
    options |= {"chunk_size": 64}
    fits = [
        js.fit(model, u[own], groups=(np.arange(1003) // 7)[own], **options),
        js.fit(model, u[own], weight=js.weights.minimum(), solver="cg", **options),
        js.fit_counts(model.fix(A=0), counts[own], method="moments", **options),
    ]
    with mock.patch.object(cg, "_MANY_PARTS", 7):  # the short form of W
        fits.append(js.fit(model, u[own], weight=js.weights.minimum(), solver="cg", **options))
    return [
        [*f.theta / np.abs(f.theta).max(), *f.cov.ravel() / f.cov.max(), f.n_used] for f in fits
    ]


def by_chains():
    """The random numbers do not depend on how the chains are shared out."""
    random, model = np.random.default_rng(0), js.models.dirichlet(3)
    counts = random.multinomial(50, random.dirichlet([1, 2, 3], 101))
    draws = js.sample(model, {"beta": 1}, 10, key=0, method="mcmc")
    return draws.tolist(), js.fit_counts(model, counts, shrink=0.1).theta.tolist()


if __name__ == "__main__":
    if len(sys.argv) > 1:
        address, host = sys.argv[1], int(sys.argv[2])
        jax.config.update("jax_num_cpu_devices", 1 + host)  # the hosts are unequal
        jax.distributed.initialize(
            address, 2, host, coordinator_bind_address=address, initialization_timeout=60
        )
        output = {"fits": results([slice(0, 301), slice(301, None)][host])}
        try:
            js.fit(js.models.dirichlet(2), [[1.0, 2.0], [3.0, 1.0 - 2 * host]])
        except ValueError as error:
            output["refusal"] = str(error)
    else:
        output = {"fits": results(slice(None)), "devices": jax.device_count()}
        shares, compile_lightly = set(), ensemble.lightly_compiled

        def sweep(*arguments):
            x = arguments[-1][-2]
            shares.add(len(x) // len(x.addressable_data(0)))
            return compile_lightly(ensemble._sweeps, 2)(*arguments)

        with mock.patch.object(ensemble, "lightly_compiled", return_value=sweep):
            output |= {"chains": by_chains(), "shares": list(shares)}
    print(json.dumps(output))
