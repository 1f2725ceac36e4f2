"""Values below detection, and limits that stay with their cells."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxscore import read_table, select_parts
from jaxscore._base.data.tables import as_table
from tests.tables.examples import ROCKS, with_line

NAN = np.nan
CONTENT = "id,Cu,Pb,Zn,Fe\nx,<1,<2,30,500\nx,<3,8,bdl,400\ny,5,<4,<6,700\nx,7,9,20,600\n"
LIMITS = np.array([[1, 2, NAN, NAN], [3, NAN, NAN, NAN], [NAN, 4, 6, NAN], [NAN] * 4])


def limits(table):
    return as_table(table).limits


def with_cell(text):
    table = ROCKS.astype(object)
    table.iloc[2, 2] = text
    return table


def assert_below(table, limit):
    values, expected = ROCKS.to_numpy().copy(), np.full(ROCKS.shape, NAN)
    values[2, 2], expected[2, 2] = 0, limit
    assert_array_equal(table, values)
    assert_array_equal(limits(table), expected)


@pytest.mark.parametrize(
    "text", ["<0.01", "< 0.01", "≤.01", "<=1e-2", "-0.01", "ND (<0.01)", "<LOD (0.01)", "nd<0.01"]
)
def test_spellings_with_a_limit(read, text):
    assert_below(read(with_cell(text).to_csv()), 0.01)


@pytest.mark.parametrize(
    "text", ["bdl", "B.D.L.", "b.d.", "n.d.", "ND", "<LOD", "< DL", "<LOQ", "not detected", "BLD"]
)
def test_spellings_without_one(read, text):
    assert_below(read(with_cell(text).to_csv()), NAN)


def test_a_limit_may_settle_the_decimal_mark(read):
    assert_array_equal(limits(read("a;b\n<0,5;1.200\n")), [[0.5, NAN]])


def test_not_measured_is_not_below_detection(read):
    table = read("a,b,c\n<2,n.a.,4\n", empty=NAN)
    assert_array_equal(table, [[0, NAN, 4]])
    assert_array_equal(limits(table), [[2, NAN, NAN]])


def test_an_ordinary_table_has_no_limits(read):
    assert limits(read("a,b\n0,1\n2,3\n")) is None
    assert limits(read(CONTENT)[["Fe"]]) is None


@pytest.mark.parametrize("name", ["Detection limit", "LOD", "DL"])
@pytest.mark.parametrize(("text", "limit"), [("bdl", 0.03), ("<0.5", 0.5)])
def test_a_row_gives_the_limits_that_cells_do_not(read, name, text, limit):
    assert_below(read(with_line(with_cell(text), f"{name},0.01,0.02,0.03,0.04", 1)), limit)


def test_a_row_of_limits_may_have_gaps(read):
    assert_below(read(with_line(with_cell("0"), "Detection limit,,-,<0.03,", 26)), 0.03)


def test_limits_are_converted_with_their_parts(read):
    table = read("Fe (%),Cu (ppm)\n<0.1,20\n3,<5\n")
    assert_allclose(limits(table), [[0.1, NAN], [NAN, 0.0005]])


@pytest.mark.parametrize(
    "table",
    [
        with_cell(-999),
        with_cell(-0.0123456),
        np.log(ROCKS).sub(np.log(ROCKS).mean(axis=1), axis=0).round(2),
        ((ROCKS - ROCKS.mean()) / ROCKS.std()).round(2),
        with_cell(-0.01).set_axis(list("abde"), axis=1),
    ],
    ids=["code", "not round", "log-ratios", "scores", "not concentrations"],
)
def test_other_negative_numbers_stay(read, table):
    found = read(table.to_csv())
    assert_array_equal(found, table.astype(float))
    assert limits(found) is None


def test_negatives_on_request(read):
    content = with_cell(-0.01).set_axis(list("abde"), axis=1).to_csv()
    assert_below(read(content, negatives="limits"), 0.01)
    assert read(with_cell(-0.01).to_csv(), negatives="values").iloc[2, 2] == -0.01


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda t: t.iloc[::-1], LIMITS[::-1]),
        (lambda t: t.iloc[[1, 0, 0]].reset_index(drop=True), LIMITS[[1, 0, 0]]),
        (lambda t: t.sort_values("Fe")[["Zn", "Cu", "Fe"]], LIMITS[[1, 0, 3, 2]][:, [2, 0, 3]]),
        (lambda t: t.loc["x"], LIMITS[[0, 1, 3]]),
        (lambda t: t.rename(columns=str.upper), LIMITS),
        (lambda t: t.assign(rest=1e6 - t.sum(axis=1)), np.c_[LIMITS, [NAN] * 4]),
        (lambda t: pd.concat([t[2:], t[:2]]), LIMITS[[2, 3, 0, 1]]),
        (lambda t: t.astype("float32"), LIMITS),
        (lambda t: pickle.loads(pickle.dumps(t)), LIMITS),
        (lambda t: t / 1e4, LIMITS / 1e4),
        (lambda t: t.div(t.sum(axis=1), axis=0), LIMITS / [[530], [408], [705], [636]]),
        (lambda t: select_parts(t, reference="Cu"), LIMITS[:, [1, 2, 3, 0]]),
        (lambda t: select_parts(t, ["Zn", "Cu"], pooled=None), LIMITS[:, [2, 0]]),
        (
            lambda t: select_parts(t, ["Zn"], reference="Fe").iloc[::-1],
            np.c_[LIMITS[:, 2], [3, NAN, NAN, NAN], LIMITS[:, 3]][::-1],
        ),
    ],
)
def test_limits_follow_their_cells(read, change, expected):
    assert_allclose(limits(change(read(CONTENT))), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(Cu=t["Cu"] * 1000), "values were changed"),
        (lambda t: t.T, "not among the parts"),
        (lambda t: t.rename(columns={"Cu": "copper"})[1:], "'copper' is not among the parts"),
        (lambda t: t[["Cu"]][1:], "can no longer be told apart"),
    ],
)
def test_limits_that_cannot_follow_are_refused(read, change, message):
    table = change(read(CONTENT))
    with pytest.raises(ValueError, match=message):
        as_table(table)
    table.attrs.clear()
    assert limits(table) is None


def test_a_table_whose_zeros_were_filled_in_is_ordinary(read):
    assert limits(read(CONTENT).replace(0, 0.5)) is None


def test_limits_survive_parquet(read, tmp_path):
    read(CONTENT).to_parquet(path := tmp_path / "table.parquet")
    assert_array_equal(limits(pd.read_parquet(path)), LIMITS)
    assert_array_equal(limits(read_table(path)), LIMITS)


def test_real_rutile(real_data):
    path = real_data / "studies" / "Plavsa2018_rutile.csv"
    table = read_table(path, drop=["Phase ID", "Grain ID", "Mineralized"])
    assert_array_equal(table, pd.read_csv(path, na_values="bdl").iloc[:, 4:].fillna(0))
    assert np.isnan(limits(table)).all()
