"""Saving a path, exporting a graph, the plots and the command."""

import json
import os

import matplotlib
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from jaxscore._cli.main import main
from jaxscore.plots import _network
from tests.helpers import dirichlet_rows, pairwise
from tests.sparse.tables import CHAIN, NAMES, signs

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_same(loaded, path):
    for name in ("penalties", "thetas", "thresholds", "ebic", "l2", "notes", "select"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(path, name))
    pd.testing.assert_frame_equal(loaded.best.edges(), path.best.edges())
    assert loaded.best.notes == path.best.notes


def test_a_network_comes_back_whole(table):
    path = js.fit_network(table, covariates=pd.DataFrame({"day": np.arange(500)}), n_penalties=9)
    path.save("path.npz")
    js.load("path.npz").save("again.npz")
    loaded = js.load("again.npz")
    assert_same(loaded, path)
    assert str(loaded.at(4)) == str(path.at(4))
    np.testing.assert_array_equal(loaded.params[4]["effect"], path.params[4]["effect"])
    for ask in (loaded.stability, lambda: loaded.held_out):
        with pytest.raises(ValueError, match="not saved with it"):
            ask()
    path.best.save("best.npz")
    assert js.load("best.npz").model.names == path.model.names
    assert sorted(os.listdir()) == ["again.npz", "best.npz", "path.npz"]


@pytest.mark.filterwarnings("ignore::jaxscore.FitWarning")
def test_a_path_of_the_users_own_model():
    model = pairwise(8).fix(beta=0.5)
    path = js.fit_path(model, dirichlet_rows(200, [1.5] * 8), n_penalties=6, folds=2)
    path.save("path.npz")
    bare, whole = js.load("path.npz"), js.load("path.npz", model)
    assert_same(bare, path)
    np.testing.assert_array_equal(bare.held_out, path.held_out)
    np.testing.assert_array_equal(whole.at(-1).params["A"], path.params[-1]["A"])
    with pytest.raises(ValueError, match="model=model"):
        bare.at(0)


@pytest.mark.parametrize(
    "change", [{"path_thetas": np.array([[0, 1e9, 1]])}, {"path_ebic": np.zeros(3)}]
)
def test_a_damaged_path(path, change):
    path.save("path.npz")
    with np.load("path.npz") as file:
        assert json.loads(file["header"].tobytes())["path"]["select"] == "ebic"
        np.savez("other.npz", **dict(file) | change)
    with pytest.raises(ValueError, match="damaged"):
        js.load("other.npz")


def test_graphml_has_every_part_and_keeps_names_as_text(table):
    names = ['<a href="x">&', "=1+1", "菌\x07", *NAMES[3:]]
    path = js.fit_network(table.set_axis(names, axis=1), n_penalties=12)
    path.export("net.graphml")
    graph, edges = nx.read_graphml("net.graphml"), path.best.edges().replace("菌\x07", "菌\ufffd")
    assert list(graph) == [name.replace("\x07", "\ufffd") for name in names]
    assert graph.nodes["=1+1"] == {"name": "=1+1", "label": "=1+1"}
    assert not graph.is_directed()
    assert graph.number_of_edges() == len(edges)
    for source, target, weight, sign in edges.itertuples(index=False):
        assert graph[source][target] == {"weight": weight, "sign": sign, "strength": abs(weight)}

    path.at(0).export("empty.graphml")
    assert nx.is_empty(graph := nx.read_graphml("empty.graphml"))
    assert len(graph) == len(names)
    with pytest.raises(ValueError, match=r"End it in \.graphml"):
        path.export("net.gml")


def test_parts_of_one_name_stay_apart_in_graphml(table):
    js.fit_network(table.set_axis(["a"] * 16, axis=1), n_penalties=12).export("net.graphml")
    graph = nx.read_graphml("net.graphml")
    assert (len(graph), nx.is_connected(graph)) == (16, True)


def test_plots(path, monkeypatch):
    entries, curve = js.plots.path(path).axes
    K = path.params[-1]["K"]
    ends = [line.get_ydata()[-1] for line in entries.lines[:-1]]
    assert np.isclose(ends, -K[0, 1] / np.sqrt(K[0, 0] * K[1, 1])).any()
    assert curve.lines[0].get_xdata()[curve.lines[0].get_ydata().argmin()] == path.best.penalty

    edges, ax = path.best.edges(), js.plots.interactions(path.best).axes[0]
    order = [label.get_text() for label in ax.get_yticklabels()]
    cell = order.index(edges.source[0]), order.index(edges.target[0])
    assert ax.images[0].get_array()[cell] == edges.weight[0]

    legend = js.plots.network(path.best).axes[0].get_legend()
    assert legend.get_texts()[1].get_text() == f"{(edges.sign > 0).sum()} positive"
    monkeypatch.setattr(_network, "_MOST_NODES", 10)
    ax = js.plots.network(path.best).axes[0]
    assert len(ax.texts) == 10
    assert "10 most linked of 16 parts" in ax.get_title()


def test_the_command(table, path, capsys):
    table.to_csv("t.csv", index=False)
    assert not main(
        ["network", "t.csv", "--export", "e.graphml", "--save", "f.npz", "--save-path", "p.npz"]
    )
    assert "partial correlation" in capsys.readouterr().out
    assert_same(js.load("p.npz"), path)
    np.testing.assert_array_equal(js.load("f.npz").theta, path.best.theta)
    assert nx.read_graphml("e.graphml").number_of_edges() == len(path.best.edges())

    assert not main(
        ["network", "t.csv", "--select", "cv", "--max-nonzero", "40", "--export", "e.csv"]
    )
    assert "chosen by cross-validation" in capsys.readouterr().out
    assert signs(pd.read_csv("e.csv")).items() >= CHAIN.items()


def test_the_command_joins_covariates_and_groups_by_id(table, capsys):
    ids, day = [f"s{i}" for i in range(500)], np.arange(500.0)
    table.set_axis(ids).to_csv("t.csv", index_label="sample")
    metadata = pd.DataFrame({"day": day, "mouse": [f"m{i // 2}" for i in range(500)]}, ids)
    metadata[:0:-1].to_csv("m.csv", index_label="sample")
    flags = "--metadata m.csv --covariates day --groups mouse --max-nonzero 30 --save f.npz"
    assert not main(f"network t.csv {flags}".split())
    assert "Left out 1 of 500 rows" in capsys.readouterr().err
    beside = {"covariates": day[1:], "groups": metadata["mouse"].to_numpy()[1:]}
    expected = js.fit_network(table[1:], max_nonzero=30, **beside).best
    np.testing.assert_allclose(js.load("f.npz").theta, expected.theta, rtol=1e-8)
    assert main(["sample", "f.npz"]) == 1
    assert "as in --at day=0" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "dim"),
    [("--model ppi", 16), ("--fix b=0", 16), ("--weight none", 16), ("--top 2", 3)],
)
def test_a_named_model_or_three_parts_go_to_fit_path(flags, dim, table, monkeypatch):
    def stop(model, data, **options):
        assert (model.log_density, model.dim) == (js.models.ppi(dim).log_density, dim)
        raise KeyboardInterrupt

    table.to_csv("t.csv", index=False)
    monkeypatch.setitem(vars(js), "fit_path", stop)
    assert main(f"network t.csv {flags}".split()) == 130


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "too few rows for a network: 10"),
        ("--export e.gml", "End it in .graphml"),
        ("--save-path t.csv", "also an input"),
    ],
)
def test_the_command_refuses(flags, message, table, capsys):
    (table[:10] + 1).to_csv("t.csv", index=False)
    assert main(f"network t.csv --samples rows {flags}".split()) == 1
    assert message in capsys.readouterr().err
