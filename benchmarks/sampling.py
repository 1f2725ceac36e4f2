"""Draws per second from `sample`: python benchmarks/sampling.py [--quick]

The first call of each model compiles, and is timed apart. The second includes the pilot or the
warm-up. For MCMC, the effective rate uses the least effective sample size among the parts.
"""

import argparse
import time

import jax
import numpy as np
from blackjax.diagnostics import effective_sample_size
from scipy.stats import rankdata

import jaxscore as js
from jaxscore._montecarlo.sampling.mcmc import count_chains


def ppi(A, b, beta):
    return js.models.ppi(len(A) + 1), {"A": A, "b": b, "beta": beta}


def aitchison(p, eta):
    bands = sum(np.eye(p, k=k) for k in (-3, -2, -1, 1, 2, 3))
    return js.models.aitchison(p), {"K": np.diag(bands.sum(axis=1)) - bands, "eta": eta}


def cases(quick):
    """(name, model and parameters, method, n). The numbered models are Scealy and Wood's."""
    microbiome = [
        [-127480, 14068.4, 1782.26, -240.077],
        [14068.4, -8191.17, -8.00268, 374.694],
        [1782.26, -8.00268, -46.6387, 9.02763],
        [-240.077, 374.694, 9.02763, -39.2089],
    ]
    model_1 = ppi(microbiome, 0, [-0.8, -0.85, 0, -0.2, 0])
    model_4 = ppi(-5000 * np.eye(9), 400, 0)
    many, few = (10**4, 10**4) if quick else (10**6, 3 * 10**4)
    yield "model 1, p = 5", model_1, "exact", many
    yield "model 4, p = 10", model_4, "exact", many
    yield "model 4, p = 10", model_4, "mcmc", few
    if quick:
        return
    yield "model 2, p = 3", ppi([[-63602, 15145], [15145, -5694]], 0, -0.75), "exact", many
    yield "model 6, p = 10", ppi(-50 * np.eye(9), 4, 0), "exact", many
    yield "model 8, p = 10", ppi(np.zeros((9, 9)), 0, -0.8), "exact", many
    sphere = js.models.fisher_bingham(3), {"A": np.diag([-6, 2, 4]), "eta": [12, 0, 3]}
    yield "Fisher-Bingham, p = 3", sphere, "exact", many
    yield "logistic normal, p = 100", aitchison(100, -1), "exact", many // 10
    neighbours = np.eye(49, k=1) + np.eye(49, k=-1)
    yield "ppi, p = 50", ppi(500 * neighbours - 2000 * np.eye(49), 20, 0), "mcmc", few
    yield "aitchison, p = 100", aitchison(100, 0), "mcmc", few


def effective_size(draws):
    chains = count_chains(draws.shape[1])
    ranks = rankdata(draws[: len(draws) // chains * chains], axis=0)
    by_chain = ranks.reshape(-1, chains, draws.shape[1])
    return float(jax.jit(lambda x: effective_sample_size(x, 1, 0).min())(by_chain))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer models and fewer draws")
    quick = parser.parse_args().quick
    print(f"Device: {jax.devices()[0].device_kind}\n")
    print("| Model | Method | n | First call, n = 1 (s) | Draws/s | Effective draws/s |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, (model, params), method, n in cases(quick):
        start = time.perf_counter()
        js.sample(model, params, 1, key=0, method=method)
        middle = time.perf_counter()
        draws = js.sample(model, params, n, key=1, method=method)
        seconds = time.perf_counter() - middle
        effective = effective_size(draws) if method == "mcmc" else n
        print(
            f"| {name} | {method} | {n:,} | {middle - start:.1f} | {n / seconds:,.0f} "
            f"| {effective / seconds:,.0f} |"
        )


if __name__ == "__main__":
    main()
