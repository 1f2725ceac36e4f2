"""Chains in compiled loops: their precision, their number, and what the host sees of them."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy import stats

import jaxscore as js
from jaxscore._core.declare.checks import checked_spec
from jaxscore._core.declare.parameters import complete_arrays, spec_of
from jaxscore._core.engine.blocks import Blocks
from jaxscore._matching.solvers import lbfgs
from jaxscore._montecarlo.likelihood.evaluate import settled_chains
from jaxscore._montecarlo.sampling import ensemble
from tests.helpers import errors, transfers, watching

ALPHA = np.array([0.02, 0.5, 3, 40])  # the first part is often too small for float32
MODEL, PARAMS = js.models.dirichlet(4), {"beta": ALPHA - 1}


def test_float32_trajectories_leave_the_distribution_as_it_is():
    u = js.sample(MODEL, PARAMS, 8000, key=0, method="mcmc", precision="float32")
    assert (u[:, 0] < np.finfo(np.float32).tiny).mean() > 0.1
    for part, alpha in zip(u.T, ALPHA, strict=True):
        assert stats.kstest(part, stats.beta(alpha, ALPHA.sum() - alpha).cdf).statistic < 0.025


@pytest.mark.slow
def test_a_likelihood_in_float32_is_that_in_float64():
    random = np.random.default_rng(0)
    counts = random.multinomial(50, random.dirichlet([0.5, 1, 3, 5], 300))
    double, single = (js.fit_likelihood(MODEL, counts, precision=f"float{n}") for n in (64, 32))
    assert (np.abs(single.theta - double.theta) < 0.3 * errors(double)).all()
    assert single.log_likelihood == pytest.approx(double.log_likelihood, abs=3)


@pytest.mark.usefixtures("x64")
def test_more_sweeps_take_no_more_transfers_and_float32_reaches_the_model(monkeypatch, capfd):
    spec, arrays = checked_spec(spec_of(MODEL), None), complete_arrays(MODEL, PARAMS)
    chains = settled_chains(spec, arrays, None, Blocks(single=True), np.random.default_rng(0))
    counts = []
    for sweeps in (1, 4):
        with transfers(monkeypatch, capfd) as found:
            draws = chains.draw(sweeps)
        counts += found
        assert len(np.unique(draws.log_ratio[0, 0])) > sweeps
    assert counts[0] == counts[1] > 0

    programs = []
    lowering = watching(
        ensemble.lightly_compiled, lambda _, f, a: programs.append(f.lower(*a).as_text())
    )
    monkeypatch.setattr(ensemble, "lightly_compiled", lowering)
    chains.draw(1)
    assert any("stablehlo.log " in line and "f32" in line for line in programs[0].splitlines())


def test_an_accelerator_runs_the_chains_that_its_memory_holds():
    def gpus(gigabytes, count=1):
        stats = {"bytes_limit": gigabytes * 2**30}
        return Blocks((SimpleNamespace(platform="gpu", memory_stats=lambda: stats),) * count)

    assert Blocks(tuple(jax.devices())).chains(1024, 2**15) == 1024
    assert [gpus(size).chains(1024, 2**15) for size in (1, 16, 64)] == [1024, 4096, 16384]
    assert gpus(16, count=2).chains(1024, 2**15) == 8192


@pytest.mark.filterwarnings("ignore::jaxscore.FitWarning")
def test_more_steps_of_lbfgs_take_no_more_transfers(monkeypatch, capfd):
    monkeypatch.setattr("jaxscore._core.engine.rows._LITTLE_WORK", 0)  # as for a large table
    u, counts = np.random.default_rng(0).dirichlet([1, 2, 3, 4], 500), []
    options, descend = {"solver": "lbfgs", "geometry": "clr", "stderr": False}, lbfgs.descend
    js.fit(js.models.ppi(4), u, max_steps=5, **options)

    def counted(*arguments):  # what the guards do afterwards depends on where it stopped
        with transfers(monkeypatch, capfd) as found:
            stretch = descend(*arguments)
        counts.extend(found)
        return stretch

    monkeypatch.setattr(lbfgs, "descend", counted)
    for steps in (5, 14):
        assert js.fit(js.models.ppi(4), u, max_steps=steps, **options).iterations == steps
    assert counts[0] == counts[1] > 0
