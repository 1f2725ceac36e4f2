"""With no estimator named, `jaxscore fit` goes on to the likelihood only when it must."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import jaxscore as js
from jaxscore._base.errors import Kind, Message
from jaxscore._base.messages import warn
from jaxscore._fits import checking, route

RANDOM = np.random.default_rng(0)
U = RANDOM.dirichlet([1, 2, 3], 400)
FIT = "fit table.csv --model dirichlet --save fit.npz"


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(rows):
    pd.DataFrame(rows, columns=["sand", "silt", "clay"]).to_csv("table.csv", index=False)


def test_a_fit_that_describes_the_table_is_kept(run):
    write(U)
    assert "Score matching was enough" in run(FIT).out
    assert_allclose(js.load("fit.npz").theta, js.fit(js.models.dirichlet(3), U).theta, rtol=1e-8)


def test_a_poor_fit_goes_on_to_the_likelihood_unless_told_not_to(run):
    u = special.softmax(np.random.default_rng(1).standard_t(3, (400, 3)) * [1.5, 0.3, 0.3], axis=1)
    write(u)
    out, err = run(FIT)
    assert "Going on to the likelihood; --score-matching stops before it." in err
    assert out.startswith("Maximum likelihood fit")
    fit = js.load("fit.npz")
    assert "So this is the likelihood fit" in fit.notes[0]
    distance = js.diagnostics.check_fit(fit, u, n=10_000).statistic
    assert f"{distance.mean():.2f} from the table, which is still poor" in fit.notes[0]
    assert f"most of all in {fit.parts[distance.argmax()]}." in fit.notes[0]
    assert (np.abs(fit.theta - js.baselines.dirichlet_mle(u)) < 0.3 * fit.stderr["beta"]).all()

    run(f"{FIT} --likelihood")
    assert_array_equal(js.load("fit.npz").theta, fit.theta)
    for flags in ["--score-matching", "--weight auto", "--geometry sqrt"]:
        assert run(f"{FIT} {flags}").out.startswith("Score matching fit")


def test_a_table_too_large_to_check_says_so(run, monkeypatch):
    write(U)
    monkeypatch.setattr(route, "_MOST_CELLS", U.size - 1)
    assert "This is score matching alone" in run(FIT).out


@pytest.mark.parametrize(
    ("flags", "method"), [("--plots out", "fit_likelihood"), ("--censored", "fit_censored")]
)
def test_limits_in_the_file_need_no_flag(flags, method, run):
    write(np.where(U < 0.05, "<5", (100 * U).round(3).astype(str)))
    run(f"{FIT} {flags}")
    fit = js.load("fit.npz")
    assert (fit.method, fit.observed) == (method, "censored")
    assert (np.abs(fit.theta - [0, 1, 2]) < 3 * fit.stderr["beta"]).all()
    assert ("which is close" in fit.notes[0]) == (method == "fit_likelihood")


def test_zeros_that_a_log_ratio_model_cannot_match_go_to_the_likelihood(run, monkeypatch):
    def stop(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(route, "fit_likelihood", stop)
    write(np.random.default_rng(1).multinomial(10, U))
    assert "cannot fit this model to zeros" in run("fit table.csv --model aitchison", 130).err
    error = run("fit table.csv --model aitchison --score-matching", 1).err
    assert "For counts use --likelihood or --counts" in error


def test_too_many_parts_get_a_command_that_works(run):
    random = np.random.default_rng(1)
    counts = random.multinomial(5000, random.dirichlet([5] * 30, 12))
    pd.DataFrame(counts).add_prefix("k__Bacteria; g__G").to_csv("table.csv", index=False)
    error = run("fit table.csv --score-matching", 1).err
    assert "30 parts are too many for these 12 samples" in error
    (flag,) = re.findall(r"Pass (--top \d+) ", error)
    out = run(f"fit table.csv {flag} --score-matching").out
    assert "ppi: 8 free parameters" in out
    assert "beta[g__G" in out
    assert "k__Bacteria" not in out
    assert "Compare groups with jaxscore regress" in " ".join(out.split())
    assert "wald" not in out


@pytest.mark.slow
def test_too_many_parts_get_a_shrunk_logistic_normal_unasked(run, tmp_path):
    random = np.random.default_rng(1)
    pd.DataFrame(random.multinomial(500, random.dirichlet([1] * 30, 14))).add_prefix("t").to_csv(
        "table.csv", index=False
    )
    out, err = run("fit table.csv --save fit.npz --plots out")
    assert "So this is a logistic normal, shrunk." in err
    assert len(out.splitlines()) < 25
    assert js.load("fit.npz").shrink > 0.5  # the parts are independent
    assert {"margins", "correlations"} < {file.stem for file in (tmp_path / "out").iterdir()}
    assert "shrink: 0.4" in run("fit table.csv --shrink 0.4").out


def test_the_rest_of_a_genus_does_not_pass_for_all_of_it(run):
    genus = "k__Bacteria; g__Blautia"
    parts = [f"{genus}; s__obeum", f"{genus}; s__", "k__Bacteria; g__Dorea; s__"]
    pd.DataFrame(U, columns=parts).to_csv("table.csv", index=False)
    note = "such as 'g__Blautia; s__' is only what has no deeper name"
    assert note in run(f"{FIT} --score-matching").err
    assert "note" not in run(f"{FIT} --score-matching --rank genus").err


def test_the_likelihood_is_refused_before_it_fills_the_memory(run, monkeypatch):
    write(U)
    monkeypatch.setattr(route, "VERY_MANY", 2)
    assert "3 parameters are too many for the likelihood" in run(f"{FIT} --likelihood", 1).err


def test_limits_are_never_ignored(run):
    write(U)
    assert "use --likelihood, which takes --ridge" in run(f"{FIT} --limits 0.1 --ridge 1", 1).err


def test_python_takes_the_same_route(run):
    u = special.softmax(np.random.default_rng(1).standard_t(3, (400, 3)) * [1.5, 0.3, 0.3], axis=1)
    write(u)
    run(FIT)
    fit, saved = js.fit_auto(js.models.dirichlet(3), js.read_table("table.csv")), js.load("fit.npz")
    assert (fit.method, fit.notes) == ("fit_likelihood", saved.notes)
    assert_array_equal(fit.theta, saved.theta)


def test_rows_of_no_weight_do_not_spoil_the_check():
    spoilt = np.vstack([U, np.random.default_rng(1).dirichlet([30, 1, 1], 400)])
    fit = js.fit_auto(js.models.dirichlet(3), spoilt, sample_weight=np.arange(800) < 400)
    assert fit.method == "fit"


def test_poor_mixing_in_the_check_is_shown(run, monkeypatch):
    def poorly(*arguments, **options):
        warn(Message(Kind.MONTE_CARLO, "The Markov chains mixed poorly."))
        return js.sample(*arguments, **options)

    monkeypatch.setattr(checking, "sample", poorly)
    write(U)
    assert "warning: In checking the fit: The Markov chains mixed poorly." in run(FIT).err
