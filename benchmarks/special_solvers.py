"""The latent solvers of `fit_network` and `regress`, beside a shrunk `fit_counts`."""

import time
import warnings

import jax.numpy as jnp
import numpy as np
from common import print_table, start
from network_draws import draw
from scipy.special import softmax
from sklearn.metrics import average_precision_score

import jaxscore as js


def timed(call):
    began = time.process_time()
    return call(), time.process_time() - began


def network(graph, margin, n, p):
    """Pairs are ranked by how long they stay on the path, or by their partial correlation."""
    counts, truth = draw(graph, margin, n, p, seed=0)
    pairs = np.triu_indices(p, 1)
    path, special = timed(lambda: js.fit_network(counts))
    fit, general = timed(lambda: js.fit_counts(js.models.logistic_normal(p), counts, shrink="auto"))
    K = fit.params["K"]
    ranks = (
        sum(one["K"] != 0 for one in path.params),
        np.abs(K) / np.outer(*[K.diagonal() ** 0.5] * 2),
    )
    aupr = [average_precision_score(truth[pairs] != 0, rank[pairs]) for rank in ranks]
    return [f"AUPR: {graph} graph, {margin}", n, p, *aupr, special, general]


def with_an_arm(params, u, arm):
    logs = jnp.log(u) - jnp.log(u).mean()
    linear = params["eta"] + arm * params["effect"]
    return -logs @ params["K"] @ logs / 2 + linear @ logs[:-1] - jnp.log(u).sum()


def regression(n, p):
    random, arm = np.random.default_rng(0), np.arange(n) % 2
    effect = (np.arange(p) < p // 10) - 0.1
    logs = random.normal(size=(n, 3)) @ random.normal(0, 0.5, (3, p)) + random.normal(size=(n, p))
    shares = softmax(logs + random.normal(size=p) + np.outer(arm, effect), axis=1)
    counts = random.multinomial(20 * p, shares)
    K = js.shapes.ZeroSum(p, start=np.eye(p) - 1 / p)
    params = {"K": K, "eta": np.zeros(p - 1), "effect": np.zeros(p - 1)}
    model = js.Model(with_an_arm, params, p, on="simplex")

    own, special = timed(lambda: js.regress(counts, "arm", {"arm": arm}))
    fit, general = timed(lambda: js.fit_counts(model, counts, covariates=arm, shrink="auto"))
    shift = np.linalg.solve(fit.params["K"] + 1 / p, np.append(fit.params["effect"], 0))
    found = own.to_frame().loc["arm", "estimate"].to_numpy(), shift - shift.mean()
    rmse = [float(np.sqrt(np.mean((one - effect) ** 2))) for one in found]
    return ["RMSE of the effects of an arm", n, p, *rmse, special, general]


if __name__ == "__main__":
    quick = start(__doc__).quick
    graphs = [("band", "log-normal"), ("hub", "negative binomial")]
    with warnings.catch_warnings(action="ignore", category=js.FitWarning):
        rows = [network(*case, *((100, 12) if quick else (289, 127))) for case in graphs]
        rows += [regression(*size) for size in ([(20, 10)] if quick else [(20, 30), (172, 100)])]
    header = ["Measure", "n", "p", "Special", "General", "CPU seconds, special", "General"]
    print_table(header, rows)
