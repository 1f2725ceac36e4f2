import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxscore as js
from tests.regression.cases import estimates, study

TABLE, METADATA = study(16)
NUMBERED = TABLE.set_axis([f"{i:03}" for i in range(1, 17)])
SHUFFLED = np.random.default_rng(0).permutation(16)


def theta(table=TABLE, metadata=METADATA, formula="diet + age", **options):
    return js.regress(table, formula, metadata, **options).theta


@pytest.mark.parametrize(
    ("table", "metadata"),
    [
        (TABLE, METADATA.iloc[SHUFFLED]),
        (TABLE, METADATA.iloc[SHUFFLED].reset_index()),
        (TABLE, METADATA.assign(tube=METADATA.index).iloc[SHUFFLED].reset_index(drop=True)),
        (TABLE, pl.DataFrame(METADATA.iloc[SHUFFLED].reset_index().to_dict("list"))),
        (NUMBERED, METADATA.set_axis(range(1, 17)).iloc[SHUFFLED]),
        (NUMBERED, METADATA.set_axis(np.arange(1.0, 17)).iloc[SHUFFLED].reset_index()),
        (NUMBERED, METADATA.reset_index(drop=True)[["diet", "age"]]),
        (TABLE.reset_index(drop=True), METADATA.reset_index(drop=True).iloc[SHUFFLED]),
        (TABLE.reset_index(drop=True).iloc[SHUFFLED], METADATA.reset_index(drop=True)),
        (
            TABLE.reset_index(drop=True),
            METADATA.reset_index(drop=True).iloc[SHUFFLED].reset_index(names="id"),
        ),
        (TABLE.to_numpy(), METADATA),
    ],
)
def test_rows_find_their_metadata(table, metadata):
    assert np.allclose(theta(table, metadata), theta())


def test_groups_follow_the_metadata_that_they_came_from():
    metadata = METADATA.iloc[SHUFFLED].reset_index()
    expected = js.regress(TABLE, "diet", METADATA, groups="subject").cov
    for groups in (metadata["subject"], METADATA["subject"][::-1]):
        assert np.allclose(js.regress(TABLE, "diet", metadata, groups=groups).cov, expected)
    with pytest.raises(ValueError, match="not clear which rows"):
        js.regress(TABLE, "diet", metadata, groups=metadata["subject"].to_numpy())


def test_rows_that_are_left_out_are_counted_by_cause():
    table, metadata = TABLE.copy(), METADATA.drop(["s0", "s1"])
    metadata.loc["s2", "age"], metadata.loc["spare"], table.loc["s3"] = np.nan, ["fat", 1, 1], 0
    said = "4 of 16 rows: 2 with no partner.*'s1'.*1 with a missing value of age.*1 with nothing"
    with pytest.warns(js.FitWarning, match=said):
        fit = js.regress(table, "diet + age", metadata)
    assert np.allclose(fit.theta, theta(TABLE[4:]))
    assert "1 of 15 rows of the metadata have no partner" in fit.summary()


@pytest.mark.parametrize("sep", ["\t", ",", ";"])
def test_a_qiime_file_is_read_with_its_types_and_comments(sep, tmp_path):
    lines = [["# made by hand"], ["#SampleID", "body-site", "age", "cage"]]
    lines.append(["#q2:types", "categorical", "numeric", "categorical"])
    for name, row in METADATA.iloc[SHUFFLED].iterrows():
        age = str(row["age"]).replace(".", "," if sep == ";" else ".")
        lines.append([name, row["diet"], age, str(row["subject"] % 3)])
    path = tmp_path / "metadata.txt"
    path.write_text("\n".join(map(sep.join, [*lines, ["# the end"]])))
    expected = theta(
        metadata=METADATA.assign(cage=METADATA["subject"] % 3), formula="diet + age + C(cage)"
    )
    frames = [pd.read_csv(path, sep=sep, skiprows=1, index_col=i)[:-1] for i in (0, None)]
    for metadata in [path, *frames]:
        assert np.allclose(theta(TABLE, metadata, "body-site + age + cage"), expected)


def test_a_workbook_and_a_file_with_no_numbers(tmp_path):
    METADATA.to_excel(tmp_path / "book.xlsx")
    METADATA[["diet"]].replace("control", "None").to_csv(tmp_path / "words.csv")
    assert np.allclose(theta(TABLE, tmp_path / "book.xlsx"), theta())
    fit = js.regress(TABLE, "diet", tmp_path / "words.csv")
    assert np.allclose(estimates(fit), estimates(js.regress(TABLE, "diet", METADATA)))


def test_new_values_keep_the_centres_and_levels_of_the_fit():
    fit = js.regress(TABLE, "diet + center(age) + C(subject > 3)", METADATA)
    found = fit.design({"diet": "fat", "age": 50, "subject": 7}).to_numpy()
    assert np.allclose(found, [[1, 50 - METADATA["age"].mean(), 1]])
    assert fit.design(METADATA[::-1].reset_index()).loc[TABLE.index].equals(fit.design())
    for at, message in [
        ({"diet": "fat"}, "also needs 'age'"),
        (METADATA.assign(diet="x"), "level of diet"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.predict(at)


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        ("deit", {}, "Did you mean 'diet'"),
        ("y ~ diet", {}, "only the right-hand side"),
        ("diet + (1 | subject)", {}, "pass groups="),
        ("diet - 1", {}, "Leave out the 0"),
        ("diet +* age", {}, "Cannot read"),
        ("1", {}, "no terms"),
        ("age.sum()", {}, "cannot compute"),
        ("I(open('x'))", {}, "cannot compute"),
        ("log(age - 40)", {}, "not finite for the row 's"),
        ("log(diet)", {}, "Cannot evaluate"),
        ("age + I(2 * age)", {}, r"I\(2 \* age\) cannot be told"),
        ("C(age) + diet", {}, "16 rows cannot"),
        ("diet", {"diet": "fat"}, "'diet' is fat in every row"),
        ("age", {"age": [*range(15), "old"]}, "is 'old' for the row 's15'"),
        ("age", {"age": pd.date_range("2020", periods=16)}, "dates"),
    ],
)
def test_bad_formulas_are_refused(formula, changes, message):
    with pytest.raises(ValueError, match=message):
        js.regress(TABLE, formula, METADATA.assign(**changes))


@pytest.mark.parametrize(
    ("metadata", "options", "message"),
    [
        (METADATA.rename(str.upper), {}, "No id of the table"),
        (METADATA.rename(str.upper).reset_index(), {}, "No id of the table"),
        (METADATA.rename({"s1": "s0"}), {}, "several rows with the id 's0'"),
        (METADATA.reset_index(drop=True)[1:].reset_index(drop=True), {}, "share no ids"),
        (METADATA, {"groups": "person"}, "Unknown column"),
        (METADATA, {"sample_weight": "diet"}, "is control for the row 's0'"),
        (METADATA, {"baseline": {"diet": "lean"}}, "level of diet"),
        (METADATA, {"reference": "z"}, "reference part"),
        (METADATA, {"model": js.models.ppi(4)}, "Say which"),
        (METADATA, {"model": js.models.dirichlet(4), "varying": "A"}, "free parameter 'A'"),
    ],
)
def test_bad_options_are_refused(metadata, options, message):
    with pytest.raises(ValueError, match=message):
        js.regress(TABLE, "diet", metadata, **options)


IDS = np.arange(1, 17)
BY_NUMBER = TABLE.set_axis(pd.Index(IDS.astype(str), name="SampleID"))
# As R writes it: in another order, with its own numbers for the rows.
FROM_R = METADATA.assign(SampleID=IDS).iloc[SHUFFLED].set_axis(IDS)


@pytest.mark.parametrize("heading", ["SampleID", "sample_id", "#Sample ID", "id"])
def test_row_numbers_do_not_win_over_the_ids(heading, tmp_path):
    metadata = FROM_R.rename(columns={"SampleID": heading})
    metadata.to_csv(path := tmp_path / "metadata.csv")
    for given in (metadata, path, pd.read_csv(path)):
        fit = js.regress(BY_NUMBER, "diet + age", given)
        assert np.allclose(fit.theta, theta())
        assert f"the metadata's column {heading!r}" in " ".join(fit.notes)
    assert np.allclose(fit.design(metadata), fit.design().iloc[SHUFFLED])


def test_ids_that_are_few_or_wrong_still_win_over_row_numbers():
    with pytest.warns(js.FitWarning, match="4 with no partner"):
        found = theta(
            BY_NUMBER, FROM_R.assign(SampleID=FROM_R["SampleID"].replace(IDS[:4], IDS[:4] + 99))
        )
    assert np.allclose(found, theta(TABLE[4:]))
    with pytest.raises(ValueError, match="No id of the table"):
        theta(BY_NUMBER, FROM_R.assign(SampleID=TABLE.index))
    with pytest.raises(ValueError, match="several rows with the id"):
        theta(BY_NUMBER, FROM_R.replace({"SampleID": {2: 1}}))


@pytest.mark.parametrize(
    ("table", "heading"),
    [(BY_NUMBER.rename_axis(None), "SampleID"), (BY_NUMBER, "tube")],
)
def test_two_places_that_disagree_are_refused(table, heading):
    metadata = FROM_R.rename(columns={"SampleID": heading})
    with pytest.raises(ValueError, match=f"disagree: .*column '{heading}'.* Remove the one"):
        theta(table, metadata)
    assert np.allclose(theta(table, metadata.set_index(heading)), theta())


def test_numbers_in_any_column_are_ids_unless_they_may_count_rows():
    metadata = FROM_R.rename(columns={"SampleID": "tube"}).reset_index(drop=True)
    with pytest.raises(ValueError, match="Head that column sample_id"):
        theta(BY_NUMBER, metadata)
    assert np.allclose(theta(BY_NUMBER, metadata.rename(columns={"tube": "sample_id"})), theta())
    in_order = METADATA.assign(order=SHUFFLED + 1).reset_index(drop=True)
    assert np.allclose(theta(BY_NUMBER, in_order.drop(columns="order")), theta())
    tubes = metadata.assign(tube=metadata["tube"] + 100)
    assert np.allclose(theta(TABLE.set_axis(IDS + 100), tubes), theta())


def test_a_column_of_partners_or_of_subjects_is_not_taken_for_the_ids():
    paired = METADATA.assign(twin=METADATA.index[np.arange(16) ^ 1]).iloc[SHUFFLED]
    assert np.allclose(theta(TABLE, paired), theta())
    visits = METADATA.assign(id=METADATA["subject"] + 1).set_axis(IDS).iloc[SHUFFLED]
    assert np.allclose(theta(BY_NUMBER.rename_axis(None), visits), theta())


def test_an_unreadable_file_is_refused_with_a_remedy_that_metadata_has(tmp_path):
    (path := tmp_path / "metadata.csv").write_bytes(b"id,diet\n" + b"\x81\x8d\x00,a\n" * 9)
    with pytest.raises(ValueError, match="Cannot read the metadata") as caught:
        theta(TABLE, path)
    assert "=" not in str(caught.value)
