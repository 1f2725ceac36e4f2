"""Each remedy of a regression is followed, and must end where the sound study does."""

import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from tests.regression.cases import counted, study

TABLE, METADATA = study(16)
PADDED = TABLE.set_axis(["01", "1", *map(str, range(2, 16))])
START = pd.Timestamp("2020")
DATES = START + pd.to_timedelta(METADATA["age"], "D")
SOUND = {"data": TABLE, "formula": "diet + age", "metadata": METADATA}
CAGES = METADATA.assign(cage=METADATA["diet"] + (METADATA["subject"] // 2).astype(str))
TWICE = pd.concat([METADATA, METADATA[:1]])
DOUBLED = pd.concat([METADATA, METADATA[["age"]]], axis=1)


@pytest.mark.parametrize(
    ("wrong", "remedy", "followed"),
    [
        ({"metadata": TWICE}, "keep one row", {"metadata": TWICE[~TWICE.index.duplicated()]}),
        (
            {"metadata": METADATA.rename(str.upper)},
            "the same ids",
            {"data": TABLE.rename(str.upper)},
        ),
        (
            {"data": PADDED, "metadata": METADATA.set_axis([99, *range(1, 16)])},
            "read its ids as text",
            {"metadata": METADATA.set_axis(PADDED.index)},
        ),
        (
            {"data": TABLE.to_numpy(), "metadata": TWICE},
            "one row of metadata for each",
            {"metadata": TWICE[:16]},
        ),
        (
            {"metadata": METADATA.assign(age=DATES)},
            "turn it into a number",
            {"metadata": METADATA.assign(age=(DATES - START) / pd.Timedelta(days=1))},
        ),
        (
            {"metadata": DOUBLED},
            "rename all but one",
            {"metadata": DOUBLED.set_axis([*METADATA, "other"], axis=1)},
        ),
        ({"formula": "y ~ diet + age"}, "right-hand side", {"formula": "diet + age"}),
        ({"formula": "diet + age - 1"}, "leave out the 0", {"formula": "diet + age"}),
        (
            {"formula": "diet + age + (1 | subject)"},
            "pass groups=",
            {"formula": "diet + age", "groups": "subject"},
        ),
        (
            {"formula": "diet + age + cage", "metadata": CAGES},
            "drop them and pass groups=",
            {"formula": "diet + age", "groups": "cage"},
        ),
        (
            {"formula": "diet + I(age.round(1))"},
            "to the metadata as a column",
            {"formula": "diet + x", "metadata": METADATA.assign(x=METADATA["age"].round(1))},
        ),
        ({"groups": np.arange(15)}, "pass that column's name", {"groups": "subject"}),
        ({"sample_weight": np.full(16, -1)}, "not negative", {"sample_weight": np.ones(16)}),
        ({"reference": "mediam"}, "reference='median'", {"reference": "median"}),
        ({"data": [TABLE[:8], TABLE[8:]]}, "join batches", {"data": TABLE}),
    ],
)
def test_the_remedy_of_a_refusal(wrong, remedy, followed):
    with pytest.raises(ValueError, match=r"\.$") as caught:
        js.regress(**SOUND | wrong)
    assert any(remedy in one for one in caught.value.remedies)
    assert np.allclose(js.regress(**SOUND | wrong | followed).theta, js.regress(**SOUND).theta)


def test_merging_a_rare_category_and_pooling_a_rare_part_end_their_warnings():
    rare = METADATA.assign(diet=["other", *METADATA["diet"][1:]])
    with pytest.warns(js.FitWarning, match="Merge rare categories"):
        js.regress(TABLE, "diet", rare)
    assert js.regress(TABLE, "diet", rare.replace("other", "control")).converged
    counts = counted(TABLE, 500).assign(e=np.eye(16, dtype=int)[0])
    with pytest.warns(js.FitWarning, match="Pool rare parts with select_parts"):
        js.regress(counts, "diet", METADATA, reference="median")
    assert js.regress(
        js.select_parts(counts, top=3), "diet", METADATA, reference="median"
    ).converged


def test_a_site_in_the_formula_can_be_tested_where_two_groups_cannot():
    sites = METADATA.assign(site=np.arange(16) < 8, half=np.arange(16) < 8)
    with pytest.warns(js.FitWarning, match="single group"):
        fit = js.regress(TABLE, "diet + half", sites, groups="site")
    with pytest.raises(ValueError, match="put them in the formula in place of groups="):
        fit.test("half")
    assert js.regress(TABLE, "diet + site", sites).test("diet", permutations=199).pvalue < 0.05
