"""Every term that is written is fitted, with its centre and its type. Remedies are followed."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxscore as js
from tests.regression.cases import study

TABLE, METADATA = study(24)
AGE, FAT = METADATA["age"].to_numpy(), (METADATA["diet"] == "fat").to_numpy(float)
DAY = np.tile([0, 7, 14, 28], 6)[np.random.default_rng(0).permutation(24)]
DAYS = np.equal.outer(DAY, [7, 14, 28])


def design(formula, options=None, **columns):
    return js.regress(TABLE, formula, METADATA.assign(**columns), **(options or {})).design()


@pytest.mark.parametrize(
    "name", ["Treatment", "Sum", "C", "I", "center", "log", "yield", "df", "µg"]
)
def test_a_column_may_have_the_name_of_anything(name):
    found = design(f"I(center(log({name})))", **{name: AGE})
    assert np.allclose(found.T, np.log(AGE) - np.log(AGE).mean())
    for formula in (f"diet + C({name})", f"diet + C({name}, Treatment)"):
        assert np.allclose(design(formula, **{name: DAY}), np.column_stack([FAT, DAYS]))
    assert design(f"bs({name}, df=4)", **{name: AGE}).shape[1] == 4


def test_terms_and_columns_are_named_as_they_were_written():
    columns = {"body mass": AGE, "body mass index": AGE**2, "a:b": FAT}
    fit = js.regress(TABLE, "a:b + I(body mass / body mass index)", columns)
    assert fit.covariate_names == ("a:b", "I(`body mass` / `body mass index`)")
    assert np.allclose(fit.design(), np.column_stack([FAT, 1 / AGE]))
    assert list(design("C(day)", day=DAY)) == ["C(day)[T.7]", "C(day)[T.14]", "C(day)[T.28]"]


@pytest.mark.parametrize(
    "formula",
    [
        "center(body mass) + body_mass",
        "I(center(age) * center(age))",
        "diet * cr(age, df=4)",
        "cc(age, df=4)",
        "scale(`body mass`):diet + poly(age, 2, raw=TRUE)",
    ],
)
def test_one_row_alone_has_the_columns_that_it_was_fitted_with(formula):
    metadata = METADATA.assign(**{"body mass": AGE[::-1], "body_mass": DAY})
    fit = js.regress(TABLE, formula, metadata)
    assert np.allclose(fit.design(metadata[3:4]), fit.design()[3:4])


def test_a_caret_is_a_power_with_the_precedence_of_one():
    fit = js.regress(TABLE, "I(2 * age^2 + 1) + I(age^(1/2))", METADATA)
    assert np.allclose(fit.design(), np.column_stack([2 * AGE**2 + 1, AGE**0.5]))
    assert len(fit.test("I(age^(1/2))", permutations=19).effects) == 4
    assert design("(diet + age)^2").equals(design("diet * age"))
    assert np.allclose(design("I((age > 40) ^ (day > 7))", day=DAY).T, (AGE > 40) ^ (DAY > 7))


@pytest.mark.parametrize(
    ("wrong", "remedy", "right", "columns"),
    [
        ("age + age^2", "I(age**2)", "age + I(age**2)", [AGE, AGE**2]),
        ("age*age", "I(age**2)", "I(age**2)", [AGE**2]),
        ("age:age", "I(age**2)", "I(age**2)", [AGE**2]),
        ("age**0.5", "I(age**0.5)", "I(age**0.5)", [AGE**0.5]),
        ("age - day", "I(after - before)", "I(age - day)", [AGE - DAY]),
        ("factor(day)", "C(day)", "C(day)", DAYS.T),
        ("as.factor(day)", "C(day)", "C(day)", DAYS.T),
        ("as.numeric(day)", "I(day)", "I(day)", [DAY]),
        ("ln(age)", "log(age)", "log(age)", [np.log(AGE)]),
        ("log(age, 2)", "log2", "log2(age)", [np.log2(AGE)]),
        ("C(day) + factor(day)", "C(day)", "C(day)", DAYS.T),
        ("age + C(day > 99)", "drop it", "age", [AGE]),
    ],
)
def test_a_term_that_would_be_lost_is_refused_with_one_that_works(wrong, remedy, right, columns):
    with pytest.raises(ValueError, match=r"\.$") as caught:
        design(wrong, day=DAY)
    assert any(remedy in one for one in caught.value.remedies)
    assert np.allclose(design(right, day=DAY).T, columns)


def test_a_baseline_takes_the_place_of_relevel_also_for_numbers():
    with pytest.raises(ValueError, match="with baseline="):
        design("relevel(day, 7)", day=DAY)
    with pytest.raises(ValueError, match=r"Write C\(day\)"):
        design("day", {"baseline": {"day": 7}}, day=DAY)
    found = design("C(day)", {"baseline": {"day": 7}}, day=DAY)
    assert np.allclose(found, np.equal.outer(DAY, [0, 14, 28]))


@pytest.mark.parametrize(
    "formula",
    [
        "I(age + 9**9**9)",
        "I(age + I(9)^I(9)^I(9))",
        "I(age + (1 << 9999999999))",
        "I(age + [0] * 9999999999)",
        "I(age + I('a') * 9999999999)",
        "poly(age, 999999999)",
        "bs(age, df=10**9)",
        "(diet + age + subject)**99",
        "*".join(f"I(age + {i})" for i in range(40)),
        ":".join(f"poly(age + {i}, 20)" for i in range(8)),
    ],
)
def test_a_formula_that_would_not_end_is_refused(formula):
    with pytest.raises(ValueError, match=r"Overflow|cannot compute|too large|too many|more coeff"):
        design(formula)


@pytest.mark.parametrize(("word", "rows"), [("unknown", 5), ("?", 1), ("7 days", 2), ("lost", 2)])
def test_a_word_among_numbers_does_not_make_them_categories(word, rows):
    day = np.r_[[word] * rows, DAY[rows:]]
    with pytest.raises(ValueError, match=r"'day' holds numbers, but is .* for the row 's0'"):
        design("day", day=day)
    with pytest.warns(js.FitWarning, match="missing value of day"):
        assert np.allclose(design("day", day=np.where(day == word, "", day)).T, DAY[rows:])
    if rows > 1:
        assert design("C(day)", day=day).shape[1] == 4


@pytest.mark.parametrize(
    "levels",
    [
        ["control", "1", "2", "3"] * 6,
        ["0", "1", "2"] * 7 + ["3+"] * 3,
        ["AA", "Aa", "aa"] * 8,
        ["A+", "A-", "1-2", "12"] * 6,
        ["f", "m", "unknown"] * 8,
        pd.Categorical(["1", "2", "unknown"] * 8),
    ],
)
def test_ordinary_categories_pass_without_a_word(levels):
    assert design("arm", arm=levels).shape[1] == len(set(levels)) - 1


def test_labels_with_leading_zeros_are_categories_unless_they_are_computed_with():
    fit = js.regress(TABLE, "cage", METADATA.assign(cage=[f"{day:03}" for day in DAY]))
    assert np.allclose(fit.design(), DAYS)
    assert np.allclose(fit.design({"cage": ["014", 7]}), [[0, 1, 0], [1, 0, 0]])
    assert "write I(cage)" in fit.notes[0]
    assert np.allclose(design("I(cage)", cage=[f"{day:03}" for day in DAY]).T, DAY)


def test_polars_categories_of_digits_stay_categories():
    metadata = pl.DataFrame({"cage": pl.Series(DAY.astype(str), dtype=pl.Categorical)})
    assert js.regress(TABLE, "cage", metadata).design().shape[1] == 3


@pytest.mark.parametrize("other", ["High fat", "high_fat", "high  fat", "HighFat"])
def test_a_level_that_is_spelled_in_two_ways_is_pointed_out(other):
    diet = np.where(FAT, np.where(np.arange(24) < 8, other, "high fat"), "chow")
    with pytest.warns(js.FitWarning, match="differ only in case or spacing"):
        design("diet", diet=diet)
    assert np.allclose(design("diet", diet=np.where(diet == other, "high fat", diet)).T, FAT)
    assert design("C(diet)", diet=diet).shape[1] == 2
