"""A network of parts, from a table of counts or proportions."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from jaxscore._base.jax_settings import eager_call
from jaxscore._base.messages import unknown, warn, whole_number
from jaxscore._base.progress import progress
from jaxscore._base.randomness import generator
from jaxscore._matching.setup.inputs import Inputs, loaded, open_problem
from jaxscore._sparse.network.refits import NetworkRefits, penalise_network
from jaxscore._sparse.network.rounds import L2, ROUNDS, settle
from jaxscore._sparse.network.table import cautions, model_for, read_cells
from jaxscore._sparse.path.result import PenaltyPath

_FEW_EDGES, _EDGES_A_PART = 1000, 5  # real tables have given 1 to 5 edges a part
_ROWS_A_NEIGHBOUR = 5


@eager_call
def fit_network(
    data: Any,
    *,
    select: Literal["ebic", "cv"] = "ebic",
    n_penalties: int = 50,
    max_nonzero: int | None = None,
    folds: int = 5,
    key: Any = 0,
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> PenaltyPath:
    """Which parts are associated given all the others, from counts or proportions with zeros.

    The log abundances y are latent: a row shows them only up to its total, and a zero only as
    small. With their margins made normal, they have a sparse precision K. For each penalty λ this
    minimises the score matching objective on the covariance S of their posterior draws,

        Σ_j w_j (K_j'S K_j / 2 - K_jj) + λ Σ_{j<k} s_jk |K_jk|,

    where K_j is a column of K. The weights w and s come from the draws' own graph: s is lighter on
    the edges for which there is more evidence. The result's `best` is the chosen graph. An edge's
    weight is the partial correlation -K_jk / sqrt(K_jj K_kk), positive if the two rise together.

    Args:
        data: One row a sample and one column a part, in any container that `fit` takes.
        select: How `best` is chosen. "ebic" aims at the true graph. "cv" cross-validates, which
            aims at prediction and keeps more edges. See also `PenaltyPath.stability`.
        n_penalties: How many penalties, evenly spaced in logarithm over a range that is found.
        max_nonzero: About how many edges the densest graph has. By default 1000 or 5 p, whichever
            is more, but at most n p / 10.
        folds: Those of the cross-validation.
        key: Makes the draws and the folds. The same key gives the same path.
        sample_weight: How much each row counts, relative to the others.
        covariates: Numbers for each row, whose linear effects on y are taken out.
        groups: A label for each row, such as its subject. Rows with one label stay together in
            folds and halves, and count for less as far as they resemble one another.
        chunk_size, devices: As in `fit`.

    >>> random = np.random.default_rng(0)
    >>> logs = random.normal(size=(300, 12))
    >>> logs[:, 1] += logs[:, 0]
    >>> edges = fit_network(random.poisson(5 * np.exp(logs))).best.edges()
    >>> edges[["source", "target", "sign"]].to_numpy().tolist()
    [[0, 1, 1]]
    """
    if select not in ("ebic", "cv"):
        raise unknown("select", select, ["ebic", "cv"])
    n_penalties, folds = (
        whole_number("n_penalties", n_penalties, 2),
        whole_number("folds", folds, 2),
    )
    most = None if max_nonzero is None else whole_number("max_nonzero", max_nonzero, 1)
    inputs = Inputs(data, sample_weight, covariates, groups, chunk_size, devices)
    model = model_for(inputs)
    inputs = loaded(inputs, model.dim)
    rows, _ = open_problem(model, inputs)
    cells = read_cells(rows, inputs.data.limits)
    with progress("Drawing abundances", ROUNDS, "round") as bar:
        settled = settle(cells, generator(key), bar.update)

    whole, coefficients = penalise_network(settled), settled.coefficients.ravel()
    thresholds = np.pad(whole.thresholds, (0, len(coefficients)))
    candidates = int(np.count_nonzero(thresholds))
    most = most or default_edges(model.dim, settled.n)
    thetas, relaxed, ebic = np.empty((n_penalties, len(thresholds))), [], []
    with progress("Path", n_penalties, "penalty") as bar:
        penalties = whole.penalties(n_penalties, most)
        for step, lasso in enumerate(whole.walk(penalties, candidates)):
            refit = lasso.relaxed()
            variances = settled.objective.residual_variances(refit)
            ebic.append(extended_bic(variances, settled.n, lasso.n_selected, candidates))
            thetas[step] = np.append(lasso.theta, coefficients)
            relaxed.append(sparse.csr_array(np.append(refit, coefficients)[None]))
            bar.update()

    warnings, remarks = cautions(cells, settled.n)
    for warning in warnings:
        warn(warning)
    return PenaltyPath(
        model,
        penalties,
        thetas,
        thresholds,
        L2,
        (*warnings, *remarks),
        sparse.vstack(relaxed),
        NetworkRefits(rows, most, folds, key, model, cells, coefficients),
        select=select,
        ebic=np.array(ebic),
    )


def extended_bic(residual_variances: np.ndarray, n: float, edges: int, candidates: int) -> float:
    """(n / 2) Σ_j log v_j + (m / 2) log n + 2 log(Pᵐ / m!), for m edges among P pairs.

    The first term is the deviance of the pseudo-likelihood, halved because it sees each edge from
    both ends. The last counts the graphs of that size (Chen and Chen, 2008), so the bar is high
    for the first edges, which keeps an empty graph empty, and falls as more are found. BIC's
    own m log n is halved, which on simulated tables found more true edges where rows were few.
    """
    deviance = n / 2 * np.log(residual_variances).sum()
    log_graphs = edges * np.log(candidates) - gammaln(edges + 1)
    return float(deviance + edges * np.log(n) / 2 + 2 * log_graphs)


def default_edges(p: int, n: float) -> int:
    """How many edges the densest network has. Each part needs several rows for each neighbour."""
    affordable = p * n / _ROWS_A_NEIGHBOUR / 2
    return max(1, int(min(affordable, max(_EDGES_A_PART * p, _FEW_EDGES))))
