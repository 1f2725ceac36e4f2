"""Every estimator, crossed with every guard and shared option. An empty cell gives its reason."""

import inspect
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxscore as js
from jaxscore._base.data.limits import attach_limits
from jaxscore._base.errors import Kind, Message
from jaxscore._fits import reporting
from jaxscore._fits.result.methods import method_named

P, N, LIMIT = 4, 240, 0.03
RANDOM = np.random.default_rng(0)
U = RANDOM.dirichlet([2, 3, 3, 4], N)

DIRICHLET = js.models.dirichlet(P)
ROUGH = {"tolerance": 0.3}


def counted(u, total=300):
    return np.random.default_rng(1).multinomial(total, u)


def censored(u):
    frame = pd.DataFrame(np.where((u >= 0) & (u < LIMIT), 0, u), columns=list("abcd"))
    attach_limits(frame, np.full(u.shape, LIMIT))
    return frame


def path(model, u, **options):
    first = model.names[0].removeprefix("log(").rstrip(")").partition("[")[0]
    return js.fit_path(model, u, n_penalties=3, penalised={first: True}, **options).at(-1)


def regress(model, u, **options):
    return js.regress(u, "x", {"x": np.arange(len(u)) % 2}, model=model, **options)


# For each, the rows that it is meant for, from compositions, and the call.
ESTIMATORS = {
    "fit": (np.copy, js.fit),
    "fit_robust": (np.copy, lambda *a, **k: js.fit_robust(*a, c=0.01, **k)),
    "moments": (counted, lambda *a, **k: js.fit_counts(*a, method="moments", **k)),
    "posterior": (counted, lambda *a, **k: js.fit_counts(*a, method="posterior", **ROUGH, **k)),
    "no matrices": (
        counted,
        lambda *a, **k: js.fit_counts(*a, method="posterior", stderr=False, **k),
    ),
    "fit_censored": (censored, lambda *a, **k: js.fit_censored(*a, **ROUGH, **k)),
    "fit_likelihood": (censored, lambda *a, **k: js.fit_likelihood(*a, **ROUGH, **k)),
    "fit_auto": (np.copy, js.fit_auto),
    "fit_path": (np.copy, path),
    "fit_network": (censored, lambda _, u, **k: js.fit_network(u, n_penalties=3, **k).at(-1)),
    "regress": (censored, lambda _, u, **k: regress(None, u, **k)),
    "declared regress": (np.copy, regress),
    "cross_validate": (np.copy, lambda *a, **k: js.cross_validate(*a, folds=2, **k)),
}

OWN_MODEL = dict.fromkeys(["fit_network", "regress"], "its model is its own, and is normal")
NO_PARTS = {"fit_likelihood": "it does not integrate by parts"}
POLYNOMIAL = {"moments": "it refuses any model that is not an affine polynomial"}
GOES_ON = {"fit_auto": "a warning sends it on to the likelihood, which has its own row"}
NO_ERRORS = dict.fromkeys(["fit_path", "fit_network"], "a selected fit has no standard errors")
LATENT = dict.fromkeys(
    ["moments", "posterior", "no matrices", "fit_censored", "fit_likelihood"], "it models the noise"
)
BARE = {"no matrices": "it forms no covariance, from which this is read"}
RANKS_ONLY = {"cross_validate": "it compares objectives, which need no rival to be a density"}
EXCUSED = {
    "kink": OWN_MODEL | NO_PARTS | POLYNOMIAL | GOES_ON,
    "boundary term": OWN_MODEL
    | NO_PARTS
    | {"fit_auto": "it takes no weight"}
    | {"moments": "it refuses any weight that is not a polynomial"},
    "support": OWN_MODEL | POLYNOMIAL,
    "not identified": OWN_MODEL
    | BARE
    | POLYNOMIAL
    | GOES_ON
    | dict.fromkeys(
        ["fit_robust", "fit_path"], "it needs an affine model, whose singular W is an error"
    ),
    "constrained": OWN_MODEL
    | POLYNOMIAL
    | dict.fromkeys(["fit_robust", "fit_path"], "it needs an affine model, and names the shape"),
    "count bias": OWN_MODEL
    | LATENT
    | NO_ERRORS
    | GOES_ON
    | {"declared regress": "it sends counts to fit_counts"},
    "few groups": NO_ERRORS
    | BARE
    | GOES_ON
    | {"regress": "its errors are corrected for few groups"}
    | {"cross_validate": "it reports no errors of parameters"},
    Kind.NOT_A_DENSITY: OWN_MODEL | GOES_ON | RANKS_ONLY,
    Kind.FAR_MODE: OWN_MODEL
    | GOES_ON
    | RANKS_ONLY
    | {name: method_named(name).skips[Kind.FAR_MODE] for name in ("fit_likelihood", "fit_path")},
    Kind.MODE_SHARES: OWN_MODEL
    | GOES_ON
    | {"fit_likelihood": method_named("fit_likelihood").skips[Kind.MODE_SHARES]},
    "batches": dict.fromkeys(["regress", "declared regress"], "it refuses batches by name"),
    "covariates": POLYNOMIAL
    | dict.fromkeys(["regress", "declared regress"], "its covariates are the formula's"),
    "sample_weight": {
        "cross_validate": "its folds depend on the rows",
        "fit_network": "see tests/sparse",
    },
}


def crossed(cell):
    names = [name for name in ESTIMATORS if name not in EXCUSED.get(cell, {})]
    return pytest.mark.parametrize("name", names)


def run(name, model, u, *, rows=None, **options):
    """The result, and the kinds of its warnings."""
    prepare, estimator = ESTIMATORS[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = estimator(model, prepare(u) if rows is None else rows, **options)
    return result, {one.message.kind for one in caught if one.category is js.FitWarning}


def numbers(result):
    return result.theta if isinstance(result, js.Fit) else result["objective"]


def test_the_table_has_every_estimator_and_guard():
    public = {name for name in js.__all__ if name.startswith("fit")} | {"regress", "cross_validate"}
    assert public - {"fit_counts"} <= set(ESTIMATORS)
    crossed_here = {Kind.KINK, Kind.COUNT_BIAS, Kind.NOT_IDENTIFIED, Kind.SMALL_SAMPLE, Kind.ZEROS}
    crossed_here.add(Kind.THIN_SET)
    assert set(reporting.GUARDS) == crossed_here | {
        cell for cell in EXCUSED if isinstance(cell, Kind)
    }
    assert all(set(excused) <= set(ESTIMATORS) for excused in EXCUSED.values())


@crossed("bad row")
def test_a_bad_row_is_named(name):
    rows = np.array(ESTIMATORS[name][0](U))
    rows[7, 2] = -1
    with pytest.raises(ValueError, match=r"negative \(-1\) in row 7, part 2") as caught:
        run(name, DIRICHLET, U, rows=rows)
    assert caught.value.kind == "data"


def kinked(params, u):
    return params["a"] * jnp.abs(u[0] - 0.3) + jnp.log(u).sum()


@crossed("kink")
def test_a_kink_is_warned_of(name):
    random = np.random.default_rng(0)
    u = random.dirichlet([2] * P, 4000)
    u = u[random.random(len(u)) < np.exp(-6 * np.abs(u[:, 0] - 0.3))][:1000]
    assert Kind.KINK in run(name, js.Model(kinked, {"a": 0.0}, P, on="simplex"), u)[1]


@crossed("boundary term")
def test_a_weight_that_leaves_a_boundary_term_is_warned_of(name):
    _, kinds = run(name, DIRICHLET, U, weight=js.weights.none(), geometry="sqrt")
    assert Kind.BOUNDARY_TERM in kinds


@crossed("support")
def test_an_exact_row_outside_the_support_is_refused_and_a_count_is_not(name):
    model = DIRICHLET.restrict(lambda z: z[1] ** 2 - 0.1)
    if ESTIMATORS[name][0] is counted:
        inside = U[U[:, 1] > 0.1]
        rows = counted(inside, 20)
        assert (rows[:, 1] == 0).any()
        fit, _ = run(name, model, inside, rows=rows)
        cov = (run("posterior", model, inside, rows=rows)[0] if name in BARE else fit).cov
        assert (np.abs(fit.theta - [1, 2, 2, 3]) < 3.5 * np.sqrt(cov.diagonal())).all()
        return
    with pytest.raises(ValueError, match="outside the model's support"):
        run(name, model, U)


def with_a_spare_length(params, u):
    shares = params["m"] ** 2 / (params["m"] ** 2).sum()
    return 8 * shares @ jnp.log(u)


@crossed("not identified")
def test_a_length_that_has_no_effect_is_warned_of(name, tmp_path):
    model = js.Model(with_a_spare_length, {"m": np.ones(P)}, P, on="simplex")
    result, kinds = run(name, model, U)
    assert Kind.NOT_IDENTIFIED in kinds
    if name == "fit_likelihood":
        assert result.aic / 2 + result.log_likelihood == pytest.approx(P - 1)
    if name != "cross_validate":
        result.save(tmp_path / "fit.npz")
        for fit in (result, js.load(tmp_path / "fit.npz", model=model)):
            shares = fit.derive(lambda params: params["m"] ** 2 / (params["m"] ** 2).sum())
            assert ((shares.stderr > 0.003) & (shares.stderr < 0.03)).all()
            assert np.isinf(fit.derive(lambda params: params["m"] @ params["m"]).stderr)


def by_shares(params, u):
    return (params["total"] * params["root"] ** 2 - 1) @ jnp.log(u)


BY_SHARES = js.Model(
    by_shares,
    {"total": js.shapes.Positive(start=8), "root": js.shapes.UnitVector(P, start=[0.5] * P)},
    P,
    on="simplex",
)


@crossed("constrained")
def test_constrained_shapes_are_estimated(name):
    options = {"varying": "total"} if name == "declared regress" else {}
    result, kinds = run(name, BY_SHARES, U, **options)
    assert not kinds
    if name == "cross_validate":
        assert_allclose(numbers(result), numbers(run(name, DIRICHLET, U)[0]), rtol=0.01)
        return
    if name in BARE:
        alpha = result.params["total"] * result.params["root"] ** 2
        assert_allclose(alpha, run("posterior", DIRICHLET, U)[0].theta + 1, rtol=0.03)
        return
    alpha = result.derive(lambda params: params["total"] * params["root"] ** 2)
    assert (np.abs(alpha.estimate - [2, 3, 3, 4]) < 3 * alpha.stderr).all()
    assert (alpha.stderr < 0.2 * alpha.estimate).all()


@pytest.mark.parametrize("name", ["fit_robust", "fit_path"])
def test_a_call_for_affine_models_names_the_constrained_shape(name):
    with pytest.raises(ValueError, match="total is Positive, root is UnitVector"):
        run(name, BY_SHARES, U)


@crossed("thin set")
def test_compositions_side_by_side_are_warned_of(name):
    first, second = np.random.default_rng(4).integers(30, 120, (2, N))
    rows = np.column_stack([first, 150 - first, second, 150 - second])
    rows = rows if ESTIMATORS[name][0] is counted else rows / 300
    assert Kind.THIN_SET in run(name, DIRICHLET, U, rows=rows)[1]


@crossed("count bias")
def test_small_counts_taken_as_exact_are_warned_of(name):
    rows = counted(np.random.default_rng(2).dirichlet([6, 8, 8, 9], 4000), 60)
    assert Kind.COUNT_BIAS in run(name, DIRICHLET, U, rows=rows)[1]


@crossed("few groups")
def test_few_groups_are_warned_of(name):
    assert Kind.SMALL_SAMPLE in run(name, DIRICHLET, U, groups=np.arange(N) // 30)[1]


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name not in GOES_ON])
def test_the_guards_of_a_density_run_unless_excused(name, monkeypatch):
    """No one table misleads every estimator, so here the guards are made to find a fault."""

    for kind, guard in [
        (Kind.MODE_SHARES, "check_shares"),
        (Kind.FAR_MODE, "check_far_mode"),
        (Kind.NOT_A_DENSITY, "check_propriety"),
    ]:
        monkeypatch.setattr(reporting, guard, lambda *_, kind=kind: [Message(kind, "Found.")])
        assert (kind in run(name, DIRICHLET, U)[1]) == (name not in EXCUSED[kind])


@crossed("batches")
def test_batches_keep_their_limits_and_give_the_same_fit(name):
    whole = ESTIMATORS[name][0](U)
    batches = [whole[:100], whole[100:]]
    assert_allclose(
        numbers(run(name, DIRICHLET, U, rows=batches)[0]),
        numbers(run(name, DIRICHLET, U)[0]),
        rtol=1e-7,
        atol=1e-10,
    )


@crossed("sample_weight")
def test_rows_of_no_weight_have_no_say(name):
    spoilt = np.vstack([U, np.random.default_rng(3).dirichlet([20, 2, 2, 2], N // 2)])
    rows = ESTIMATORS[name][0](spoilt)
    weighted, _ = run(
        name, DIRICHLET, spoilt, rows=rows, sample_weight=1.0 * (np.arange(len(rows)) < N)
    )
    plain, _ = run(name, DIRICHLET, U, rows=rows[:N])
    allowed = 0.05 if plain.cov is None else np.sqrt(plain.cov.diagonal())
    assert (np.abs(weighted.theta - plain.theta) < allowed).all()


@crossed("covariates")
def test_covariates_of_the_wrong_length_are_refused(name):
    model = js.Model(lambda params, u, x: params["b"] * x * u[0], {"b": 0.0}, P, on="simplex")
    with pytest.raises(ValueError, match="covariates has 5 rows"):
        run(name, model, U, covariates=np.ones(5))


@pytest.mark.parametrize("name", ["fit", "fit_robust", "fit_path"])
def test_limits_that_are_not_used_are_remarked_on(name):
    fit, _ = run(name, DIRICHLET.fix(beta=[np.nan] * 3 + [3]), U, rows=censored(U))
    assert any("to allow for the limits" in note.lower() for note in fit.notes)


@pytest.mark.parametrize("call", [js.fit, js.fit_counts, js.fit_censored, js.fit_robust])
def test_a_remedy_names_only_the_options_that_the_call_has(call):
    def redundant(params, u):
        return params["b"] @ u

    options = {"c": 0.1} if call is js.fit_robust else {}
    rows = counted(U) if call is js.fit_counts else U
    with pytest.raises(ValueError, match="not identified") as caught:
        call(js.Model(redundant, {"b": np.zeros(P)}, P, on="simplex"), rows, **options)
    assert caught.value.kind == "not_identified"
    assert ("ridge=" in str(caught.value)) == ("ridge" in inspect.signature(call).parameters)


@pytest.mark.parametrize("truth", [np.True_, 1, jnp.array(True)])
def test_any_true_value_means_counts(truth):
    with pytest.raises(ValueError, match="needs integer counts"):
        js.fit_likelihood(DIRICHLET, U, counts=truth)


def test_a_fit_remembers_how_it_took_its_rows(tmp_path):
    whole = pd.DataFrame(np.rint(1000 * np.where(U < LIMIT, 0, U)), columns=list("abcd"))
    limits = [30, 31, 32, 33]
    fit = js.fit_likelihood(DIRICHLET, whole, limits=limits, **ROUGH)
    fit.save(tmp_path / "fit.npz")
    told = js.log_likelihood(fit, whole, limits=limits)
    assert told.sum() == pytest.approx(fit.log_likelihood, abs=3)
    assert_allclose(
        js.log_likelihood(js.load(tmp_path / "fit.npz"), whole[list("cadb")]), told, atol=0.1
    )
    assert fit.posterior_composition(whole).to_numpy()[whole == 0].max() < 0.035

    positive = whole[(whole > 0).all(axis=1)]
    amounts = js.fit_likelihood(DIRICHLET, positive, counts=False, **ROUGH)
    assert js.log_likelihood(amounts, positive).sum() == pytest.approx(
        amounts.log_likelihood, abs=3
    )
    assert js.log_likelihood(amounts, positive, counts=True).max() < 0  # as probabilities are


@pytest.mark.parametrize("name", ["fit", "regress"])
def test_true_and_false_serve_as_sample_weights(name):
    kept = np.arange(N) < 200
    fits = [run(name, DIRICHLET, U, sample_weight=weights)[0] for weights in (kept, 1.0 * kept)]
    assert_allclose(fits[0].theta, fits[1].theta)


@pytest.mark.parametrize("scale", [1e-170, 1e160])
def test_sample_weights_whose_squares_would_overflow_are_refused(scale):
    with pytest.raises(ValueError, match="them by the largest"):
        js.fit(DIRICHLET, U, sample_weight=np.full(N, scale))
