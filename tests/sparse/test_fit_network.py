import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import jaxscore as js
from tests.helpers import assert_close
from tests.sparse.tables import CHAIN, LINKS, NAMES, K, P, counts, logs, signs


def assert_is_the_chain(edges, false=1):
    assert signs(edges).items() >= CHAIN.items()
    assert len(edges) <= len(CHAIN) + false


def test_counts_with_zeros_give_the_chain_and_its_partial_correlations(table, path):
    assert (table == 0).to_numpy().mean() > 0.05
    edges, estimate = path.best.edges(), path.best.params["K"]
    assert_is_the_chain(edges)
    assert np.abs(edges.weight[: len(CHAIN)]).mean() == pytest.approx(0.4, abs=0.06)
    j, k = (table.columns.get_indexer(edges[end]) for end in ("source", "target"))
    expected = -estimate[j, k] / np.sqrt(estimate[j, j] * estimate[k, k])
    np.testing.assert_allclose(edges.weight, expected)
    assert path.n_nonzero[0] == 0 < path.n_nonzero[1]
    assert "K[t0, t1]" in str(path.best)
    with pytest.raises(ValueError, match="ignore the selection"):
        path.best.confint()


def test_exact_proportions_give_the_precision_and_the_means():
    y = logs(4000)
    best = js.fit_network(softmax(y, axis=1)).best
    assert_close(best.params["K"], K, 0.12)
    assert np.ptp(best.params["mean"] - y.mean(axis=0)) < 0.05


def test_margins_with_a_gap_above_their_zeros():
    scores = stats.zscore(logs(500))
    table = np.where(scores < -0.5, 0, np.rint(np.geomspace(30, 300, P) * (4 + scores)))
    chosen = np.triu(js.fit_network(table).best.params["K"], 1)
    np.testing.assert_array_equal(np.sign(-chosen), np.sign(LINKS))


def test_the_proportions_of_counts_are_read_as_those_counts():
    table = np.column_stack([counts(logs(100)).to_numpy()[:, 1:], np.ones(100)])
    shares = table / table.sum(axis=1, keepdims=True)
    assert_close(js.fit_network(shares).ebic, js.fit_network(table).ebic, 1e-3)


@pytest.mark.parametrize("n", [20, 300])
def test_independent_parts_give_a_nearly_empty_graph(n):
    tables = [counts(logs(n, np.eye(P), seed)) for seed in range(3)]
    assert sum(len(js.fit_network(table).best.edges()) for table in tables) <= 1


def test_parts_that_are_seen_once_are_not_linked():
    table = counts(logs(200, np.eye(P))).to_numpy().copy()
    table[:, 6:] = 5 * np.eye(200, P - 6)
    assert not len(js.fit_network(table).best.edges())


def test_presence_and_absence_alone_show_the_strong_edges():
    present = 1 * (stats.zscore(logs(1000)) > -0.3)
    found = signs(js.fit_network(pd.DataFrame(present, columns=NAMES)).best.edges())
    assert len(found.items() & CHAIN.items()) >= 0.8 * max(len(found), len(CHAIN))


def test_a_repeated_part_and_a_constant_one_stay_finite():
    y = logs(100, np.eye(P))
    y[:, 1], y[:, 2] = y[:, 0], 0
    with pytest.warns(js.FitWarning, match="thinner set"):
        edges = js.fit_network(softmax(y, axis=1)).best.edges()
    assert (edges.source[0], edges.target[0]) == (0, 1)
    assert 0.9 < edges.weight[0] < 1


def test_the_key_decides_the_path_and_the_chunks_do_not(table, path):
    np.testing.assert_array_equal(js.fit_network(table).thetas, path.thetas)
    batches = [table[:123], table[123:]]
    assert_close(js.fit_network(batches, chunk_size=100).thetas, path.thetas, 1e-4)
    other = js.fit_network(table, key=1)
    assert not np.array_equal(other.thetas, path.thetas)
    assert_is_the_chain(other.best.edges())


def test_covariates_are_adjusted_for():
    diet = np.arange(400) % 2
    effect = np.array([2, 0, 2, 0, -2, 0, 0, 2] + [0] * 8)
    table = counts(logs(400, np.eye(P)) + np.outer(diet, effect))
    assert len(js.fit_network(table).best.edges()) >= 3
    best = js.fit_network(table, covariates=diet).best
    assert not len(best.edges())
    assert np.ptp(best.params["effect"][0] - effect) < 0.8
    # Redundant, constant and huge columns say the same.
    more = np.column_stack([1e9 * diet, 1 - diet, np.ones(400)])
    assert_close(js.fit_network(table, covariates=more).best.params["K"], best.params["K"], 1e-4)


def test_rows_of_one_group_count_for_less_and_stay_together(monkeypatch):
    subject = np.arange(400) // 8
    table = counts(logs(50, np.eye(P))[subject])
    assert len(js.fit_network(table).best.edges()) > 10
    path = js.fit_network(table, groups=subject, folds=2)
    assert len(path.best.edges()) <= 1
    assert 50 <= float(path.notes[0].split()[-3]) < 90

    subsets, subset = [], type(path._refits.cells).subset
    monkeypatch.setattr(
        type(path._refits.cells), "subset", lambda *a: subsets.append(a[1]) or subset(*a)
    )
    path.held_out, path.stability(2)
    assert len(subsets) == 6
    assert all(set(np.bincount(subject, chosen)) == {0, 8} for chosen in subsets)


def test_sample_weights(table, path):
    others = counts(logs(500, np.linalg.inv(0.5 + 0.5 * np.eye(P)) + 0.4 * np.eye(P)[::-1], 1))
    both = np.vstack([table, others])
    left_out = js.fit_network(both, sample_weight=np.repeat([3, 0], 500))
    np.testing.assert_allclose(left_out.thetas, path.thetas, atol=1e-9)
    assert (left_out.best.n, left_out.best.n_used) == (1000, 500)
    faint = js.fit_network(both, sample_weight=np.repeat([1, 1e-3], 500))
    assert_close(faint.best.params["K"], path.best.params["K"], 0.15)


def test_cross_validation_and_stability_are_options(table, path):
    predictive = js.fit_network(table, select="cv", folds=3, n_penalties=15)
    assert signs(predictive.best.edges()).items() >= CHAIN.items()
    assert "cross-validation" in " ".join(predictive.best.notes)
    curve = predictive.held_out.relaxed_mean
    assert curve.min() < curve[-1] < 0  # the full graph overfits

    stable = path.stability(6, size=20).edges(0.9)
    assert_is_the_chain(stable)
    assert (stable.frequency == 1).all()
    assert stable.weight.abs().max() < 0.6


def test_a_path_that_ends_too_soon_says_so(table):
    with pytest.warns(js.FitWarning, match="Raise max_nonzero"):
        js.fit_network(table, max_nonzero=5).best  # noqa: B018


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (6, {}, "too few rows for a network: 6"),
        (10, {}, "too few rows for a network: 10"),
        (40, {"sample_weight": np.arange(40) < 10}, "too few rows for a network: 10"),
        (40, {"sample_weight": 2.0 ** np.arange(40)}, "40, worth 3"),
        (40, {"covariates": np.eye(40, 30)}, "40, worth 10"),
        (40, {"covariates": np.ones(39)}, "covariates has 39 rows"),
        (40, {"select": "bic"}, "Did you mean 'ebic'"),
        (40, {"max_nonzero": 0}, "max_nonzero must be"),
    ],
)
def test_refusals(rows, options, message):
    with pytest.raises(ValueError, match=message):
        js.fit_network(counts(logs(rows)) + 1, **options)


def test_bad_tables_are_refused_by_name(table):
    for bad, message in [
        (table.iloc[:, :3], "too few parts"),
        (table.assign(t3=0), "every row: part 't3'"),
        (table.mask(table == table.iloc[0, 0]), r"missing \(NaN\) in row 0, part 't0'"),
        (table.iloc[:0], "too few rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            js.fit_network(bad)
