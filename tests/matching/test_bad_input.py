import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from tests.cases import read_input
from tests.helpers import BETA, dirichlet_rows, pairwise

MODEL, U, COUNTS = pairwise(4).fix(beta=BETA), read_input("tilted"), read_input("tilted_counts")


def changed(index, value, data=U):
    data = data.copy()
    data[index] = value
    return pd.DataFrame(data, columns=list("abcd"), index=[f"s{i}" for i in range(len(data))])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (changed((7, 2), -1), r"negative \(-1\) in row 7 \('s7'\), part 'c'"),
        (changed((7, 2), np.nan), r"missing \(NaN\) in row 7 \('s7'\), part 'c'"),
        (changed((7, 2), np.inf), "not finite in row 7"),
        (np.ma.masked_greater(U, 0.9), "missing"),
        (changed((7, 2), np.nan).convert_dtypes(), "missing"),
        (changed(9, 0), "all zero in row 9"),
        (changed(np.s_[:, 1], 0), "in every row: part 'b'"),
        (U[:, :3], "3 columns, but the model has 4"),
        (U.T, "transpose"),
        (U[0], "one row a sample"),
        (U[:0], "too few rows"),
        (U[:2], "Too few rows.*at least 3"),
        (np.outer(np.arange(1, 30), U[0]), "identical"),
        (U[np.arange(40) % 2], r"singular: A\[0, 0\].* not identified"),
        (changed(0, 1).assign(site="north"), "not numbers: 'site'"),
        ([[1, 2, 3, 4], [1, 2]], "equal length"),
        ("counts.csv", "read_table"),
        (iter([U]), "re-iterable"),
        (None, "must be a table"),
    ],
)
def test_bad_data(data, message):
    with pytest.raises(ValueError, match=message):
        js.fit(MODEL, data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_weight": np.ones(3)}, "sample_weight has 3 rows"),
        ({"sample_weight": np.ones(300)}, "sample_weight has 300 rows"),
        ({"sample_weight": -np.ones(250)}, "sample_weight is -1 in row 0"),
        ({"sample_weight": np.zeros(250)}, "zero for every row"),
        ({"groups": [1] * 250}, "single label"),
        ({"groups": [None] * 250}, "groups is missing in row 0"),
        ({"covariates": np.ones(250)}, "does not take them"),
        ({"geometry": "ilr"}, "Unknown geometry"),
        ({"solver": "newton"}, "Unknown solver"),
        ({"ridge": -1}, "ridge must be"),
        ({"precision": "half"}, "Unknown precision"),
        ({"weight": "minimum"}, "function of z"),
        ({"weight": js.weights.minimum}, r"weights.minimum\(\)"),
        ({"weight": lambda z: z**2}, "scalar"),
        ({"weight": lambda z: jnp.min(z**2) - 0.01}, "weight is negative .* in row"),
        ({"weight": lambda z: jnp.sqrt(z[0] - 0.5)}, "weight is not finite"),
        ({"weight": lambda z: 1.0 * (jnp.min(z) > 0.1)}, "not continuous"),
        ({"weight": lambda z: 0 * z[0]}, "no informative rows"),
        (
            {"weight": js.weights.none(), "geometry": "simplex"},
            "does not cancel.*part 0, part 2, part 3",
        ),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        js.fit(MODEL, U, **options)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda a, u: a * u[:2], "real scalar"),
        (lambda a, u: a @ u, "failed on a point of 4 parts"),
        (lambda a, u: a[0] * np.log(u[0]), "jax.numpy"),
        (lambda a, u: a @ jnp.log(u[:2] - 0.01), "log_density is not finite .* in row"),
        (lambda a, u: a[0] * u[0], r"a\[1\] is not identified"),
        (lambda a, u: a[0] * u[0] + a[1] * u.sum(), r"a\[1\] is not identified"),
        (lambda a, u: a[0] * u[0] + a[1] * u[1:].sum(), r"a\[0\], a\[1\] are not identified"),
    ],
)
def test_bad_log_densities(term, message):
    model = js.Model(lambda params, u: term(params["a"], u), {"a": np.zeros(2)}, 4, on="simplex")
    with pytest.raises(ValueError, match=message):
        js.fit(model, U)


def test_only_the_unidentified_parameters_are_named():
    data = changed(np.s_[::2, 0], 0)
    data.iloc[1::2, 1] = 0
    with pytest.raises(ValueError, match=r"singular: A\[a, b\] is not identified.*never present"):
        js.fit(MODEL, data)


def test_no_informative_rows_points_to_auto():
    data = changed((np.arange(250), np.arange(250) % 4), 0)
    with pytest.raises(ValueError, match=r'no informative rows: 250 of 250 .* weight="auto"'):
        js.fit(MODEL, data, weight=js.weights.minimum())


@pytest.mark.parametrize(
    ("model", "options"),
    [(js.models.aitchison(4), {}), (js.models.dirichlet(4), {"weight": js.weights.none()})],
)
def test_zeros_with_no_limit_name_rows_and_parts(model, options):
    with pytest.raises(ValueError, match=r"no finite limit .* row 5 \('s5'\) .*part 'd'.*ppi"):
        js.fit(model, changed((5, 3), 0), **options)


def test_a_weight_that_misses_a_face_is_reported():
    with pytest.warns(js.FitWarning, match="does not cancel .* in part 3 unless") as caught:
        fit = js.fit(js.models.dirichlet(4), U, weight=lambda z: jnp.prod(z[:3] ** 2))
    assert caught[0].filename == __file__
    assert "does not cancel" in fit.summary()


def test_beta_at_or_below_minus_one():
    with pytest.raises(ValueError, match="held at or below -1 for part 1"):
        js.fit(pairwise(4).fix(beta=[0, -1, 0, 0]), U)
    with pytest.warns(js.FitWarning, match="at or below -1 for part 0"):
        fit = js.fit(pairwise(4), dirichlet_rows(30, [0.1, 1, 1, 1], seed=1), geometry="clr")
    assert fit.params["beta"][0] <= -1


def test_the_sphere_needs_unit_vectors():
    with pytest.raises(ValueError, match="unit vectors, but row 0"):
        js.fit(js.models.von_mises_fisher(4), COUNTS)


def test_nothing_to_fit():
    with pytest.raises(ValueError, match="no free parameters"):
        js.fit(js.models.dirichlet(4).fix(beta=0), U)
