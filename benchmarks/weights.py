"""Weights beside the Cramér-Rao bound, what each kind costs, and the test of a whole model."""

import os
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from common import Timing, dirichlet_rows, in_turns, pairwise, print_table, print_timings, start
from paper_models import MODELS, PaperModel
from scipy import optimize, special, stats
from tqdm import tqdm

import jaxscore as js

REFERENCE_DRAWS = 100_000  # for the bound, and for the likelihood's constant
REAL_TABLES = {  # in JAXSCORE_DATA, with the number of parts
    "adequacy/basalts": 8,
    "adequacy/gut": 9,
    "adequacy/kostic": 9,
    "adequacy/gevers": 9,
    "published/arctic_lake": 3,
    "published/household": 4,
}


def with_beta_free(number, everything=False):
    """One of models 1 to 6, with the same density."""
    paper = MODELS[number]
    values = paper.model.unpack(paper.theta)
    held = {} if everything or "b" in paper.params else {"b": 0}
    params = {name: np.asarray(values[name]) for name in values.keys() - held.keys()}
    return paper._replace(model=js.models.ppi(paper.model.dim, **held), params=params)


def paper_settings():
    for number in range(1, 7):
        yield f"{number}, beta held", MODELS[number]
    for number in range(1, 7):
        yield f"{number}, beta free", with_beta_free(number)
    for number in range(7, 13):
        yield str(number), MODELS[number]
    for number in range(1, 4):
        yield f"{number}, beta and b free", with_beta_free(number, everything=True)


def roots(params, u):
    return params["beta"] @ jnp.log(u) + params["c"] @ jnp.sqrt(u)


def amalgamated(params, u):
    return params["beta"] @ jnp.log(u) + params["c"] @ jnp.log(jnp.cumsum(u)[1:-1])


def scaled_dirichlet(params, u):
    alpha, scales = params["beta"] + 1, jnp.exp(jnp.append(params["c"], 0))
    return params["beta"] @ jnp.log(u) - alpha.sum() * jnp.log(scales @ u)


def other_settings():
    """Models that had no part in choosing the default's constants."""
    for name, function, beta, c in [
        ("Dirichlet with terms in sqrt(u)", roots, [-0.6, 0, 1, 2], [2.0, -3, 1, 0]),
        ("Generalised Dirichlet", amalgamated, [-0.7, -0.3, 1, 4, 0], [1.0, -0.5, 2]),
        ("Scaled Dirichlet, not affine", scaled_dirichlet, [-0.5, 0, 2, 1], [1.0, -1, 0.5]),
    ]:
        params = {"beta": np.array(beta), "c": np.array(c)}
        model = js.Model(function, jax.tree.map(np.zeros_like, params), len(beta), on="simplex")
        yield name, PaperModel(model, params, 0.05, 0.005)


def statistics(paper, u):
    """(..., q): ∂(log f)/∂θ at the truth."""
    model, points = paper.model, u.reshape(-1, u.shape[-1]).clip(1e-200)
    gradient = jax.grad(lambda theta, x: model.log_density(model.unpack(theta), x))
    points = points if model.on == "simplex" else np.sqrt(points)
    t = jax.jit(jax.vmap(gradient, (None, 0)))(paper.theta, points)
    return np.asarray(t).reshape(*u.shape[:-1], -1)


def likelihood(paper, reference, samples):
    """Maximum likelihood in an affine model, with the constant from draws at the truth."""
    centre, root = reference.mean(axis=0), np.linalg.inv(np.linalg.cholesky(np.cov(reference.T)))
    white = (reference - centre) @ root.T

    def loss(step, mean):
        logits = white @ step
        return special.logsumexp(logits) - mean @ step, special.softmax(logits) @ white - mean

    means = (statistics(paper, samples).mean(axis=1) - centre) @ root.T
    steps = [optimize.minimize(loss, mean, (mean,), "L-BFGS-B", True).x for mean in means]
    return paper.theta + np.array(steps) @ root


@jax.jit
def under_weight(model, samples, weight):
    return jax.lax.map(lambda u: model.pack(js.estimate(model, u, weight=weight)), samples)


def efficiency(name, paper, n, replicates, with_peers):
    """RMSE over the bound, as a geometric mean over the parameters."""
    samples = paper.replicates(replicates, n, key=n)
    reference = statistics(paper, paper.replicates(1, REFERENCE_DRAWS, key=1)[0])
    bound = np.sqrt(np.linalg.inv(np.corrcoef(reference.T)).diagonal() / n) / reference.std(axis=0)

    def over_bound(estimates):
        rmse = np.sqrt(((np.asarray(estimates) - paper.theta) ** 2).mean(axis=0))
        return float(stats.gmean(rmse / bound))

    def fitted(**options):
        fits = [js.fit(paper.model, u, **options) for u in tqdm(samples, disable=None, leave=False)]
        estimates = np.array([fit.theta for fit in fits])
        errors = np.sqrt([fit.cov.diagonal() for fit in fits])
        covered = np.abs(estimates - paper.theta) <= 1.96 * errors
        return f"{over_bound(estimates):.2f} ({covered.mean():.3f})"

    row = [name, fitted(), fitted(geometry="sqrt")]
    if with_peers:
        minimum, product = js.weights.minimum, js.weights.product
        weights = minimum(paper.minimum_cap), product(paper.product_cap), product(), minimum()
        row += [over_bound(under_weight(paper.model, samples, weight)) for weight in weights]
        row.append(over_bound(likelihood(paper, reference, samples)))
    return row


def efficiencies(settings, n, replicates, with_peers=False):
    print(f"RMSE over the bound (coverage of 95% intervals), n = {n}, {replicates} replicates")
    peers = ["Capped minimum", "Capped product", "Product", "Minimum", "Likelihood"]
    rows = (efficiency(*setting, n, replicates, with_peers) for setting in settings)
    print_table(["Model", '"auto"', '`geometry="sqrt"`', *peers * with_peers], list(rows))


def real_tables():
    """No Dirichlet is true of these, so each weight estimates something a little different."""
    print("A Dirichlet on the rows with no zero: nats a row below the greatest log-likelihood")
    rows = []
    for name, p in REAL_TABLES.items():
        u = pd.read_csv(Path(os.environ["JAXSCORE_DATA"], f"{name}.csv")).iloc[:, :p].to_numpy()
        u = u[(u > 0).all(axis=1)]
        u, model = u / u.sum(axis=1, keepdims=True), js.models.dirichlet(p)
        betas = [js.baselines.dirichlet_mle(u)]
        betas += [js.fit(model, u, geometry=geometry).theta for geometry in ("auto", "sqrt", "clr")]
        best, *others = (
            stats.dirichlet.logpdf(u.T, beta + 1).mean() if beta.min() > -1 else -np.inf
            for beta in betas
        )
        rows.append([Path(name).name, len(u), *(float(best - other) for other in others)])
    print_table(["Table", "n", '"auto"', "sqrt", "clr"], rows)


def counts(replicates):
    print("Counts taken as exact, n = 1000: RMSE of beta, and how often fit warns of the bias")
    random, model, rows = np.random.default_rng(0), js.models.dirichlet(4), []
    for alpha, total in [([0.5, 1, 2, 4], 2000), ([3, 4, 6, 10], 2000), ([6, 8, 8, 9], 100)]:
        samples = random.multinomial(total, random.dirichlet(alpha, (replicates, 1000)))
        rows.append([str(alpha), total])
        for geometry in "auto", "sqrt":
            fits = [js.fit(model, table, geometry=geometry) for table in samples]
            rmse = np.sqrt(np.mean([(fit.theta + 1 - alpha) ** 2 for fit in fits]))
            rows[-1].append(
                f"{rmse:.3f} ({np.mean(['fit_counts' in str(f.notes) for f in fits]):.2f})"
            )
    print_table(["alpha", "Total", '"auto"', '`geometry="sqrt"`'], rows)


def costs(quick):
    knee, timings = js.weights.per_part(lambda u: u**2 / (u + 0.01)), []
    for n, p, solver in (
        [(500, 8, "direct")] if quick else [(10**4, 50, "direct"), (10**4, 200, "cg")]
    ):
        alpha = np.full(p, 2.0)
        model, u = pairwise(alpha), dirichlet_rows(alpha, n)

        def fit_with(model=model, u=u, solver=solver, **options):
            return lambda: js.fit(model, u, solver=solver, stderr=False, **options).theta

        scalar = js.weights.minimum(0.1)
        calls = [fit_with(weight=knee), fit_with(weight=scalar), fit_with(geometry="clr")]
        by_part, *others = in_turns(calls, 1 if quick else 3)
        work = f"`per_part`, n = {n}, p = {p}, {solver}"
        timings += [
            Timing(work, by_part, *pair) for pair in zip(["`minimum`", "clr"], others, strict=True)
        ]
    print_timings(timings)


def logistic_normal_rows(random, n, p, correlation):
    covariance = np.eye(p)
    covariance[0, 1] = covariance[1, 0] = correlation
    return special.softmax(random.multivariate_normal(np.zeros(p), covariance, n), axis=1)


def goodness(replicates):
    print(f"How often goodness_of_fit rejects at the 5% level, {replicates} replicates")
    random, dirichlet = np.random.default_rng(1), js.models.dirichlet
    direction = stats.vonmises_fisher([0, 0.6, 0.8], 5)
    cases = [
        (
            "True: Dirichlet(0.3, 1, 2, 5)",
            dirichlet(4),
            random.dirichlet([0.3, 1, 2, 5], (replicates, 100)),
        ),
        ("True: model 8", dirichlet(10), MODELS[8].replicates(replicates, 100, key=1)),
        ("True: model 3", MODELS[3].model, MODELS[3].replicates(replicates, 100, key=1)),
        ("True: model 1", MODELS[1].model, MODELS[1].replicates(replicates, 100, key=1)),
        ("True: model 1", MODELS[1].model, MODELS[1].replicates(replicates, 1000, key=1)),
        (
            "True: von Mises-Fisher",
            js.models.von_mises_fisher(3),
            direction.rvs((replicates, 100), random),
        ),
    ]
    for p in 3, 4, 6:
        rows = logistic_normal_rows(random, replicates * 150, p, 0.7).reshape(-1, 150, p)
        cases.append((f"False: Dirichlet, on {p} logistic normal parts", dirichlet(p), rows))
    table = []
    for name, model, samples in cases:
        tests = [
            js.diagnostics.goodness_of_fit(js.fit(model, u, stderr=False), u, key=key)
            for key, u in enumerate(tqdm(samples, disable=None, leave=False))
        ]
        table.append([name, samples.shape[1], float(np.mean([t.pvalue <= 0.05 for t in tests]))])
    print_table(["Model", "n", "Rejected"], table)


if __name__ == "__main__":
    parts = ["paper", "small", "other", "real", "counts", "cost", "goodness"]
    arguments = start(__doc__, only={"choices": parts})
    quick, only = arguments.quick, arguments.only
    warnings.simplefilter("ignore", js.FitWarning)
    settings, replicates = list(paper_settings())[: 1 if quick else None], 3 if quick else 200
    if only in (None, "paper"):
        efficiencies(settings, 1000, replicates, with_peers=True)
    if only in (None, "small"):
        efficiencies(settings, 92, replicates)
    if only in (None, "other"):
        efficiencies(list(other_settings())[: 1 if quick else None], 1000, replicates)
    if only in (None, "real") and "JAXSCORE_DATA" in os.environ:
        real_tables()
    if only in (None, "counts"):
        counts(3 if quick else 50)
    if only in (None, "cost"):
        costs(quick)
    if only in (None, "goodness"):
        goodness(3 if quick else 500)
