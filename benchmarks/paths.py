"""`fit_path`: its speed, its memory, and its recovery of edges with uncentred statistics."""

import time

import jax.numpy as jnp
import numpy as np
from common import gram_product, peak_megabytes, print_table, seconds, start
from network_draws import MARGINS, draw
from sklearn.metrics import average_precision_score

import jaxscore as js


def area(matrices, truth):
    """The AUPR, with edges ranked by how much of the path includes them."""
    pairs = np.triu_indices(len(truth), 1)
    ranks = sum(matrix[pairs] != 0 for matrix in matrices)
    return float(average_precision_score(truth[pairs] != 0, ranks))


def logistic_normal(n, p):
    bands = sum((1 - abs(k) / 4) * np.eye(p, k=k) for k in (-3, -2, -1, 1, 2, 3))
    K, model = np.diag(bands.sum(axis=1)) - bands, js.models.aitchison(p)
    u = js.sample(model, {"K": K, "eta": -1}, n, key=0)
    elapsed, path = seconds(lambda: js.fit_path(model, u).thetas), js.fit_path(model, u)
    chosen, true = np.triu(path.best.params["K"], 1) != 0, np.triu(K, 1) != 0
    row = [
        area([params["K"] for params in path.params], K),
        elapsed,
        elapsed / seconds(gram_product(10_000, 1274), 5),
    ]
    row += [f"{(chosen & true).sum()} of {true.sum()}", (chosen & ~true).sum()]
    print_table(["AUPR", "Seconds", "× Gram product", "True edges in `best`", "False edges"], [row])


def powers(params, u):
    v = (u**0.2 - 1) / 0.2
    return -v @ params["K"] @ v / 2 + params["eta"] @ v


def uncentred(n, p):
    table, truth = draw("band", MARGINS[1], n, p, seed=1000)
    model = js.Model(powers, {"K": js.Symmetric(p), "eta": jnp.zeros(p)}, p, on="simplex")
    paths = {"Powers, with linear terms": model, "Powers, without": model.fix(eta=0)}
    rows = [
        [name, area([params["K"] for params in js.fit_path(one, table).params], truth)]
        for name, one in paths.items()
    ]
    print_table(["Model", "AUPR"], rows)


def large(n, p):
    chain = np.eye(p, k=1) + np.eye(p, k=-1)
    K, model = np.diag(chain.sum(axis=1)) - chain, js.models.aitchison(p)
    logs = np.random.default_rng(0).multivariate_normal(
        np.zeros(p), np.linalg.inv(np.eye(p) + K), n
    )
    began = time.perf_counter()
    path = js.fit_path(model, np.exp(logs), max_nonzero=2 * p)
    row = [p, len(model.names), area([params["K"] for params in path.params], K)]
    row += [time.perf_counter() - began, peak_megabytes() / 1000]
    print_table(["p", "q", "AUPR", "Seconds", "Peak GB"], [row])


if __name__ == "__main__":
    quick = start(__doc__).quick
    large(*((200, 15) if quick else (500, 300)))  # first, so that the peak is its own
    logistic_normal(*((300, 15) if quick else (1000, 100)))
    uncentred(289, 15 if quick else 127)
