"""The simulation study of Scealy and Wood (2023): our results beside the published ones.

Estimators: 1 capped minimum, 2 capped product, 3 product, 4 minimum, 5 product with factorial
moments, 6 Dirichlet moments, 7 Dirichlet likelihood, 8 Dirichlet-multinomial likelihood. Ours
alone: "none" has no weight (under clr if beta is free), and "counts" adds factorial moments.
The full study ends with maximum likelihood.
"""

import csv
import warnings
from collections import defaultdict
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from common import print_table, start
from monte_carlo import LIKELIHOOD, study
from paper_models import MODELS
from tqdm import tqdm

import jaxscore as js
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine.points import Points
from jaxscore._core.geometry.metrics import GEOMETRIES
from jaxscore._matching.counts import factorial
from jaxscore._matching.counts.expansion import expand
from jaxscore._matching.counts.moments import moments_of
from jaxscore._matching.setup.inputs import Inputs, open_rows

QUICK = [(1, 1000, None), (15, 1000, 30)]
BASELINES = {
    "6": js.baselines.dirichlet_moments,
    "7": js.baselines.dirichlet_mle,
    "8": js.baselines.dirichlet_multinomial_mle,
}


def published():
    """{(model, n, total): {(parameter, estimator, measure): value}}"""
    cells = defaultdict(dict)
    with (Path(__file__).parent / "published.csv").open() as file:
        for row in csv.DictReader(file):
            setting = int(row["model"]), int(row["n"]), int(row["total"]) if row["total"] else None
            cells[setting][row["parameter"], row["estimator"], row["measure"]] = float(row["value"])
    return cells


def position(model, parameter):
    """Where the paper's a12, b1 or beta10 is among the free parameters."""
    name = parameter.rstrip("0123456789")
    digits = parameter[len(name) :]
    index = [int(digit) - 1 for digit in (digits if name == "a" else [digits])]
    return model.names.index(f"{'A' if name == 'a' else name}{index}")


@jax.jit(static_argnames="geometry")
def score_matching(model, samples, weight, geometry="sqrt"):
    """Estimates and standard errors for every replicate at once."""

    def one(data):
        options = {"weight": weight, "geometry": geometry}
        cov = js.covariance(model, data, **options)
        return model.pack(js.estimate(model, data, **options)), jnp.sqrt(jnp.diag(cov))

    return jax.lax.map(one, samples, batch_size=10)


def factorial_moments(model, samples, product, geometry):
    """The moments of `fit_counts` for every replicate at once: its polynomials serve them all."""
    q, metric = len(model.names), GEOMETRIES[geometry]
    expansion = expand(open_rows(model, Inputs.plain(samples[0]))[0], arrays_at(model, np.zeros(q)))
    moments = moments_of(expansion, metric, product)
    monomials = factorial.Monomials.of(moments.powers, metric.diagonal(model.dim), product)

    def sums(counts):
        return factorial.sums(
            None, Points(counts, None, None, jnp.ones(len(counts)), None), monomials
        )

    means = np.asarray(jax.lax.map(sums, samples.astype(float), batch_size=10))
    system = (moments.weights @ means.T).T.reshape(-1, q, q + 1)
    thetas = -np.linalg.solve(system[..., :q], system[..., q:])[..., 0]
    weight = js.weights.product() if product else js.weights.none()
    with warnings.catch_warnings(action="ignore", category=js.FitWarning):
        first = js.fit_counts(model, samples[0], method="moments", weight=weight, geometry=geometry)
    np.testing.assert_allclose(thetas[0], first.theta, rtol=1e-5)
    return thetas


def run(setting, wanted, replicates):
    """{estimator: (R, q) estimates}, and the standard errors of those that have them."""
    number, n, total = setting
    paper = MODELS[number]
    model, samples = paper.model, paper.replicates(replicates, n, total, key=number)
    unweighted = "clr" if "beta" in paper.params else "sqrt"
    calls = {
        "1": (js.weights.minimum(paper.minimum_cap), "sqrt"),
        "2": (js.weights.product(paper.product_cap), "sqrt"),
        "3": (js.weights.product(), "sqrt"),
        "4": (js.weights.minimum(), "sqrt"),
        "none": (js.weights.none(), unweighted),
    }
    estimates, errors = {}, {}
    for name, (weight, geometry) in calls.items():
        results = score_matching(model, samples.astype(float), weight, geometry)
        estimates[name], errors[name] = map(np.asarray, results)
    estimates |= {name: BASELINES[name](samples) for name in BASELINES if name in wanted}
    if "5" in wanted:
        estimates["5"] = factorial_moments(model, samples, True, "sqrt")
    if total:
        estimates["counts"] = factorial_moments(model, samples, False, unweighted)
    return estimates, errors


def report(setting, cells, replicates):
    """Print one setting's table. Gives its compared cells, and its row of coverages."""
    number, n, total = setting
    model, truth = MODELS[number].model, MODELS[number].theta
    estimates, errors = run(setting, {estimator for _, estimator, _ in cells}, replicates)
    measure = "se" if any(key[2] == "se" for key in cells) else "rmse"
    columns = [(e, measure) for e in sorted(estimates)]
    columns += [("se", level) for level in ("q05", "q50", "q95") if measure == "se"]
    rows, compared = [], []
    for parameter in dict.fromkeys(key[0] for key in cells):
        i, row = position(model, parameter), [parameter]
        for estimator, kind in columns:
            if estimator == "se":
                ours, bias = np.nanquantile(errors["1"][:, i], int(kind[1:]) / 100), ""
            else:
                misses = estimates[estimator][:, i] - truth[i]
                ours = np.nanstd(misses) if kind == "se" else np.sqrt(np.nanmean(misses**2))
                bias = f" [{np.nanmean(misses) / np.nanstd(misses):.2f}"
                theirs = cells.get((parameter, estimator, "rbias"))
                bias += "]" if theirs is None else f" / {theirs:g}]"
            theirs = cells.get((parameter, estimator, kind))
            row.append(f"{ours:.4g}" + ("" if theirs is None else f" / {theirs:.4g}") + bias)
            if theirs is not None:
                compared.append(
                    (number, n, total or "", parameter, estimator, kind, float(ours), theirs)
                )
        rows.append(row)
    title = f"Model {number}, n = {n}" + (f", m = {total}" if total else "")
    print(f"{title}: {measure.upper()}, ours / published [bias over SE]")
    for name, values in estimates.items():
        if singular := int(np.isnan(values).any(axis=1).sum()):
            print(f"Estimator {name}: W was singular in {singular} replicates, which are left out.")
    print_table(["", *(e if e != "se" else f"SE {kind}" for e, kind in columns)], rows)
    covered = [float((np.abs(estimates[e] - truth) <= 1.96 * errors[e]).mean()) for e in errors]
    rmse = {
        e: np.sqrt(np.nanmean((values - truth) ** 2, axis=0)) for e, values in estimates.items()
    }
    ratios = [
        float(np.exp(np.log(rmse[e] / rmse["1"]).mean())) if e in rmse else ""
        for e in ("none", "counts")
    ]
    return compared, [title, *covered, *ratios]


if __name__ == "__main__":
    quick, cells = start(__doc__).quick, published()
    compared, summary = [], []
    for setting in tqdm(QUICK if quick else cells, disable=None):
        more, row = report(setting, cells[setting], 100 if quick else 1000)
        compared += more
        summary.append(row)
    print("Coverage of 95% intervals, and RMSE over Estimator 1's, as means over the parameters")
    print_table(["Setting", "1", "2", "3", "4", "none", "RMSE, none", "RMSE, counts"], summary)
    large = [cell for cell in compared if cell[1] >= 1000]
    apart = [cell for cell in large if abs(cell[6] / cell[7] - 1) > 0.15]
    print(
        f"{len(large) - len(apart)} of {len(large)} cells with n >= 1000 agree within 15%. Others:"
    )
    print_table(
        ["Model", "n", "m", "Parameter", "Estimator", "Measure", "Ours", "Published"], apart
    )
    if len(apart) > (0.25 if quick else 0.1) * len(
        large
    ):  # 100 replicates are three times as noisy
        raise SystemExit("Too few cells agree with the published study.")
    if not quick:
        study(LIKELIHOOD, quick)
