"""Run by test_devices.py, alone or as one host of several: fit, and print the results as JSON."""

import json
import sys
from unittest import mock

import jax
import numpy as np

import jaxscore as js
from jaxscore._matching.solvers import cg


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
    print(json.dumps(output))
