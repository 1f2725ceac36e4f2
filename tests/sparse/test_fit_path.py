import itertools

import jax.numpy as jnp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso

import jaxscore as js
from jaxscore._core.engine import matrix
from jaxscore._sparse.affine import quadratics
from jaxscore._sparse.lasso import working_set
from tests.helpers import assert_close, dirichlet_rows, pairwise

P = 12
CHAIN = np.eye(P, k=1) + np.eye(P, k=-1)
K = np.diag(CHAIN.sum(axis=1)) - CHAIN
NAMES = [f"t{i}" for i in range(P)]
MODEL = pairwise(8).fix(beta=0.5)


@pytest.fixture(scope="module")
def path():
    logs = np.random.default_rng(0).multivariate_normal(np.zeros(P), np.linalg.pinv(K), 600)
    return js.fit_path(js.models.aitchison(P), pd.DataFrame(np.exp(logs), columns=NAMES))


def quadratic(path, u):
    closed, penalised = js.reference.hybrid(u, 0.5, weight="none"), path.thresholds > 0
    return closed.W + np.diag(path.l2 * path.thresholds**2), closed.d, penalised


@pytest.mark.filterwarnings("ignore:4 rows are too few")
@pytest.mark.parametrize(("n", "l2"), [(200, 0), (200, 0.3), (4, "auto")])
def test_every_solution_meets_the_optimality_conditions(n, l2):
    u = dirichlet_rows(n, np.geomspace(0.3, 20, 8))
    path = js.fit_path(MODEL, u, l2=l2, n_penalties=20, folds=2)
    W, d, penalised = quadratic(path, u)
    assert path.n_nonzero[0] == 0 < path.n_nonzero[1]
    for penalty, theta in zip(path.penalties, path.thetas, strict=True):
        gradient = W @ theta - d
        assert np.abs(gradient[~penalised]).max() < 1e-7 * np.abs(d).max()
        pull, signs = (
            -gradient[penalised] / path.thresholds[penalised] / penalty,
            np.sign(theta[penalised]),
        )
        assert np.abs(pull).max() < 1 + 1e-6
        np.testing.assert_allclose(pull[signs != 0], signs[signs != 0], rtol=1e-6)


def test_an_independent_solver_agrees():
    u = dirichlet_rows(200, [1.5] * 8)
    path = js.fit_path(MODEL, u, penalised={"A": True, "b": True}, l2=0.01, n_penalties=10)
    W, d, _ = quadratic(path, u)
    root = np.linalg.cholesky(W)
    X, y = root.T / path.thresholds, np.linalg.solve(root, d)
    for penalty, theta in list(zip(path.penalties, path.thetas, strict=True))[1::2]:
        solver = Lasso(penalty / len(y), fit_intercept=False, tol=1e-14, max_iter=10**6).fit(X, y)
        assert_close(theta, solver.coef_ / path.thresholds, 1e-6)
        np.testing.assert_array_equal(theta == 0, solver.coef_ == 0)


def powers(params, u, shift):
    """The last term involves every part."""
    v = (u**0.2 - 1) / 0.2 - shift[0]
    return (
        -v @ params["K"] @ v / 2
        + params["eta"] @ v
        + params["wide"] @ jnp.sin(jnp.array([3, 5]) * (u @ u))
    )


POWERS = js.Model(
    powers, {"K": js.Symmetric(7), "eta": np.zeros(7), "wide": np.zeros(2)}, 7, on="simplex"
)
PENALISED = {"K": 1 - np.eye(7), "wide": [0, 1]}
UNEVEN = np.random.default_rng(0).multinomial(300, dirichlet_rows(300, np.geomspace(0.4, 6, 7)))


def powers_path(shift=0.0):
    shifts = np.full((len(UNEVEN), 1), shift)
    return js.fit_path(POWERS, UNEVEN, covariates=shifts, penalised=PENALISED, n_penalties=8)


def test_shifting_the_statistics_changes_no_edge():
    uncentred, centred = powers_path(30.0), powers_path(-2.0)
    assert 0 < centred.n_nonzero[1] < centred.n_nonzero[-1]
    assert_close([x["K"] for x in uncentred.params], [x["K"] for x in centred.params], 1e-5)


@pytest.mark.parametrize(
    "model", [js.models.power(4, 0.1), js.models.ppi(4, b=0), POWERS.fix(eta=0, wide=0)]
)
def test_pairs_without_linear_terms_get_a_warning(model):
    covariates = np.zeros((100, 1)) if model.dim == 7 else None
    u = dirichlet_rows(100, [1.5] * model.dim)
    with pytest.warns(js.FitWarning, match=r"\[0, 1\], have no free linear terms"):
        path = js.fit_path(model, u, covariates=covariates, n_penalties=2)
    assert any("linear terms" in note for note in path.notes)


def test_the_path_is_the_same_without_forming_w(monkeypatch):
    formed = powers_path()
    monkeypatch.setattr(quadratics, "_MOST_FORMED", 0)
    monkeypatch.setattr(quadratics, "_ENTRIES_A_PASS", 16)
    monkeypatch.setattr(working_set, "_LEAST_GROWTH", 2)
    monkeypatch.delattr(matrix, "whole")
    unformed = powers_path()
    assert_close(unformed.thetas, formed.thetas, 1e-7)
    np.testing.assert_array_equal(unformed.thetas == 0, formed.thetas == 0)


def test_weighted_derivatives_still_estimate_the_model():
    """A single zero puts the path in the balanced metric, and then hardly matters."""

    def roots(params, u):
        return params["a"] @ jnp.sqrt(u) + params["beta"] @ jnp.log(u)

    alpha = np.geomspace(1, 30, 4)
    u = dirichlet_rows(40_000, alpha)
    u[0, 0] = 0
    model = js.Model(roots, {"a": np.zeros(4), "beta": np.zeros(4)}, 4, on="simplex")
    path = js.fit_path(model, u, penalised={"a": True}, n_penalties=2)
    assert "count for less" in path.notes[0]
    np.testing.assert_allclose(path.params[0]["beta"] + 1, alpha, rtol=0.04)


def test_the_pure_lasso_refuses_an_unbounded_objective():
    with pytest.raises(ValueError, match="larger l2"), pytest.warns(js.FitWarning, match="too few"):
        js.fit_path(MODEL, dirichlet_rows(4, [1.5] * 8), l2=0, folds=2)


def test_best_recovers_a_chain_and_networkx_reads_it(path):
    graph = nx.from_pandas_edgelist(path.best.edges(), edge_attr=True)
    assert all(graph[a][b]["sign"] == -1 for a, b in itertools.pairwise(NAMES))
    assert graph.number_of_edges() < 25
    assert_close(path.best.params["K"], K, 0.15)
    np.testing.assert_allclose(path.params[-1]["K"].sum(axis=1), 0, atol=1e-12)


def test_no_naive_errors_after_selection(path):
    assert path.best.stderr is None
    assert "stderr" not in str(path.best)
    with pytest.raises(ValueError, match="ignore the selection"):
        path.best.wald("K")


def test_stability_selection_keeps_the_chain(path):
    stability = path.stability(12, size=14)
    edges = stability.edges(0.9)
    chain = set(itertools.pairwise(NAMES))
    assert chain <= set(zip(edges.source, edges.target, strict=True))
    assert len(edges) - len(chain) <= stability.expected_false(0.9)
    assert stability.frequency["K"][1, 0] == edges.frequency.max() == 1
    assert stability.expected_false(0.9) == pytest.approx(14**2 / (0.8 * 66))


def test_a_choice_at_either_end_is_reported(path):
    logs = np.random.default_rng(0).multivariate_normal(np.zeros(P), np.linalg.pinv(K), 600)
    with pytest.warns(js.FitWarning, match="dense end"):
        js.fit_path(path.model, np.exp(logs), max_nonzero=5, relax=False).best  # noqa: B018
    with pytest.warns(js.FitWarning, match="empty graph"):  # noqa: PT031
        for seed in range(3):  # with no interactions; noise sometimes earns an edge or two
            assert len(js.fit_path(MODEL, dirichlet_rows(300, [1.5] * 8, seed)).best.edges()) < 10


def test_parts_never_seen_together_stay_finite_and_rare_ones_get_no_favour():
    u = dirichlet_rows(400, [1.5] * 8) * [1e-3, 1e-3, 1e-3, 1, 1, 1, 1, 1]
    u[::2, 3], u[1::2, 4] = 0, 0
    path = js.fit_path(MODEL, u)
    assert np.abs(path.params[-1]["A"][3, 4]) < 1e10  # unguarded, it is 1 / floor
    first = path.params[1]["A"]
    assert first[3, 4] < 0
    assert first[0, 1] == first[0, 2] == first[1, 2] == 0


def test_plots_show_the_path_and_the_comparison(path):
    pytest.importorskip("matplotlib").use("Agg")
    entries, curve = js.plots.path(path).axes
    assert len(entries.lines) - 1 == path.thetas[:, path.thresholds > 0].any(axis=0).sum()
    np.testing.assert_array_equal(curve.lines[0].get_ydata(), path.held_out.mean)
    table = js.cross_validate([MODEL, MODEL.fix(beta=3)], dirichlet_rows(100, [1.5] * 8))
    bars = js.plots.comparison(table).axes[0].patches
    np.testing.assert_array_equal([bar.get_width() for bar in bars], table["objective"])


def test_nothing_to_penalise():
    with pytest.raises(ValueError, match="penalised="):
        js.fit_path(js.models.dirichlet(3), dirichlet_rows(50, [1] * 3))
