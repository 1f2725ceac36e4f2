import anndata
import biom
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

from jaxscore import select_parts

# "a" has the most reads, all in one deep sample, but "b" and "d" have larger mean proportions.
TABLE = pd.DataFrame(
    [[700, 0, 300, 0], [0, 5, 1, 4], [0, 4, 0, 6], [0, 0, 0, 0]], list("wxyz"), list("abcd")
)


def test_named_parts_keep_their_order_and_the_rest_is_pooled():
    expected = TABLE[["c", "a"]].assign(other=[0, 9, 10, 0])
    assert_frame_equal(select_parts(TABLE, ["c", "a"]), expected)


@pytest.mark.parametrize(
    ("options", "columns"),
    [
        ({"top": 2}, ["b", "d", "other"]),
        ({"top": 1, "pooled": "rest"}, ["d", "rest"]),
        ({"top": 9}, ["a", "b", "c", "d"]),
        ({"top": 2, "reference": "b"}, ["d", "other", "b"]),
        ({"top": 2, "reference": "other"}, ["b", "d", "other"]),
        ({"keep": "a", "reference": "c"}, ["a", "other", "c"]),
        ({"reference": "a"}, ["b", "c", "d", "a"]),
    ],
)
def test_order_and_totals(options, columns):
    result = select_parts(TABLE, **options)
    assert list(result.columns) == columns
    assert result.sum(axis=1).tolist() == [1000, 10, 10, 0]


def test_the_rest_can_be_dropped():
    assert_frame_equal(select_parts(TABLE, top=2, pooled=None), TABLE[["b", "d"]])


def test_the_result_does_not_share_the_input():
    table = TABLE.copy()
    result = select_parts(table, reference="a")
    result.iloc[:] = -1
    assert_frame_equal(table, TABLE)


@pytest.mark.parametrize(
    "table",
    [
        TABLE.astype("Int64"),
        TABLE.astype(pd.SparseDtype(int, 0)),
        pl.DataFrame(TABLE.to_dict("list")),
        anndata.AnnData(TABLE),
        biom.Table(TABLE.to_numpy().T, list("abcd"), list("wxyz")),
    ],
    ids=["nullable", "sparse", "polars", "anndata", "biom"],
)
def test_other_labelled_tables(table):
    result = select_parts(table, top=2)
    assert result.to_dict("list") == {
        "b": [0, 5, 4, 0],
        "d": [0, 4, 6, 0],
        "other": [1000, 1, 0, 0],
    }
    assert list(result.index) == ([0, 1, 2, 3] if isinstance(table, pl.DataFrame) else list("wxyz"))


@pytest.mark.parametrize("kind", [np.array, pd.DataFrame, sparse.csr_matrix, sparse.coo_array])
def test_small_integers_stay_integers_and_do_not_overflow(kind):
    result = select_parts(kind(np.array([[200, 250, 200]], np.uint8)), top=1, reference=1)
    assert result.to_dict("list") == {"other": [400], "1": [250]}
    assert [dtype.kind in "iu" for dtype in result.dtypes] == [True, True]


@pytest.mark.parametrize(
    "kind",
    [np.array, pd.DataFrame, sparse.csr_array, np.ma.masked_invalid],
)
def test_missing_values_are_not_pooled_into_zero(kind):
    table = kind(np.array([[1, np.nan, 2], [3, 4, 5]]))
    np.testing.assert_array_equal(select_parts(table, [0])["other"], [np.nan, 9])
    with pytest.raises(ValueError, match="missing"):
        select_parts(table, top=1)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE, {"keep": ["aa"]}, "Did you mean 'a'"),
        (TABLE, {"reference": "other"}, "Unknown part 'other'"),
        (TABLE, {"keep": ["a", "a"]}, "list it once"),
        (TABLE, {"keep": []}, "no part to keep"),
        (TABLE, {"keep": "a", "top": 1}, "not both"),
        (TABLE, {"top": 0}, "at least 1"),
        (TABLE, {"keep": "a", "pooled": "a"}, "another pooled="),
        (-TABLE, {"top": 1}, "negative"),
        (TABLE.set_axis(list("aabc"), axis=1), {"keep": "a"}, "More than one part"),
        (TABLE.assign(site="gut"), {"top": 1}, "not numbers: 'site'"),
    ],
)
def test_bad_requests_are_explained(table, options, message):
    with pytest.raises(ValueError, match=message):
        select_parts(table, **options)
