"""The simulations behind the automatic choices, the warning on counts, and robust errors."""

import warnings

import jax.numpy as jnp
import numpy as np
from common import print_table, start
from paper_models import MODELS
from tqdm import tqdm

import jaxscore as js


def fits_of(model, samples, call=js.fit, **options):
    return [call(model, data, **options) for data in tqdm(samples, disable=None, leave=False)]


def automatic_geometry(replicates):
    print("ppi(8) with everything free, on 1000 rows of counts: median error in beta")
    beta = np.array([-0.8, -0.8, -0.7, -0.6, -0.5, -0.3, 0, 2])
    model, params = js.models.ppi(8), {"A": -10 * np.eye(7), "b": 0, "beta": beta}
    rows = []
    for total, reference in [(2000, "abundant"), (200, "abundant"), (2000, "rare")]:
        counts = js.sample(model, params, replicates * 1000, key=0, totals=total).reshape(
            -1, 1000, 8
        )
        order = np.arange(8) if reference == "abundant" else np.arange(8)[::-1]
        row = [total, reference, (counts == 0).any(axis=2).mean()]
        for geometry in ("sqrt", "alr", "clr"):
            fits = fits_of(model, counts[..., order], geometry=geometry, stderr=False)
            row.append(float(np.median([np.abs(f.params["beta"] - beta[order]) for f in fits])))
        rows.append(row)
    print_table(["Total", "Last part", "Rows with a zero", "sqrt", "alr", "clr"], rows)


def count_warning(replicates):
    print("The largest bias from multinomial noise, and how often fit warns of it")
    settings = [
        (15, 1000, 2000),
        (14, 1000, 50_000),
        (15, 10_000, 2000),
        (14, 100, 2000),
        (15, 1000, 300),
    ]
    rows = []
    for number, n, total in [
        *settings,
        (13, 92, 2000),
        (15, 100, 30),
        (14, 1000, 2000),
        (13, 1000, 2000),
    ]:
        model, latent = MODELS[number].model, MODELS[number].replicates(replicates, n)
        fits = fits_of(model, np.random.default_rng(0).multinomial(total, latent))
        unrounded = fits_of(model, latent, geometry="sqrt")  # the estimator that counts get
        thetas, exact = (np.array([f.theta for f in run]) for run in (fits, unrounded))
        bias = np.abs((thetas - exact).mean(axis=0) / thetas.std(axis=0)).max()
        rows.append([number, n, total, bias, np.mean(["fit_counts" in str(f.notes) for f in fits])])
    print_table(["Model", "n", "Total", "Bias in SE", "Warned"], rows)


def coverage(replicates):
    print("Coverage of 95% intervals")

    def covered(fits, truth):
        return np.mean([np.abs(f.theta - truth) <= 1.96 * np.sqrt(f.cov.diagonal()) for f in fits])

    def treated(params, u, x):
        return (params["beta"] + x * params["effect"]) @ jnp.log(u)

    # Each of 300 people has four visits, whose gamma variates share 80% of their shape.
    model = js.Model(treated, {"beta": np.zeros(3), "effect": np.zeros(3)}, 3, on="simplex")
    random, people = np.random.default_rng(0), np.arange(1200) // 4
    alpha = np.array([2.0, 3, 4]) + np.outer(people % 2, [1, 0, 0])
    own = random.gamma(0.2 * alpha, size=(replicates, 1200, 3))
    visits = own + random.gamma(0.8 * alpha[::4], size=(replicates, 300, 3))[:, people]
    options, truth = {"covariates": people % 2, "geometry": "clr"}, [1, 2, 3, 1, 0, 0]
    rows = [
        [
            "Regression on repeated measures, with `groups`",
            covered(fits_of(model, visits, groups=people, **options), truth),
        ],
        ["The same without `groups`", covered(fits_of(model, visits, **options), truth)],
    ]
    paper = MODELS[3]
    fits = fits_of(
        paper.model, paper.replicates(replicates, 1000), call=js.fit_robust, c=0.5, geometry="sqrt"
    )
    rows.append(["`fit_robust`, model 3, n = 1000, c = 0.5, sqrt", covered(fits, paper.theta)])
    print_table(["Estimator", "Coverage"], rows)


if __name__ == "__main__":
    arguments = start(__doc__, only={"choices": ["geometry", "warning", "coverage"]})
    quick = arguments.quick
    warnings.simplefilter("ignore", js.FitWarning)
    if arguments.only in (None, "geometry"):
        automatic_geometry(3 if quick else 50)
    if arguments.only in (None, "warning"):
        count_warning(3 if quick else 100)
    if arguments.only in (None, "coverage"):
        coverage(3 if quick else 300)
