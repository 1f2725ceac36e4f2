"""Conjugate gradients, streamed rows and float32 products."""

import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from scipy import sparse

import jaxscore as js
from jaxscore._core.engine import rows
from jaxscore._core.engine.compiling import Target
from jaxscore._matching.solvers import cg, choice
from jaxscore._matching.solvers.system import System
from tests.cases import read_input
from tests.helpers import BETA, assert_close, dirichlet_rows, errors, pairwise, transfers

ALPHA = np.exp(1.5 * np.random.default_rng(0).normal(size=15)) + 0.1
MODEL, U = pairwise(15).fix(beta=ALPHA - 1), dirichlet_rows(3000, ALPHA)
SMALL = pairwise(4).fix(beta=BETA)


@pytest.fixture(scope="module")
def direct():
    return js.fit(MODEL, U, solver="direct")


def test_cg_agrees_with_the_direct_solve_in_few_steps(direct):
    fit = js.fit(MODEL, U, solver="cg", stderr=False)
    assert (fit.solver, fit.converged) == ("cg", True)
    assert fit.iterations < 40
    assert np.abs((fit.theta - direct.theta) / errors(direct)).max() < 1e-6
    assert_close(
        fit.contrast(["A[0, 1]", "b[3]"]).cov, direct.contrast(["A[0, 1]", "b[3]"]).cov, 1e-7
    )


@pytest.mark.filterwarnings("ignore:These data are counts")
@pytest.mark.filterwarnings("ignore:The rows fall in 2 separate modes")
def test_cg_on_skewed_real_abundances(real_data):
    table = js.select_parts(js.read_table(real_data / "american_gut.csv"), top=15, pooled=None)
    exact, fit = (js.fit(MODEL.fix(beta=-0.5), table, solver=s) for s in ("direct", "cg"))
    assert fit.iterations < 60
    assert np.abs((fit.theta - exact.theta) / errors(exact)).max() < 1e-3
    assert_close(fit.cov, exact.cov, 1e-6)


def test_cg_with_terms_of_many_parts_and_none_of_one():
    def density(params, u):
        return params["pairs"] @ (u[1:] * u[:-1]) + params["spread"] * (u @ u)

    model = js.Model(density, {"pairs": np.zeros(14), "spread": 0.0}, 15, on="simplex")
    assert_close(js.fit(model, U, solver="cg").theta, js.fit(model, U).theta, 1e-8)


def on_a_spectrum(eigenvalues, most, in_single=False):
    """Solve diag(eigenvalues) x = 1, with no preconditioner."""
    ones = np.ones(len(eigenvalues))
    times, on = Partial(jnp.multiply, eigenvalues), Target(tuple(jax.devices()[:1]))
    wrong = Partial(jnp.multiply, 1.1 * eigenvalues)
    system = System(times, lambda rough: wrong if rough else times, Partial(jnp.positive), ones)
    return cg.conjugate_gradients(system, 0.0, ones, most, on, in_single)


@pytest.mark.usefixtures("x64")
def test_rounding_does_not_delay_cg_on_a_wide_spectrum():
    """In exact arithmetic it takes a step for each eigenvalue. The textbook form takes over 100."""
    eigenvalues = np.geomspace(1, 1e6, 30)
    run = on_a_spectrum(eigenvalues, most=30)
    assert run.converged
    assert_close(run.solution, 1 / eigenvalues, 1e-9)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("size", [1, 30])  # one step solves the first, with no residual to show
def test_rough_products_that_are_wrong_are_found_out(size):
    run = on_a_spectrum(np.geomspace(1, 10, size), most=100, in_single=True)
    assert (run.converged, run.has_drifted) == (False, True)


@pytest.mark.filterwarnings("ignore::jaxscore.FitWarning")
def test_the_host_is_not_visited_at_each_step(direct, monkeypatch, capfd):
    """Unless the rows are streamed, which gives the same fit and shows that the count works."""

    def count(steps):
        with transfers(monkeypatch, capfd) as counted:
            fit = js.fit(MODEL, U, solver="cg", stderr=False, max_steps=steps)
        assert fit.iterations == steps
        return counted[0]

    count(4)
    assert count(16) == count(4)
    monkeypatch.setattr(rows.Rows, "keeping", lambda self, many_passes: self)
    streamed = js.fit(MODEL, U, solver="cg", stderr=False)
    assert np.abs((streamed.theta - direct.theta) / errors(direct)).max() < 1e-6
    assert count(16) > count(4) + 12


def test_not_converging_is_not_silent():
    with pytest.warns(js.FitWarning, match="did not converge in 2 steps"):
        fit = js.fit(MODEL, U, solver="cg", max_steps=2)
    assert not fit.converged
    assert "NOT CONVERGED" in str(fit)


def test_cg_notices_a_singular_w():
    u = U.copy()
    u[:, 1] = 2 * u[:, 0]
    u[1:, 3] = 0
    with pytest.raises(ValueError, match="not identified"):
        js.fit(MODEL, u, solver="cg", stderr=False)


def test_a_ridge_makes_q_above_n_well_posed():
    closed = js.reference.hybrid(U[:6], ALPHA - 1, weight="none")
    expected = np.linalg.solve(closed.W + 1e-4 * np.eye(len(closed.d)), closed.d)
    with pytest.raises(ValueError, match="ridge="):
        js.fit(MODEL, U[:6], solver="cg")
    for solver in ("direct", "cg"):
        assert_close(js.fit(MODEL, U[:6], ridge=1e-4, solver=solver).theta, expected, 1e-8)


def test_auto_goes_matrix_free_when_memory_is_short(monkeypatch, direct):
    monkeypatch.setattr("jaxscore._matching.solvers.direct.available_bytes", lambda device: 1000)
    monkeypatch.setattr(choice, "MOST_FOR_HESSIAN", 10)
    fit = js.fit(MODEL, U)
    assert (fit.solver, fit.stderr) == ("cg", None)
    assert "Fit.contrast" in fit.summary()
    assert_close(fit.theta, direct.theta, 1e-8)


def test_a_hopeless_direct_solve_is_refused_before_reading_data():
    def source():
        raise AssertionError("the data were read")

    with pytest.raises(ValueError, match=r'GB.*solver="cg"'):
        js.fit(js.models.ppi(1500), source, solver="direct")


class Refilled:
    """Uneven batches that all live in one buffer."""

    def __init__(self, rows):
        self.rows = rows

    def __iter__(self):
        buffer = np.empty_like(self.rows)
        for piece in np.split(self.rows, [0, 1, 700, 701, 2900]):
            buffer[: len(piece)] = piece
            yield buffer[: len(piece)]


def _mapped(u, folder):
    np.save(folder / "u.npy", u)
    return np.load(folder / "u.npy", mmap_mode="r")


@pytest.mark.parametrize(
    "source",
    [
        _mapped,
        lambda u, _: sparse.coo_array(u),
        lambda u, _: [sparse.csr_matrix(u[:100]), u[100:]],
        lambda u, _: Refilled(u),
        lambda u, _: lambda: iter(np.array_split(u, 7)),
    ],
)
@pytest.mark.parametrize("chunk_size", [None, 64])
def test_sources_give_the_fit_of_the_array(source, chunk_size, tmp_path):
    u, mass = dirichlet_rows(3000, [1] * 4), np.arange(3000.0)
    u[::5, 1] = 0
    expected = js.fit(SMALL, u, sample_weight=mass)
    fit = js.fit(SMALL, source(u, tmp_path), sample_weight=mass, chunk_size=chunk_size)
    assert_close(fit.theta, expected.theta, 1e-11)
    assert_close(fit.cov, expected.cov, 1e-11)


def test_a_source_that_changes_is_refused():
    sizes = iter(range(200, 0, -10))
    with pytest.raises(ValueError, match="same rows each time"):
        js.fit(SMALL, lambda: [read_input("tilted")[: next(sizes)]])


@pytest.mark.slow
def test_a_long_stream_takes_no_more_memory_and_loses_no_digits():
    block, peaks = dirichlet_rows(20_000, [1] * 4), []
    for repeats in (10, 50):
        tracemalloc.start()
        fit = js.fit(SMALL, [block] * repeats, stderr=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
    assert fit.n == 10**6
    expected = js.fit(SMALL, block, weight=fit.weight, geometry=fit.geometry, stderr=False)
    assert_close(fit.theta, expected.theta, 1e-10)


@pytest.mark.parametrize("solver", ["direct", "cg"])
def test_float32_is_refined_to_the_float64_estimate(solver):
    u = U.copy()
    u[u < 1e-4] = 0
    exact, fit = js.fit(MODEL, u), js.fit(MODEL, u, precision="float32", solver=solver)
    assert np.abs((fit.theta - exact.theta) / errors(exact)).max() < 1e-6
    np.testing.assert_allclose(errors(fit), errors(exact), rtol=0.01)  # promised unless it warns


def test_float32_warns_when_conditioning_defeats_it():
    def density(params, u):
        return params["a"] @ jnp.stack([u[0], u[0] + 1e-4 * u[1] ** 2])

    model, u = js.Model(density, {"a": np.zeros(2)}, 4, on="simplex"), read_input("tilted")
    with pytest.warns(js.FitWarning, match="ill-conditioned for float32"):
        fit = js.fit(model, u, precision="float32")
    assert_close(fit.theta, js.fit(model, u).theta, 1e-4)
