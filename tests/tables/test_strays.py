"""What stands beside the parts, or beside the samples, and is neither."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxscore._base.data.ids import partners
from jaxscore._cli import table as command_line
from jaxscore._cli.console import Console
from jaxscore._cli.parser import parse
from tests.tables.examples import COUNTS, LINEAGES, PHYLA, advised, assert_same, in_rows

random = np.random.default_rng(0)
TAXA = COUNTS.set_axis(LINEAGES, axis=1)
SHARES = 100 * COUNTS.div(COUNTS.sum(axis=1), axis=0)
CELLS = pd.DataFrame(random.gamma(3, 0.1, (12, 4)), columns=["B cells", "T cells", "NK", "Mono"])
DAY = pd.DataFrame(random.dirichlet([80, 100, 40, 9], 12) * 1440).round()


def numbers(*names, rows=COUNTS.index):
    return pd.DataFrame(random.integers(20, 90, (len(rows), len(names))), rows, list(names))


@pytest.mark.parametrize(
    "table",
    [
        TAXA.join(numbers("cage", "days_post_transplant")).assign(diet="chow"),
        numbers("cage").join(TAXA),
        TAXA.join(numbers(*(f"q{i}" for i in range(15)))),
        TAXA.iloc[:, :3].join(numbers("cage")).join(TAXA.iloc[:, 3:]),
    ],
)
def test_metadata_beside_lineages(read, table):
    assert_same(advised(read, table.to_csv()), TAXA)
    assert_same(advised(read, table.to_csv(), rank="phylum"), PHYLA)


def test_the_rest_beside_lineages_is_a_part(read):
    table = TAXA.join(numbers("Unassigned;__;__", "Others", "UNCLASSIFIED", "Bacteria", "ASV_7"))
    assert_same(read(table.to_csv()), table)


@pytest.mark.parametrize(
    "names",
    [["P-value", "Correlation", "RMSE", "Absolute score (sig.score)"], ["p", "r", "e", "all"]],
)
@pytest.mark.parametrize("step", [1, -1])
def test_the_statistics_of_a_deconvolution(read, names, step):
    beside = np.column_stack([random.random((12, 3)).round(3), CELLS.sum(axis=1)])
    table = CELLS.join(pd.DataFrame(beside, columns=names)).iloc[:, ::step]
    assert_same(advised(read, table.to_csv(index=False)), CELLS.iloc[:, ::step])


def test_a_part_between_a_subtotal_and_its_parts_stays(read):
    day = DAY.set_axis(["sb", "lpa", "mvpa", "sleep"], axis=1)
    content = day.assign(awake=day.iloc[:, :3].sum(axis=1)).to_csv(index=False)
    assert_same(advised(read, content), day)


def test_parts_that_are_all_scores(read):
    assert_same(read(CELLS.add_suffix(" score").to_csv(index=False)), CELLS.add_suffix(" score"))


def day_in(names):
    return (DAY / [60, 1, 1, 1]).set_axis(names, axis=1).to_csv(index=False)


@pytest.mark.parametrize(
    "content",
    [
        day_in(["Sleep (h)", "SB (min)", "LPA (min)", "MVPA (min)"]),
        day_in(["Sleep [hours/night]", "SB [min/day]", "LPA [min/d]", "MVPA [minutes]"]),
        day_in(["sleep_h", "sb_min", "lpa_min", "mvpa_min"]),
        day_in(["sleep.hrs", "sb_min_day", "lpa mins", "mvpa minutes per day"]),
        day_in(["SleepHours", "SedMinutes", "LightMinutes", "HardMinutes"]),
        day_in(["hours_asleep", "min_sitting", "min_light", "min_hard"]),
        day_in(["sleep", "sb", "lpa", "mvpa"]).replace("\n", "\nhours,min,min,min\n", 1),
    ],
)
def test_hours_beside_minutes(read, content):
    assert_allclose(read(content), DAY / 60)


@pytest.mark.parametrize(
    "names",
    [
        ["Sleep (h)", "SB", "LPA", "MVPA"],
        ["Sleep", "SB (min)", "LPA (min)", "MVPA (min)"],
        ["sleep_h", "sb_min", "lpa_min", "mvpa"],
    ],
)
def test_times_with_no_unit_that_do_not_fill_the_day(read, names):
    assert_allclose(advised(read, day_in(names)), DAY / 60)


def test_other_everyday_units(read):
    table = read("Fat (g),Salt (mg),Fibre (g)\n3,500,2\n")
    assert table.iloc[0].to_dict() == {"Fat (g)": 3, "Salt (g)": 0.5, "Fibre (g)": 2}
    assert list(advised(read, "Fat (g),Energy (kcal),Fibre (g)\n3,500,2\n")) == [
        "Fat (g)",
        "Fibre (g)",
    ]


@pytest.mark.parametrize(
    "names",
    [
        ["sleep_min", "sb_min", "lpa_min", "mvpa_min"],
        ["Sleep (min)", "SB", "LPA", "MVPA"],
        ["CO2 (g)", "H2O (l)", "C (s)", "N2 (g)"],
        ["h", "min", "s", "g"],
        ["Fe_min", "Cu", "Zn", "type_h"],
    ],
)
def test_names_that_need_no_conversion(read, names):
    table = DAY.set_axis(names, axis=1)
    assert_same(read(table.rename_axis("id").to_csv()), table.rename(index=str))


@pytest.mark.parametrize("gap", [",", "NA,NA", "n.d.,n.d.", "15,"])
@pytest.mark.parametrize("flags", [[], ["--empty", "0"]])
def test_rows_with_no_direction(read, tmp_path, capsys, gap, flags):
    content = f"site,dec,inc\na,90,0\nb,{gap}\nc,0,90\n"
    with pytest.raises(ValueError, match="line 3") as caught:
        read(content)
    assert "empty=0" not in str(caught.value)
    assert advised(read, content).to_numpy().tolist() == [[90, 0], [0, 90]]
    args = parse(
        ["fit", str(tmp_path / "table"), "--dec-inc", "dec", "inc", "--model", "bingham", *flags]
    )
    assert_allclose(command_line.read(args, Console(args)), np.eye(3)[1:], atol=1e-12)
    assert "left out 1 of 3 rows, which have no direction" in capsys.readouterr().err


@pytest.mark.parametrize(
    "measures",
    [
        {" Relative Abundance (%)": SHARES},
        {"_Abundance-RPKs": SHARES},
        {".TPM": SHARES},
        {" Relative Abundance (%)": SHARES, " Covered Fraction": SHARES**0.1 / 2},
        {" Read Count": COUNTS, " Length": 0 * COUNTS + 5000, " Trimmed Mean": COUNTS / 7},
    ],
)
def test_samples_named_with_their_measure(read, measures):
    table = pd.concat([one.add_suffix(end, axis=0) for end, one in measures.items()][::-1])
    content, expected = in_rows(table, heading="Genome"), next(iter(measures.values()))
    assert_same(read(content, samples="columns"), expected)
    for dropped in ("east", "east" + next(iter(measures))):
        assert_same(read(content, samples="columns", drop=dropped), expected.drop("east"))


def test_samples_named_after_their_measures(read):
    table = pd.concat([SHARES.add_prefix("iBAQ ", axis=0), COUNTS.add_prefix("Intensity ", axis=0)])
    assert_same(read(in_rows(table, heading="Protein"), samples="columns"), COUNTS)


@pytest.mark.parametrize("suffix", [".bracken", "_profile", "_L001_R1.fastq.gz", " Covered Bases"])
def test_ids_are_joined_without_a_suffix_that_all_have(suffix):
    ids = COUNTS.index[::-1]
    assert list(partners("metadata", ids, COUNTS.index + suffix)) == list(range(8))[::-1]
    both = ids.append(COUNTS.index + suffix)
    assert list(partners("metadata", both, COUNTS.index + suffix)) == list(range(8, 16))


def test_other_suffixes_are_part_of_the_ids(read):
    for suffix in ("_gut", " day 3", "_N", "_T_cells"):
        table = COUNTS.add_suffix(suffix, axis=0)
        assert_same(read(in_rows(table, heading="#OTU ID")), table)


@pytest.mark.parametrize(
    "names",
    [
        ["relative_abundance", "coverage", "estimated_number_of_reads_from_the_clade"],
        ["abundance", "genomeSize", "numReads"],
    ],
)
def test_one_sample_in_several_measures(read, names):
    table = pd.concat([SHARES[:1], COUNTS[:1] / 9, COUNTS[:1]]).set_axis(names)
    assert_allclose(read(in_rows(table, LINEAGES, "clade_name")), SHARES[:1])


@pytest.mark.parametrize("ids", [[1007, 1002, 1005], pd.RangeIndex(1, 4), [2, 0, 1]])
def test_parquet_keeps_integer_ids(read, ids):
    table = COUNTS[:3].set_axis(ids)
    assert_same(read(table.to_parquet()), table.rename(index=str))
    labelled = COUNTS[:3].reset_index(names="place").set_axis(ids).to_parquet()
    assert_same(read(labelled), COUNTS[:3])
    assert_same(read(labelled, drop="place"), table.rename(index=str))


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("id,a,b\nx,1,2\ny,3,5\n", "parts 'a', 'b'; ids 'x', 'y', from the column 'id'."),
        (",a,b\nx,1,2\n", "parts 'a', 'b'; ids 'x', from column 1, which has no heading."),
        ("a,b\n1,2\n", "parts 'a', 'b'; no ids."),
        (
            in_rows(numbers(*(f"ASV{i}" for i in range(30)))),
            "'ASV9', ... 10 more ..., 'ASV20', ",
        ),
        (
            in_rows(TAXA),
            "'g__Akkermansia'; ids 'north', 'south', ... 4 more ..., 'deep', 'shore', ",
        ),
    ],
)
def test_the_command_line_lists_what_it_read(tmp_path, capsys, content, line):
    (path := tmp_path / "table").write_text(content)
    command_line.read(args := parse(["fit", str(path)]), Console(args))
    assert line in capsys.readouterr().err.splitlines()[1]
