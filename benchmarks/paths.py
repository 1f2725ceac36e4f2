"""Edge recovery by `fit_path`: a logistic normal, and counts with zeros beside graphical lasso."""

import warnings

import numpy as np
from common import gram_seconds, print_table, seconds, start
from sklearn.covariance import graphical_lasso
from sklearn.metrics import roc_auc_score

import jaxscore as js


def area(matrices, truth):
    """The area under the ROC curve, with edges ranked by how much of the path includes them."""
    pairs = np.triu_indices(len(truth), 1)
    return float(roc_auc_score(truth[pairs] != 0, sum(matrix[pairs] != 0 for matrix in matrices)))


def logistic_normal(n, p):
    bands = sum((1 - abs(k) / 4) * np.eye(p, k=k) for k in (-3, -2, -1, 1, 2, 3))
    K, model = np.diag(bands.sum(axis=1)) - bands, js.models.aitchison(p)
    u = js.sample(model, {"K": K, "eta": -1}, n, key=0)
    elapsed, path = seconds(lambda: js.fit_path(model, u).thetas), js.fit_path(model, u)
    chosen, true = np.triu(path.best.params["K"], 1) != 0, np.triu(K, 1) != 0
    row = [
        area([params["K"] for params in path.params], K),
        elapsed,
        elapsed / gram_seconds(10_000, 1274),
    ]
    row += [f"{(chosen & true).sum()} of {true.sum()}", (chosen & ~true).sum()]
    print_table(["AUC", "Seconds", "× Gram product", "True edges in `best`", "False edges"], [row])


def counts_with_zeros(n, p, seed):
    """A chain of attractions and repulsions among taxa of uneven abundance."""
    random = np.random.default_rng(seed)
    alpha = np.append(np.exp(0.8 * random.normal(size=p - 1) - 1), 5)
    spread, chain = (
        np.sqrt(alpha[:-1]) / alpha.sum(),
        np.eye(p - 1, k=1) * random.choice([-1, 1], p - 1),
    )
    A = (0.2 * (chain + chain.T) - 0.45 * np.eye(p - 1)) / np.outer(spread, spread)
    u = js.sample(js.models.ppi(p), {"A": A, "b": 0, "beta": alpha - 1}, n, key=seed)
    tables = [random.multinomial(int(total), u) for total in np.geomspace(100, 10_000, 40)]
    counts = min(tables, key=lambda table: abs((table == 0).mean() - 0.3))

    logs = np.log(counts + 1.0)
    correlation = np.corrcoef((logs - logs.mean(axis=1, keepdims=True)).T)
    top = np.abs(np.triu(correlation, 1)).max()
    with warnings.catch_warnings(
        action="ignore"
    ):  # it warns of slow convergence at small penalties
        glasso = [
            graphical_lasso(correlation, a)[1][:-1, :-1] for a in top * np.geomspace(1, 0.03, 50)
        ]
    plain = np.abs(np.corrcoef((counts / counts.sum(axis=1, keepdims=True)).T))[:-1, :-1]
    paths = [js.fit_path(js.models.ppi(p, beta=beta), counts) for beta in (alpha - 1, -0.5, None)]
    return [
        (counts == 0).mean(),
        *(area([x["A"] for x in path.params], A) for path in paths),
        area(glasso, A),
        area([plain > level for level in np.geomspace(1, 0.01, 200)], A),
    ]


if __name__ == "__main__":
    quick = start(__doc__).quick
    logistic_normal(*((300, 15) if quick else (1000, 100)))
    rows = [counts_with_zeros(1000, 10 if quick else 30, seed) for seed in range(1 if quick else 5)]
    print_table(
        [
            "Zeros",
            "AUC, true beta",
            "beta held at -0.5",
            "beta free",
            "Graphical lasso",
            "Correlation",
        ],
        [np.mean(rows, axis=0).tolist()],
    )
