import dataclasses
import io
import json
import warnings
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import jaxscore as js

VERSION_1 = Path(__file__).parent / "saved" / "version_1.npz"
MODEL = js.models.ppi(3, b=0, beta=[0, 1, 2])  # also that of test_cli, so it compiles once
NAN = np.nan


@pytest.fixture(scope="module")
def counts():
    random = np.random.default_rng(0)
    rows = random.multinomial(5000, random.dirichlet([1, 2, 3], size=200))
    return pd.DataFrame(rows, columns=["sand", "silt", "clay"])


@pytest.fixture(scope="module")
def fit(counts):
    return js.fit(MODEL, counts)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "saved.fit"


def assert_same(loaded, original, but=()):
    for name in {f.name for f in dataclasses.fields(js.Fit)} - {
        "_contrast_covariance",
        "_snapshots",
        *but,
    }:
        got, expected = getattr(loaded, name), getattr(original, name)
        if name == "model" and expected is not None:
            assert got._spec == expected._spec
            got, expected = got.unpack(original.theta), expected.unpack(original.theta)
        assert jax.tree.structure(got) == jax.tree.structure(expected), name
        for a, b in zip(jax.tree.leaves(got), jax.tree.leaves(expected), strict=True):
            assert_array_equal(a, b, err_msg=name, strict=True)


def as_if_fitted(fit, model):
    """A fit of `model` with arbitrary numbers, which costs no compilation."""
    theta = np.random.default_rng(0).uniform(0.1, 1, len(model.names))
    return dataclasses.replace(
        fit,
        model=model,
        params=jax.tree.map(np.asarray, model.unpack(theta)),
        stderr=jax.tree.map(np.asarray, model.unpack(theta / 7)),
        theta=theta,
        cov=np.outer(theta, theta),
        names=model.names,
        labels=model.names,
    )


def rewrite(file, **changes):
    with np.load(file) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes()) | changes
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with file.open("wb") as out:
        np.savez(out, **arrays)


@pytest.mark.parametrize(
    "estimate",
    [
        lambda x: js.fit(MODEL, x, ridge=1e-4),
        lambda x: js.fit(MODEL, x, stderr=False),
        lambda x: js.fit_counts(MODEL, x),
        lambda x: js.fit_robust(MODEL, x, c=0.1),
        lambda x: js.fit_path(MODEL, x, n_penalties=4, folds=2).best,
    ],
    ids=["fit", "no covariance", "counts", "robust", "path"],
)
def test_every_field_survives_saving_twice(estimate, counts, file):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Cross-validation chose", js.FitWarning)
        original = loaded = estimate(counts)
    for _ in range(2):
        loaded.save(file)
        loaded = js.load(file)
        assert_same(loaded, original)
        assert loaded.summary() == original.summary()
    pd.testing.assert_frame_equal(loaded.edges(), original.edges())
    assert [path.name for path in file.parent.iterdir()] == [file.name]


@pytest.mark.parametrize(
    "model",
    [
        js.models.ppi(3, A=[[NAN, 2], [2, NAN]], b=[NAN, -1], beta=[-0.5, NAN, 0]),
        js.models.dirichlet(4),
        js.models.truncated_gaussian(2),
        js.models.aitchison(3).fix(K=[[NAN, -1, NAN], [-1, NAN, NAN], [NAN, NAN, NAN]]),
        js.models.von_mises_fisher(3),
        js.models.bingham(3).fix(A=[[2, NAN, NAN], [NAN, NAN, NAN], [NAN, NAN, NAN]]),
        js.models.fisher_bingham(3).fix(eta=[0, NAN, 1]),
    ],
    ids=repr,
)
def test_built_in_models_come_back_with_their_held_entries(model, fit, file):
    original = as_if_fitted(fit, model)
    original.save(file)
    assert_same(js.load(file), original)


def test_a_loaded_fit_gives_the_same_draws(fit, file):
    fit.save(file)
    loaded = js.load(file)
    draws = js.sample(loaded.model, loaded.params, 5, key=0)
    assert_array_equal(draws, js.sample(fit.model, fit.params, 5, key=0))


class Pair(NamedTuple):
    slope: jax.Array
    bend: jax.Array


def nested(params, u):
    pair, (first, second) = params["net"]["pair"], params["net"]["layers"]
    return pair.slope @ u[:2] + pair.bend * u[0] ** 2 + first[10] * u[1] ** 2 + second * u[0] ** 3


def declare(log_density=nested, slopes=2, dim=3, on="simplex", **more):
    layers = ({10: 0.0, 2: None}, jnp.zeros(()))
    net = {"pair": Pair(jnp.zeros(slopes), 0.0), "layers": layers}
    return js.Model(log_density, {"net": net, "spare": 0.0, **more}, dim, on=on)


def test_a_custom_model_loads_its_numbers_and_takes_the_model_again(counts, file):
    original = js.fit(declare().fix(spare=3), counts / 5000)
    original.save(file)
    numbers = js.load(file)
    assert numbers.model is None
    assert_same(numbers, original, but=["model", "params", "stderr"])
    assert_array_equal(numbers.params["net"]["pair"]["slope"], original.params["net"]["pair"].slope)
    assert numbers.stderr["net"]["layers"][0]["10"] == original.stderr["net"]["layers"][0][10]
    with pytest.raises(ValueError, match=r"load\(path, model=model\)"):
        js.sample(numbers.model, numbers.params, 1, key=0)

    assert_same(js.load(file, model=original.model), original)
    assert_same(js.load(file, model=declare()), original)
    numbers.save(file)
    assert_same(js.load(file, model=declare()), original)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (MODEL, "it declares"),
        (declare(slopes=3), "it declares"),
        (declare(extra=0.0), "it declares"),
        (declare().fix(net=0), "free parameters are others"),
        (declare().fix(spare=4), "other values"),
        (declare(dim=4), "3 parts on the simplex"),
        (declare(on="orthant"), "3 parts on the simplex"),
        (declare(lambda params, u: nested(params, u[::-1])), "log-density has other values"),
        (declare(lambda params, u: jnp.log(-u[0])), "log-density has other values"),
        (nested, "must be a Model"),
    ],
)
def test_a_wrong_model_is_refused(model, reason, fit, file):
    as_if_fitted(fit, declare().fix(spare=3)).save(file)
    with pytest.raises(ValueError, match=reason):
        js.load(file, model=model)


def test_a_log_density_may_change_by_a_constant(fit, file):
    as_if_fitted(fit, declare()).save(file)
    shifted = declare(lambda params, u: nested(params, u) + 5)
    assert js.load(file, shifted).model.log_density is shifted.log_density


def test_a_model_with_covariates_is_saved(fit, file):
    model = js.Model(lambda params, z, x: params["b"] * x[0] * z[0], {"b": 0.0}, 3)
    original = as_if_fitted(fit, model)
    original.save(file)
    assert_same(js.load(file, model), original)


def test_a_built_in_density_declared_otherwise_is_a_custom_model(fit, file):
    params = {"A": js.shapes.Diagonal(2), "b": np.zeros(2), "beta": np.zeros(3)}
    as_if_fitted(fit, js.Model(MODEL.log_density, params, 3)).save(file)
    assert js.load(file).model is None


@pytest.mark.parametrize("weight", [js.weights.minimum(0.1 + 0.2), js.weights.product()], ids=repr)
def test_built_in_weights_come_back(weight, fit, file):
    dataclasses.replace(fit, weight=weight).save(file)
    assert js.load(file).weight == weight


def test_a_custom_weight_comes_back_as_its_name(counts, file):
    def gentle(z):
        return jnp.prod(z**2)

    js.fit(MODEL, counts, weight=gentle, stderr=False).save(file)
    js.load(file).save(file)
    assert js.load(file).weight == "gentle"


@pytest.mark.parametrize("parts", [None, ("", 'a\n"b"\\\0', "菌 🦠 \udce9")])
def test_odd_names_and_infinite_errors_survive(parts, fit, file):
    cov = np.diag([np.inf, 0, 1e-320])
    original = dataclasses.replace(fit, parts=parts, notes=parts or (), cov=cov)
    original.save(file)
    loaded = js.load(file)
    assert (loaded.parts, loaded.notes) == (original.parts, original.notes)
    assert_array_equal(loaded.cov, cov)


def test_the_file_of_version_1_opens():
    fit = js.load(VERSION_1)
    assert fit.parts == ("sand", "silt", "clay <2 µm")
    assert fit.names == fit.model.names == ("A[0, 0]", "A[0, 1]", "A[1, 1]", "beta[1]", "beta[2]")
    assert fit.labels[1] == "A[sand, silt]"
    assert (fit.n, fit.n_used, fit.method, fit.geometry) == (300, 300, "fit", "sqrt")
    assert fit.weight == js.weights.minimum(0.2)
    theta = [-0.5339251659, 0.0703270145, 0.8397606607, 0.907099567, 3.33021768]
    stderr = [6.005591351, 4.652564195, 4.605213482, 0.1978014408, 2.067376605]
    assert_allclose(fit.theta, theta, rtol=1e-8)
    assert_allclose(np.sqrt(fit.cov.diagonal()), stderr, rtol=1e-8)
    assert_array_equal(fit.params["b"], [0, 0])
    assert_array_equal(fit.params["beta"], [-0.5, *fit.theta[3:]])
    assert_allclose(fit.stderr["beta"], [0, *stderr[3:]], rtol=1e-8)
    assert_array_equal(fit.model.unpack(fit.theta)["beta"], fit.params["beta"])
    assert_same(js.load(VERSION_1, js.models.ppi(3)), fit)


@pytest.mark.parametrize("kind", ["fit", "likelihood", "network", "path", "regression"])
def test_a_file_of_version_2_opens_whole(kind, file):
    """Saving it again loses nothing. The files are never made again, and hold invented data."""
    saved = VERSION_1.with_name(f"version_2_{kind}.npz")
    js.load(saved).save(file)
    with np.load(saved) as old, np.load(file) as new:
        before, after = (json.loads(archive["header"].tobytes()) for archive in (old, new))
        assert before.pop("format_version") == 2
        del before["jaxscore_version"]
        assert before == {key: after[key] for key in before}
        for name in before["arrays"]:
            assert_allclose(new[name], old[name], rtol=1e-10, atol=1e-12, err_msg=name)


def test_the_files_of_version_2_give_their_results():
    fit, path, regression = (
        js.load(VERSION_1.with_name(f"version_2_{kind}.npz"))
        for kind in ("fit", "network", "regression")
    )
    assert (fit.method, fit.observed, fit.n_groups) == ("fit_likelihood", "counts", 60)
    assert (np.abs(fit.params["beta"] - [0, 1, 2]) < 3 * fit.stderr["beta"]).all()
    a = fit.params["beta"] + 1
    log_z = special.gammaln(a).sum() - special.gammaln(a.sum()) - 2 * np.log(2)  # on the orthant
    assert fit.log_normaliser().value == pytest.approx(log_z, abs=4 * fit.log_normaliser().error)

    assert path.best.edges()[["source", "target", "sign"]].to_numpy().tolist() == [["a", "b", 1]]
    assert path.at(-1).model.names == path.best.names
    assert path.best.covariate_names == ("day",)
    assert np.isfinite(path.held_out.mean[0])

    assert regression.terms == ("diet", "age")
    assert regression.design({"diet": "fat", "age": 3}).to_numpy().tolist() == [[0, 3]]
    effects = regression.test("diet", permutations=199).effects
    assert (effects["adjusted"] < 0.05).tolist() == [True, False, False]
    assert effects["lower"].iloc[0] < -2 < effects["upper"].iloc[0]


def test_the_last_files_of_version_2_give_the_numbers_that_were_saved():
    fit = js.load(VERSION_1.with_name("version_2_likelihood.npz"))
    assert (fit.method, fit.observed) == ("fit_likelihood", "censored")
    assert_allclose(fit.theta, [-0.0795897915, 0.8562525935, 1.5224783378], rtol=1e-8)
    assert fit.aic == pytest.approx(-274.0593408)
    assert fit.log_normaliser().value == pytest.approx(-4.7274188)
    assert repr(fit).startswith("Maximum likelihood fit of ppi: 3 free parameters")

    path = js.load(VERSION_1.with_name("version_2_path.npz"))
    assert path.n_nonzero.tolist() == [0, 1, 3, 3, 3, 3]
    assert_allclose(path.held_out.mean[[0, -1]], [-0.1662931287, -3.5430569406], rtol=1e-8)
    assert path.best.params["A"][0, 1] == pytest.approx(13.2452, abs=1e-4)
    assert repr(path.at(1)).startswith("Penalised score matching fit of ppi")


def test_truncated_files_are_refused(file):
    content = VERSION_1.read_bytes()
    for size in [*range(0, len(content), 97), len(content) - 1]:
        file.write_bytes(content[:size])
        with pytest.raises(ValueError, match="is damaged"):
            js.load(file)


def test_a_flipped_bit_is_refused_or_changes_nothing(file):
    content, original, refusals = VERSION_1.read_bytes(), js.load(VERSION_1), []
    places = range(0, len(content), 29)
    for place in places:
        flipped = bytearray(content)
        flipped[place] ^= 1 << place % 8
        file.write_bytes(flipped)
        try:
            loaded = js.load(file)
        except ValueError as error:
            refusals.append(str(error))
        else:  # zip has fields that say nothing about the content, such as dates
            assert_same(loaded, original)
    assert all("is damaged" in message for message in refusals)
    assert len(refusals) > len(places) / 2


def test_a_flip_that_shortens_a_long_array_is_refused(fit, file):
    dataclasses.replace(fit, row_weights=np.ones(3000)).save(file)
    file.write_bytes(file.read_bytes().replace(b"(3000,)", b"(1000,)"))
    with pytest.raises(ValueError, match="checksum"):
        js.load(file)


def archive_of(**arrays):
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        b"a,b\n1,2\n",
        archive_of(x=np.ones(3)),
        archive_of(header=np.array([{}])),
        archive_of(header=np.frombuffer(b"[1]", np.uint8)),
        archive_of(header=np.frombuffer(b'{"format": "other"}', np.uint8)),
    ],
    ids=["text", "arrays", "pickle", "list", "other format"],
)
def test_foreign_files_are_refused(content, file):
    file.write_bytes(content)
    with pytest.raises(ValueError, match="not a fit saved by jaxscore"):
        js.load(file)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"format_version": 99, "jaxscore_version": "9.0", "arrays": 0},
            "version 99.*9.0.*Upgrade",
        ),
        ({"names": ["A[0, 0]"]}, "is damaged"),
        ({"model": {"family": "ppi_to_symmetric", "dim": 3}}, "is damaged"),
        ({"model": {"family": "ppi", "dim": 4}}, "is damaged"),
    ],
)
def test_newer_and_inconsistent_files_are_refused(changes, message, file):
    file.write_bytes(VERSION_1.read_bytes())
    rewrite(file, **changes)
    with pytest.raises(ValueError, match=message):
        js.load(file)


def test_a_missing_file_or_a_folder_is_refused(file):
    for path in (file, file.parent):
        with pytest.raises(ValueError, match="Cannot read"):
            js.load(path)


def test_a_failed_write_leaves_the_old_file_whole(fit, file, monkeypatch):
    def fill_the_disk(out, **arrays):
        out.write(b"PK")
        raise OSError("No space left on device")

    file.write_bytes(VERSION_1.read_bytes())
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(file)
    assert file.read_bytes() == VERSION_1.read_bytes()
    assert list(file.parent.iterdir()) == [file]


def test_html_escapes_names(fit):
    name = "<script>a & b</script>"
    html = dataclasses.replace(fit, labels=(name,) * 3, parts=(name,), notes=(name,))._repr_html_()
    assert "<script" not in html
    assert html.count("&lt;script&gt;a &amp; b&lt;/script&gt;") == 5


def test_exported_names_stay_text(fit, tmp_path):
    odd = dataclasses.replace(fit, labels=("=1+1", "@x, y", "A[=1+1]"))
    odd.export(tmp_path / "fit.csv")
    table = pd.read_csv(tmp_path / "fit.csv", float_precision="round_trip")
    assert list(table["parameter"]) == ["'=1+1", "'@x, y", "A[=1+1]"]
    assert_array_equal(table["estimate"], fit.theta)

    odd.export(tmp_path / "fit.xlsx")
    names, estimates, *_ = openpyxl.load_workbook(tmp_path / "fit.xlsx").active.iter_cols(min_row=2)
    assert [(cell.value, cell.data_type) for cell in names] == [(x, "s") for x in odd.labels]
    assert_allclose([cell.value for cell in estimates], fit.theta, rtol=1e-14)
