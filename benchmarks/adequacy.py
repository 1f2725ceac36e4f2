"""Do fits describe real tables? Six of them, with every fourth row held out.

KS is the mean over parts of the Kolmogorov-Smirnov distance between the fitted rows and draws from
the fit. Gain is the held-out log-likelihood, in nats a row, over that of the Dirichlet or the
Dirichlet-multinomial. The tables are in the folder `adequacy` of JAXSCORE_DATA. Then come
thirty parts, and the efficiency of the likelihood on two simulated models.
"""

import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from common import peak_megabytes, print_table, start
from monte_carlo import LIKELIHOOD, study
from scipy import stats

import jaxscore as js

TABLES = ["gut", "kostic", "gevers", "ravel", "helminth", "basalts"]
MODELS = {
    "logistic normal": js.models.logistic_normal,
    "aitchison": js.models.aitchison,
    "power, a = 0.5": lambda p: js.models.power(p, 0.5),
}
DRAWS = 20_000


def split(name):
    table = pd.read_csv(Path(os.environ["JAXSCORE_DATA"], "adequacy", f"{name}.csv"))
    held_out = np.arange(len(table)) % 4 == 0
    return table[~held_out], table[held_out]


def ks(model, params, table):
    counts = "multinomial" if (table.dtypes == "int64").all() else "none"
    check = js.diagnostics.check_fit(model, table, params=params, n=DRAWS, counts=counts)
    return float(check.statistic.mean())


def dirichlet(training, test):
    """Its parameters and mean held-out log-likelihood, from closed forms."""
    x = test.to_numpy()
    if (training.dtypes == "int64").all():
        beta = js.baselines.dirichlet_multinomial_mle(training)
        return beta, stats.dirichlet_multinomial.logpmf(x, beta + 1, x.sum(axis=1)).mean()
    beta = js.baselines.dirichlet_mle(training)
    return beta, stats.dirichlet.logpdf((x / x.sum(axis=1, keepdims=True)).T, beta + 1).mean()


def score_matching(table):
    with warnings.catch_warnings(action="ignore", category=js.FitWarning):
        fit = js.fit(js.models.ppi(table.shape[1]), table)
        if any("cannot be normalised" in note for note in fit.notes):
            return "not a density"
        if any("far from every row" in note for note in fit.notes):
            return "far mode"
        return ks(fit.model, fit.params, table)


def one_table(name):
    """Run in a process of its own, so that the time includes compiling."""
    training, test = split(name)
    p, began = training.shape[1], time.perf_counter()
    fit = js.fit_likelihood(js.models.ppi(p), training)
    seconds = time.perf_counter() - began
    beta, baseline = dirichlet(training, test)
    others = [js.fit_likelihood(make(p), training) for make in MODELS.values()]
    gains = [float(js.log_likelihood(f, test).mean() - baseline) for f in (fit, *others)]
    distances = [
        score_matching(training),
        ks(js.models.dirichlet(p), {"beta": beta}, training),
        ks(others[0].model, others[0].params, training),
        ks(fit.model, fit.params, training),
    ]
    error = float((fit.monte_carlo_error / np.sqrt(fit.cov.diagonal())).max())
    return [name, *distances], [name, *gains, seconds, error]


def many_parts(n, p):
    """The most abundant taxa of a real table, with the rows drawn again to make up n."""
    table = js.select_parts(
        js.read_table(Path(os.environ["JAXSCORE_DATA"], "american_gut.csv")), top=p - 1
    ).to_numpy()
    random = np.random.default_rng(0)
    logs = np.log(table + 0.5)
    u = np.exp(random.multivariate_normal(logs.mean(axis=0), np.cov(logs.T), n))
    counts = random.multinomial(random.choice(table.sum(axis=1), n), u / u.sum(1, keepdims=True))
    began = time.perf_counter()
    fit = js.fit_likelihood(js.models.ppi(p), counts)
    error = float((fit.monte_carlo_error / np.sqrt(fit.cov.diagonal())).max())
    return [n, p, time.perf_counter() - began, peak_megabytes(), fit.converged, error]


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


if __name__ == "__main__":
    quick = start(__doc__).quick
    if "JAXSCORE_DATA" not in os.environ:
        raise SystemExit("Set JAXSCORE_DATA to the folder that holds the real data.")
    results = [in_new_process(one_table, name) for name in (["helminth"] if quick else TABLES)]
    header = ["KS", "`ppi` by `fit`", "Dirichlet", "Logistic normal", "`ppi` by likelihood"]
    print_table(header, [distances for distances, _ in results])
    header = ["Gain", "ppi", *MODELS, "Seconds for ppi", "Monte Carlo error / SE"]
    print_table(header, [gains for _, gains in results])
    size = (200, 4) if quick else (2000, 30)
    header = ["n", "p", "Seconds", "Peak MB", "Converged", "Monte Carlo error / SE"]
    print_table(header, [in_new_process(many_parts, *size)])
    study(LIKELIHOOD, quick)
