import dataclasses
import itertools

import jax.numpy as jnp
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from jaxscore import plots
from jaxscore.diagnostics import check_fit

matplotlib.use("Agg")

NAMES = ["$a^$", "b", "c"]  # the first is a syntax error as mathtext
ALPHA = np.array([2.0, 3.0, 7.0])
DATA = pd.DataFrame(np.random.default_rng(0).dirichlet(ALPHA, 200), columns=NAMES)
TRIANGLE = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    return js.fit(js.models.ppi(3, b=0, beta=ALPHA - 1), DATA)


@pytest.fixture(scope="module")
def check(fit):
    return check_fit(fit, DATA, n=2000)


def with_matrix(fit, values, stderr=None):
    return dataclasses.replace(
        fit,
        params={"A": np.array(values, float)},
        stderr=None if stderr is None else {"A": np.array(stderr, float)},
        parts=tuple(f"Bacteroides OTU {j}" for j in range(len(values) + 1)),
    )


def dots(ax, layer=-1):
    return np.asarray(ax.collections[layer].get_offsets())


def test_every_plot_draws_in_a_given_panel_and_changes_no_setting(fit, check):
    before = dict(matplotlib.rcParams)
    figure = plt.figure()
    axes = figure.subfigures(1, 2)[0].subplots(5)
    results = [
        plots.qq(check, NAMES[0], ax=axes[0]),
        plots.pairs(check, [0, "c"], ax=axes[1]),
        plots.interactions(fit, ax=axes[2]),
        plots.network(fit, ax=axes[3]),
        plots.ternary(fit, DATA, ax=axes[4]),
    ]
    figure.canvas.draw()
    assert results == [figure] * 5
    assert plt.get_fignums() == [figure.number]
    for ax in axes:
        assert any(NAMES[0] in text.get_text() for text in ax.findobj(matplotlib.text.Text))
    assert dict(matplotlib.rcParams) == before


def test_qq_draws_order_statistics(check):
    for j, ax in zip(range(3), plots.qq(check).axes, strict=True):
        x, y = dots(ax).T
        np.testing.assert_allclose(x, np.sort(DATA.iloc[:, j]))
        below = (check.simulated[:, j] <= y[:, None]).mean(axis=1)
        np.testing.assert_allclose(below, (np.arange(200) + 0.5) / 200, atol=1.01 / 2000)


def test_pairs_draws_each_pair_once(check):
    axes = plots.pairs(check, n=500).axes
    for ax, pair in zip(axes, [[0, 1], [0, 2], [1, 2]], strict=True):
        assert set(map(tuple, dots(ax))) == set(map(tuple, check.observed[:, pair]))
        simulated = set(map(tuple, dots(ax, 0)))
        assert len(simulated) == 500
        assert simulated < set(map(tuple, check.simulated[:, pair]))
    assert (axes[1].get_xlabel(), axes[1].get_ylabel()) == (NAMES[0], "c")


def test_many_parts_give_way_to_those_that_fit_worst():
    data = np.random.default_rng(0).dirichlet([5] * 21 + [10], 300)
    check = check_fit(js.models.dirichlet(22), data, params={"beta": 4.0}, n=1000)
    figure = plots.qq(check)
    assert len(figure.axes) == 20
    assert figure.axes[-1].get_title().startswith("part 21")
    assert "20 of 22" in figure.get_suptitle()


def test_heat_map_marks_significant_free_entries(fit):
    values = [[-1e5, 1.95, 3], [1.95, -1.97, 0], [3, 0, 200]]
    stderr = [[1e4, 1, 0], [1, 1, 0], [0, 0, np.inf]]
    ax = plots.interactions(with_matrix(fit, values, stderr)).axes[0]
    np.testing.assert_array_equal(ax.images[0].get_array(), values)
    assert dots(ax).round().tolist() == [[0, 0], [1, 1]]
    shades = ax.images[0].norm(np.array([-1e5, -1.97, 0, 3, 200]))
    assert shades[2] == pytest.approx(0.5)
    assert (np.diff(shades) > 0.05).all()


def test_heat_map_of_zeros_without_errors(fit):
    figure = plots.interactions(with_matrix(fit, np.zeros((3, 3))))
    figure.canvas.draw()
    assert not figure.axes[0].collections
    assert "no standard errors" in figure.axes[0].get_title()


def test_a_large_network_has_every_edge_and_keeps_communities_together(fit):
    rng, community = np.random.default_rng(0), np.arange(126) % 14
    kept = (community[:, None] == community) & (rng.random((126, 126)) < 0.7)
    upper = np.triu(kept * rng.normal(size=(126, 126)), 1)
    large = with_matrix(fit, upper + upper.T + np.eye(126))
    ax = plots.network(large).axes[0]
    places = dots(ax)
    np.testing.assert_array_equal([text.xy for text in ax.texts], places)
    assert [text.get_text() for text in ax.texts] == list(large.parts[:-1])
    for lines, sign in zip(ax.collections[:2], [-1, 1], strict=True):
        ends = np.array(lines.get_segments())[:, [0, -1], None]
        edges = np.linalg.norm(ends - places, axis=-1).argmin(axis=-1)
        np.testing.assert_array_equal(edges, np.argwhere(np.sign(upper) == sign))
        red, _, blue, _ = lines.get_color()[0]
        assert np.sign(red - blue) == sign
    around = community[np.argsort(np.arctan2(*places.T))]
    assert (around != np.roll(around, 1)).sum() == 14
    np.testing.assert_array_equal(dots(plots.network(large).axes[0]), places)


def test_a_network_without_edges(fit):
    figure = plots.network(with_matrix(fit, np.eye(4)))
    figure.canvas.draw()
    assert "no edges" in figure.axes[0].get_title()
    assert len(np.unique(dots(figure.axes[0]), axis=0)) == 4


def shaded(figure, u):
    """For each shade, which compositions lie in it. A hole is a second, nested outline."""
    return [
        sum(matplotlib.path.Path(ring).contains_points(u @ TRIANGLE) for ring in path.to_polygons())
        % 2
        for path in figure.axes[0].collections[0].get_paths()
    ]


def dosed_dirichlet(params, u, dose):
    return dose * params["beta"] @ jnp.log(u)


@pytest.mark.parametrize("alpha", [ALPHA, 40 * ALPHA])
@pytest.mark.parametrize("dose", [None, 2])
def test_ternary_shades_hold_their_share_around_the_mode(alpha, dose):
    model = js.models.dirichlet(3)
    if dose:
        model = js.Model(dosed_dirichlet, {"beta": jnp.zeros(3)}, 3, on="simplex")
    figure = plots.ternary(model, params={"beta": (alpha - 1) / (dose or 1)}, covariates=dose)
    shares = np.mean(shaded(figure, np.random.default_rng(1).dirichlet(alpha, 10_000)), axis=1)
    np.testing.assert_allclose(shares.cumsum(), [0.25, 0.5, 0.75, 0.9, 0.99], atol=0.02)
    # The densest quarter of the draws is the darkest shade.
    u = np.random.default_rng(2).dirichlet(alpha, 1000)
    densest = u[np.argsort(np.log(u) @ (1 - alpha))]
    assert shaded(figure, densest[:200])[0].all()
    assert not shaded(figure, densest[300:])[0].any()


def test_ternary_scales_read_true_and_data_are_matched_by_name(fit):
    ax = plots.ternary(fit, 100 * DATA[NAMES[::-1]]).axes[0]
    np.testing.assert_allclose(dots(ax), DATA.to_numpy() @ TRIANGLE)
    scales = itertools.groupby(ax.texts, lambda text: text.get_rotation())
    for j, (_, (*ticks, name)) in zip(range(3), scales, strict=True):
        assert NAMES[j] in name.get_text()
        u = np.linalg.solve(np.c_[TRIANGLE, [1, 1, 1]].T, np.array([[*t.xy, 1] for t in ticks]).T)
        np.testing.assert_allclose(u[j], [float(tick.get_text()) for tick in ticks])


def test_a_flat_density_has_one_shade():
    figure = plots.ternary(js.models.dirichlet(3), params={"beta": 0.0})
    paths = figure.axes[0].collections[0].get_paths()
    assert [len(path.vertices) > 0 for path in paths] == [True, False, False, False, False]


def test_bad_input(fit, check):
    for call, message in [
        (lambda: plots.qq(fit), "check_fit"),
        (lambda: plots.qq(check, ["d"]), "Unknown part 'd'"),
        (lambda: plots.qq(check, [3]), "Unknown part 3"),
        (lambda: plots.qq(check, []), "empty"),
        (lambda: plots.qq(check, ax=plt.gca()), "fewer parts"),
        (lambda: plots.pairs(check, ["b"]), "two parts"),
        (lambda: plots.interactions(fit, "b"), "symmetric matrices: 'A'"),
        (lambda: plots.network(check), "Pass a Fit"),
        (lambda: plots.ternary(js.models.dirichlet(4), params={"beta": 0}), "select_parts"),
        (lambda: plots.ternary(js.models.bingham(3), params={"A": 0}), "sphere"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
