"""The Monte Carlo estimators in the simulation study, and on censored values.

Efficiency is RMSE over the Cramér-Rao bound of the continuous model, as a geometric mean over the
parameters. Coverage is that of 95% intervals.
"""

import os
import warnings
from pathlib import Path

import jax
import numpy as np
from common import print_table, start
from paper_models import MODELS
from scipy import special, stats
from tqdm import tqdm

import jaxscore as js

# (estimator, model, n, total, replicates)
LIKELIHOOD = [(js.fit_likelihood, 1, 1000, None, 200), (js.fit_likelihood, 14, 1000, 2000, 200)]
COUNTS = [
    (js.fit_counts, 13, 92, 2000, 200),
    (js.fit_counts, 14, 1000, 2000, 100),
    (js.fit_counts, 14, 10_000, 2000, 100),
]


def cramer_rao(paper, n):
    """The information is the covariance of ∂(log f)/∂θ."""
    z = np.sqrt(paper.replicates(1, 400_000)[0])
    gradient = jax.grad(lambda theta, z: paper.model.log_density(paper.model.unpack(theta), z))
    t = np.asarray(jax.jit(jax.vmap(gradient, (None, 0)))(paper.theta, z.clip(1e-100)))
    return np.sqrt(np.linalg.inv(np.corrcoef(t.T)).diagonal() / n) / t.std(axis=0)


def one_setting(estimator, number, n, total, replicates):
    paper = MODELS[number]
    samples = tqdm(paper.replicates(replicates, n, total, key=number), disable=None, leave=False)
    with warnings.catch_warnings(action="ignore", category=js.FitWarning):
        fits = [estimator(paper.model, data, key=key) for key, data in enumerate(samples)]
    misses = np.array([fit.theta for fit in fits]) - paper.theta
    stderr = np.sqrt([fit.cov.diagonal() for fit in fits])
    rmse = np.sqrt((misses**2).mean(axis=0))
    return [
        f"`{estimator.__name__}`",
        f"{number}, n = {n}",
        replicates,
        float(rmse[0]),
        float(stats.gmean(rmse / cramer_rao(paper, n))),
        float((np.abs(misses) <= 1.96 * stderr).mean()),
        sum(fit.monte_carlo_error is not None for fit in fits),
        sum(not fit.converged for fit in fits),
    ]


def study(settings, quick):
    header = ["Estimator", "Model", "Replicates", "RMSE of a_11", "Efficiency", "Coverage"]
    rows = [one_setting(*setting[:4], 3 if quick else setting[4]) for setting in settings]
    print_table([*header, "By Monte Carlo", "Not converged"], rows)


def censored(replicates, n=1000):
    """A logistic normal, drawn by NumPy, with one limit that censors a third of the rows."""
    mean = np.array([-3.0, -2.0, -0.5])
    covariance = np.array([[2.0, 0.8, 0.2], [0.8, 1.5, 0.3], [0.2, 0.3, 0.6]])
    model, random = js.models.logistic_normal(4), np.random.default_rng(0)

    def draw(n):
        ratios = random.multivariate_normal(mean, covariance, n)
        return special.softmax(np.pad(ratios, [(0, 0), (0, 1)]), axis=1)

    limit, precision = np.quantile(draw(10**6).min(axis=1), 1 / 3), np.linalg.inv(covariance)
    K = np.pad(precision, (0, 1))
    K[-1] = K[:, -1] = np.append(-precision.sum(axis=0), precision.sum())
    truth = model.pack({"K": K, "eta": K[:, :-1] @ mean - 1})
    estimators = {
        "`fit`, before censoring": lambda u: js.fit(model, u),
        "`fit`, with 0.65 of the limit": lambda u: js.fit(
            model, np.where(u < limit, 0.65 * limit, u)
        ),
        "`fit_censored`": lambda u: js.fit_censored(model, u * (u >= limit), limits=limit),
        "`fit_likelihood`": lambda u: js.fit_likelihood(model, u * (u >= limit), limits=limit),
    }
    tables, rows = [draw(n) for _ in range(replicates)], []
    for name, estimator in estimators.items():
        fits = [estimator(u) for u in tqdm(tables, disable=None, leave=False)]
        misses = np.array([fit.theta for fit in fits]) - truth
        stderr = np.sqrt([fit.cov.diagonal() for fit in fits])
        bias = np.abs(misses.mean(axis=0)) / stderr.mean(axis=0)
        rmse = stats.gmean(np.sqrt((misses**2).mean(axis=0)))
        rows.append([name, bias.max(), rmse, (np.abs(misses) <= 1.96 * stderr).mean()])
    print_table([f"{replicates} replicates", "Worst bias, in SE", "RMSE", "Coverage"], rows)


def rutile(path):
    """Trace elements in ppm, of which hafnium is below detection in some grains."""
    import pandas as pd

    table = pd.read_csv(path).iloc[:, 4:].replace("bdl", 0).astype(float)
    model, limit = js.models.logistic_normal(table.shape[1]), table["Hf"][table["Hf"] > 0].min()
    fits = {
        "`fit`, with 0.65 of the limit": js.fit(model, table.replace(0, 0.65 * limit)),
        "`fit_censored`": js.fit_censored(model, table, limits=limit),
        "`fit_likelihood`": js.fit_likelihood(model, table, limits=limit),
    }
    hafnium, rows = table.columns.get_loc("Hf"), []
    for name, fit in fits.items():
        precision = (
            f"{fit.params['K'][hafnium, hafnium]:.2f} ± {fit.stderr['K'][hafnium, hafnium]:.2f}"
        )
        rows.append([name, precision, js.log_likelihood(fit, table, limits=limit).mean()])
    print_table(["Rutile", "K[Hf, Hf]", "Log-likelihood a row"], rows)


if __name__ == "__main__":
    quick = start(__doc__).quick
    study(COUNTS, quick)
    censored(2 if quick else 50)
    if folder := os.environ.get("JAXSCORE_DATA"):
        rutile(Path(folder, "studies", "Plavsa2018_rutile.csv"))
