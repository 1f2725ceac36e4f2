"""Whole tables of counts: how well a shrunk logistic normal predicts held-out rows, and how fast.

Give CSV files with a row for each sample. Every fourth row is held out. The gain is the held-out
log-probability over a Dirichlet-multinomial's, in nats a row. If pyPLNmodels is installed it is run
too, with its covariance shrunk by whichever share is best on the held-out rows, which favours it.
"""

import importlib.util
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import in_new_process, print_table, start
from scipy import special, stats

import jaxscore as js

PEER_SHARES = (0, 0.25, 0.5)


def split(path):
    counts = pd.read_csv(path).to_numpy(int)
    return np.delete(counts, np.s_[::4], axis=0), counts[::4]


def baseline(fitted, held_out):
    """The Dirichlet-multinomial's mean log-probability, fitted by Minka's fixed point."""
    alpha, totals, digamma = np.full(fitted.shape[1], 0.3), fitted.sum(axis=1), special.digamma
    for _ in range(1000):
        rise = (digamma(fitted + alpha) - digamma(alpha)).sum(axis=0)
        alpha = alpha * rise / (digamma(totals + alpha.sum()) - digamma(alpha.sum())).sum()
    return stats.dirichlet_multinomial.logpmf(held_out, alpha, held_out.sum(axis=1)).mean()


def judged(params, fitted, held_out):
    """The gain, and the mean Kolmogorov-Smirnov distance of draws from the fitted rows."""
    model = js.models.logistic_normal(fitted.shape[1])
    gain = js.log_likelihood(model, held_out, params=params).mean() - baseline(fitted, held_out)
    check = js.diagnostics.check_fit(model, fitted, params=params, n=4000, counts="multinomial")
    return [float(gain), float(check.statistic.mean())]


def ours(path):
    fitted, held_out = split(path)
    began = time.process_time()
    fit = js.fit_counts(js.models.logistic_normal(fitted.shape[1]), fitted, shrink="auto")
    elapsed = time.process_time() - began
    return ["jaxscore", fit.shrink, *judged(fit.params, fitted, held_out), elapsed]


def as_logistic_normal(mean, covariance):
    """The parameters of the shares of amounts whose logs are normal."""
    centring = np.eye(len(mean)) - 1 / len(mean)
    K = np.linalg.inv(centring @ covariance @ centring + 1 / len(mean))
    K = centring @ (K + K.T) @ centring / 2
    return {"K": K, "eta": K @ mean - 1}


def peer(path):
    from pyPLNmodels import Pln

    fitted, held_out = split(path)
    began = time.process_time()
    model = Pln(fitted, compute_offsets_method="logsum").fit()
    elapsed = time.process_time() - began
    mean, S = np.asarray(model.coef, float)[0], np.asarray(model.covariance, float)
    tried = [
        [
            share,
            *judged(
                as_logistic_normal(mean, S + share * (np.diag(S.diagonal()) - S)), fitted, held_out
            ),
        ]
        for share in PEER_SHARES
    ]
    return ["pyPLNmodels", *max(tried, key=lambda row: row[1]), elapsed]


def large(n, p):
    """Counts from eight factors, with a share that is given."""
    random = np.random.default_rng(0)
    logs = random.normal(size=(n, 8)) @ random.normal(0, 0.45, (8, p)) + random.normal(size=(n, p))
    shares = special.softmax(logs + random.normal(0, 1.5, p), axis=1)
    counts = random.multinomial(random.integers(5 * p, 40 * p, n), shares)
    began = time.process_time()
    fit = js.fit_counts(js.models.logistic_normal(p), counts, shrink=0.3)
    return [n, p, fit.iterations, fit.converged, time.process_time() - began]


if __name__ == "__main__":
    arguments = start(__doc__, tables={"nargs": "*", "type": Path, "default": []})
    methods = [ours, peer] if importlib.util.find_spec("pyPLNmodels") else [ours]
    rows = [
        [path.stem, *in_new_process(method, str(path.resolve()))[:-1]]
        for path in arguments.tables
        for method in methods
    ]
    print_table(["Table", "Method", "Shrink", "Gain", "KS", "CPU seconds"], rows)
    size = (200, 40) if arguments.quick else (2000, 1000)
    header = ["n", "p", "Rounds", "Converged", "CPU seconds", "Peak MB"]
    print_table(header, [in_new_process(large, *size)])
