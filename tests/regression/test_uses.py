"""A regression in the calls that take a fit, and on the command line."""

import io
import json
import pickle

import jax.numpy as jnp
import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxscore as js
from jaxscore._cli.main import main
from tests.helpers import assert_close
from tests.regression.cases import counted, estimates, study

matplotlib.use("Agg")
TABLE, METADATA = study(60)
COUNTS = counted(TABLE, 40)


@pytest.fixture(scope="module")
def fit():
    return js.regress(COUNTS, "diet", METADATA, groups="subject")


def test_its_model_is_the_logistic_normal_of_the_estimates(fit):
    u, K = TABLE.to_numpy()[:5], fit.params["K"][:-1, :-1]
    mean = fit.params["mean"] + fit.params["mean:diet[T.fat]"]
    normal = stats.multivariate_normal(mean[:-1] - mean[-1], np.linalg.inv(K))
    expected = normal.logpdf(np.log(u[:, :-1] / u[:, -1:])) - np.log(u).sum(axis=1)
    found = [fit.model.log_density(fit.params, row, jnp.ones(1)) for row in u]
    assert_close(np.diff(found), np.diff(expected), 1e-4)


def test_check_fit_uses_each_rows_own_metadata(fit):
    check = js.diagnostics.check_fit(fit, n=4000)
    assert check.counts == "multinomial"
    assert check.pvalue.min() > 0.2
    fat = js.diagnostics.check_fit(fit, COUNTS[1::2], n=4000)
    wrong = js.diagnostics.check_fit(
        fit, COUNTS[1::2], n=4000, covariates=METADATA.assign(diet="control")
    )
    assert wrong.pvalue[0] < 1e-3 < 0.1 < fat.pvalue[0]


def test_compare_weights_takes_a_regression():
    result, weights = js.regress(TABLE, "diet", METADATA), {"none": js.weights.none()}
    comparison = js.tuning.compare_weights(result, weights, geometry="clr")
    assert comparison["stderr"][0] == pytest.approx(stats.gmean(result.cov.diagonal()) ** 0.5, 0.03)
    assert comparison["efficiency"][0] == pytest.approx(1, abs=0.1)


def test_a_saved_regression_prints_tests_and_predicts_as_before(fit, tmp_path):
    fit.save(tmp_path / "fit.npz")
    for loaded in (js.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(fit))):
        assert loaded.summary() == fit.summary()
        assert repr(loaded.test("diet", permutations=99)) == repr(fit.test("diet", permutations=99))
        assert np.allclose(loaded.predict({"diet": "fat"}), fit.predict({"diet": "fat"}))
    with pytest.raises(ValueError, match="not the model that was fitted"):
        js.load(tmp_path / "fit.npz", js.models.logistic_normal(4))


def test_a_saved_formula_runs_no_code(fit, tmp_path):
    fit.save(tmp_path / "fit.npz")
    arrays = dict(np.load(tmp_path / "fit.npz"))
    header = json.loads(arrays["header"].tobytes())
    header["regression"]["formula"] = f"I(open({str(tmp_path / 'made')!r}, 'w'))"
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(tmp_path / "changed.npz", **arrays)
    with pytest.raises(ValueError, match="cannot compute"):
        js.load(tmp_path / "changed.npz").predict({"diet": "fat"})
    assert not (tmp_path / "made").exists()


def test_load_knows_another_model_that_takes_covariates(tmp_path):
    def tilted(power):
        return js.Model(lambda p, z: p["eta"] @ z**power, {"eta": np.zeros(3)}, 3, on="sphere")

    z = np.random.default_rng(0).normal(1, 1, (60, 3))
    result = js.regress(z / np.linalg.norm(z, axis=1)[:, None], "age", METADATA, model=tilted(1))
    result.save(path := tmp_path / "own.npz")
    assert js.load(path).to_frame().equals(result.to_frame())
    assert js.load(path, result.model).model.names == js.load(path, tilted(1)).model.names
    for other, reason in [
        (tilted(3), "other values"),
        (tilted(1).restrict(lambda z: z[0]), "support"),
    ]:
        with pytest.raises(ValueError, match=reason):
            js.load(path, other)


def test_the_plot_shows_the_estimates_and_fills_the_significant(fit):
    test = js.regress(COUNTS, "diet + age", METADATA).test(["diet", "age"], permutations=199)
    diet, age = js.plots.effects(test).axes
    assert np.allclose(
        diet.collections[1].get_offsets()[:, 0], np.sort(test.effects["estimate"][:4])
    )
    assert (age.collections[1].get_facecolors() == 1).all()
    assert not (diet.collections[1].get_facecolors()[-1] == 1).all()
    assert js.plots.effects(fit).axes[0].get_yticklabels()[-1].get_text() == "a"


def test_names_stay_text(tmp_path):
    result = js.regress(COUNTS.rename(columns={"a": "=<b>"}), "diet", METADATA)
    test = result.test("diet", permutations=19)
    test.export(tmp_path / "effects.csv")
    assert "'=<b>" in (tmp_path / "effects.csv").read_text()
    assert "<b>" not in result._repr_html_() + test._repr_html_()


def test_the_command(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    COUNTS.to_csv("table.csv", index_label="sample")
    METADATA[::-1].to_csv("metadata.csv", index_label="sample")
    command = ["regress", "table.csv", "metadata.csv", "diet", "--groups", "subject"]
    outputs = ["--export", "effects.csv", "--save", "fit.npz", "--plots", "."]
    assert not main([*command, *outputs, "--at", "diet=fat", "diet=control"])
    printed = capsys.readouterr().out
    assert "Test of diet: p = 0.0002, by 4999 sign flips of 30 groups" in printed
    assert "Mean compositions" in printed
    assert np.allclose(pd.read_csv("effects.csv")["estimate"], estimates(fit))
    assert np.allclose(js.load("fit.npz").cov, fit.cov)
    assert (tmp_path / "effects.png").exists()
    for arguments, message in [
        ([*command[:3], "diet + (1 | subject)"], "pass --groups"),
        ([*command, "--export", "metadata.csv"], "also an input"),
    ]:
        assert main(arguments) == 1
        assert message in capsys.readouterr().err


def test_the_command_draws_at_given_covariates_or_at_those_fitted(fit, tmp_path, capsys):
    fit.save(path := str(tmp_path / "fit.npz"))
    for flags, fat in [(["--at", "diet=fat"], np.ones(60)), ([], np.arange(60) % 2)]:
        assert not main(["sample", path, *flags])
        expected = js.sample(fit.model, fit.params, 60, key=0, covariates=fat[:, None] * 1.0)
        assert np.allclose(pd.read_csv(io.StringIO(capsys.readouterr().out)), expected)
    assert main(["sample", path, "--at", "deit=fat"]) == 1
    assert "Did you mean 'diet'" in capsys.readouterr().err


def test_lineages_are_printed_short_and_exported_whole():
    lineages = [f"k__Bacteria; p__Firmicutes; g__{part.upper()}" for part in COUNTS]
    result = js.regress(COUNTS.set_axis(lineages, axis=1), "diet", METADATA, reference="g__D")
    test = result.test("diet", permutations=19)
    assert "diet[T.fat]  g__A " in repr(test)
    assert "k__" not in repr(test) + repr(result) + result._repr_html_()
    assert list(test.effects.index.unique("part")) == lineages[:3]
