"""Long tables are pivoted, and wide ones with repeated samples are not."""

import numpy as np
import pandas as pd
import pytest

from tests.tables.examples import COUNTS, GENERA, LINEAGES, PHYLA, ROCKS, advised, assert_same


def melted(table, sample="sample", part="taxon", amount="count"):
    return table.rename_axis(index=sample, columns=part).stack().rename(amount).reset_index()


LONG = melted(COUNTS)
SHARES = LONG["count"] / LONG.groupby("sample")["count"].transform("sum")
NUMBERED = COUNTS.set_axis(list("012345"), axis=1)
CODED = NUMBERED.set_axis([str(7 * i + 100) for i in range(8)])
PLAIN = COUNTS.set_axis(["red", "green", "blue", "grey", "pink", "tan"], axis=1)


@pytest.mark.parametrize(
    ("long", "wide"),
    [
        (LONG, COUNTS),
        (LONG.iloc[:, ::-1], COUNTS),
        (LONG.sort_values("taxon", key=lambda c: c.map(GENERA.index), kind="stable"), COUNTS),
        (LONG.assign(freq=SHARES, pct=(100 * SHARES).round(1)), COUNTS),
        (LONG.assign(x=SHARES).iloc[:, [0, 1, 3, 2]].rename(columns={"count": "y"}), COUNTS),
        (LONG.assign(sd=np.sqrt(LONG["count"])), COUNTS),
        (
            LONG.assign(age=LONG["sample"].str.len(), diet="chow", size=LONG["taxon"].str.len()),
            COUNTS,
        ),
        (melted(COUNTS, "Var1", "Var2", "Freq"), COUNTS),
        (melted(PLAIN, "id", "variable", "value"), PLAIN),
        (melted(PLAIN, "mouse", "colour", "hairs"), PLAIN),
        (melted(NUMBERED, "orig.ident", "seurat_clusters", "n"), NUMBERED),
        (melted(NUMBERED, "donor", "leiden", "size"), NUMBERED),
        (melted(NUMBERED, "sample", "taxonomy_id"), NUMBERED),
        (melted(PLAIN, "id", "name", "value"), PLAIN),
        (melted(NUMBERED, "sample", "group", "n"), NUMBERED),
        (melted(CODED, "pid", "cluster", "n"), CODED),
        (melted(ROCKS, "Sample", "oxide", "wt"), ROCKS),
    ],
)
@pytest.mark.parametrize("has_row_numbers", [False, True])
def test_spellings(read, long, wide, has_row_numbers):
    table = read(long.to_csv(index=has_row_numbers))
    assert_same(table, wide)
    assert "pivoted a long table" in table.attrs["notes"]


def test_options_apply_to_the_pivoted_table(read):
    lineages = LONG["taxon"].map(dict(zip(GENERA, LINEAGES, strict=True)))
    content = LONG.assign(Phylum=lineages.str.split(";").str[1], note="x").to_parquet()
    assert_same(read(content, rank="phylum"), PHYLA)
    assert_same(read(content, parts=GENERA[:2]), COUNTS[GENERA[:2]])
    less = COUNTS.drop(index="east", columns="Blautia")
    assert_same(read(content, drop=["east", "Blautia", "note"]), less)
    assert read(content).index.name == "sample"


def test_what_is_not_listed_is_zero_only_in_a_tally(read):
    expected = COUNTS.copy()
    expected.iloc[1, 1] = 0
    assert_same(read(LONG.drop(index=7).to_csv(index=False)), expected)
    with_a_zero = melted(expected).drop(index=8).to_csv(index=False)
    assays = melted(ROCKS).drop(index=6).to_csv(index=False)
    for content in (with_a_zero, assays):
        with pytest.raises(ValueError, match="is empty"):
            read(content)
        assert np.argwhere(read(content, empty=np.nan).isna()).tolist() == [[1, 2]]


def test_units_and_limits_go_with_their_parts(read):
    table = read("sample,element,value,unit\na,Fe,3,%\na,Cu,20,ppm\nb,Fe,4,%\nb,Cu,<5,ppm\n")
    assert table.to_numpy().tolist() == [[3, 0.002], [4, 0]]


def test_what_is_unclear_is_asked(read):
    content = melted(PLAIN, "pond", "colour", "fish").to_csv(index=False)
    with pytest.raises(ValueError, match=r"long table.*index='pond' or index='colour'"):
        read(content)
    assert_same(read(content, index="pond"), PLAIN)
    assert_same(read(content, index="colour"), PLAIN.T)
    with pytest.raises(ValueError, match="Take 'taxon' out of drop="):
        read(LONG.assign(freq=SHARES).to_csv(index=False), drop="taxon")


def test_a_sample_that_takes_two_columns_to_name(read):
    twice = pd.concat([LONG.assign(day=1), LONG.assign(day=8, count=LONG["count"] + 1)])
    with pytest.raises(ValueError, match="long table, but line 2 and line 50 both give"):
        read(twice.to_csv(index=False))
    named = twice.assign(sample=twice["sample"] + twice["day"].astype(str))
    expected = pd.concat([COUNTS.add_suffix("1", axis=0), (COUNTS + 1).add_suffix("8", axis=0)])
    assert_same(read(named.to_csv(index=False)), expected)


def test_one_part_in_two_spellings(read):
    content = LONG.to_csv(index=False).replace("Blautia", "BLAUTIA", 1)
    with pytest.raises(ValueError, match="'Blautia', and another holds 'BLAUTIA'"):
        read(content)
    assert advised(read, content).shape == (8, 7)


def test_a_line_given_twice(read):
    long = melted(NUMBERED, "sample", "k", "n")
    with pytest.raises(ValueError, match="line 2 and line 50 both give"):
        read(pd.concat([long, long[:1]]).to_csv(index=False))


def test_a_designed_mixture_is_not_long(read):
    mixture = pd.DataFrame(
        [[a, b, 100 - a - b] for a in (10, 25, 30) for b in (5, 15, 40)], columns=list("abd")
    )
    assert_same(read(mixture.to_csv(index=False)), mixture)


@pytest.mark.parametrize(
    "parts",
    [
        GENERA[:2],
        GENERA,
        ["C", "N", "P"],
        ["count", "other"],
        ["mineral", "organic"],
        ["cluster_0", "cluster_1"],
    ],
)
@pytest.mark.parametrize("column", ["visit", "wave", "species"])
def test_repeated_measures_are_not_long(read, parts, column):
    wide = COUNTS.iloc[:, : len(parts)].set_axis(parts, axis=1)
    wide = wide.set_axis(pd.Index(list("aaaabbbb"), name="subject"))
    assert_same(read(wide.to_csv()), wide)
    assert_same(read(wide.assign(**{column: list("wxyz") * 2}).to_csv(), drop=column), wide)
