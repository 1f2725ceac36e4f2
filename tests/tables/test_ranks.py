import biom
import h5py
import numpy as np
import pandas as pd
import pytest

from jaxscore import read_table
from tests.tables.examples import COUNTS, GENERA, LINEAGES, PHYLA, assert_same, in_rows

BY_GENUS = COUNTS.add_prefix("g__")
ASVS = [f"ASV{i}" for i in range(6)]
STEPS = [lineage.split(";") for lineage in LINEAGES]


def nested(table, sep="|"):
    """Each taxon of each rank, with all that lies below it."""
    columns = {}
    for steps, genus in zip(STEPS, GENERA, strict=True):
        for depth in range(1, 5):
            name = sep.join(steps[:depth])
            columns[name] = columns.get(name, 0) + table[genus]
    return pd.DataFrame(columns)


@pytest.mark.parametrize("sep", ["|", ";", "; ", "."])
@pytest.mark.parametrize("write", [in_rows, pd.DataFrame.to_csv])
def test_nested_ranks_are_refused_until_one_is_chosen(read, sep, write):
    content = write(nested(COUNTS, sep))
    with pytest.raises(ValueError, match=r"nested.*domain, phylum, family, genus.*rank='genus'"):
        read(content)
    assert_same(read(content, rank="genus"), BY_GENUS)
    assert_same(read(content, rank="Phylum"), PHYLA)
    assert_same(read(content, rank=2), PHYLA)


def test_rounded_percentages_leave_no_rest(read):
    shares = 100 * COUNTS.div(COUNTS.sum(axis=1), axis=0)
    content = "#mpa_v1\n" + in_rows(nested(shares).round(3), heading="clade_name")
    assert_same(read(content, rank="genus"), shares.round(3).add_prefix("g__"))


def test_metaphlan_2_names_its_method_below_the_samples(read):
    header, body = in_rows(nested(COUNTS), heading="ID").split("\n", 1)
    method = "#SampleID" + "\tMetaphlan2_Analysis" * 8
    assert_same(read(f"{header}\n{method}\n{body}", rank="phylum"), PHYLA)


def test_a_column_of_other_species_is_not_the_taxonomy(read):
    content = in_rows(COUNTS, LINEAGES, additional_species=["k__X;p__Y"] + [""] * 5)
    assert_same(read(content, rank="phylum"), PHYLA)


def test_the_report_of_one_sample_is_explained(read):
    with pytest.raises(ValueError, match="Kraken's report of one sample"):
        read(" 10.00\t10\t10\tU\t0\tunclassified\n 90.00\t90\t0\tR\t1\troot\n", header=False)


def test_reads_that_stop_above_the_rank_are_kept(read):
    table = nested(COUNTS)
    table[["k__Bacteria", "k__Bacteria|p__Bacillota"]] += 7
    content = in_rows(table.assign(UNCLASSIFIED=5))
    assert_same(read(content, rank="genus"), BY_GENUS.assign(unclassified=12))


def test_one_parent_that_its_children_nearly_fill(read):
    table = BY_GENUS.add_prefix("k__Bacteria|").assign(k__Bacteria=COUNTS.sum(axis=1) + 40)
    assert_same(read(in_rows(table), rank="genus"), BY_GENUS.assign(unclassified=40))


def test_a_higher_taxon_that_holds_only_its_own_reads_is_no_nesting(read):
    parts = [*LINEAGES[:3], "k__Bacteria", "k__Bacteria;p__Bacillota", LINEAGES[5]]
    content = in_rows(COUNTS, parts, "#OTU ID")
    assert_same(read(content), COUNTS.set_axis(parts, axis=1))
    expected = BY_GENUS.iloc[:, [0, 1, 2, 5]].assign(unclassified=COUNTS[GENERA[3:5]].sum(axis=1))
    assert_same(read(content, rank="genus"), expected)


def test_a_report_with_a_column_of_ranks(read):
    table = nested(COUNTS).assign(unclassified=9).rename(columns=lambda name: name.split("|")[-1])
    table = table.sample(frac=1, axis=1, random_state=0)
    names = [name.split("__")[-1] for name in table]
    content = in_rows(table, names, "name", lvl_type=[n[0].upper() for n in table], taxid=2)
    with pytest.raises(ValueError, match="nested"):
        read(content)
    found = read(content, rank="phylum")
    assert_same(found.sort_index(axis=1), PHYLA.assign(unclassified=9).sort_index(axis=1))


def test_strata_are_counted_once(read):
    a, b, c, d = (COUNTS[genus] for genus in GENERA[:4])
    table = pd.DataFrame(
        {
            "UNMAPPED": d,
            "PWY-1: one": a + b,
            "PWY-1: one|g__Blautia.s__Blautia_obeum": a,
            "PWY-1: one|unclassified": b,
            "PWY-2: two": c + 1,
            "PWY-2: two|g__Blautia.s__Blautia_obeum": c,
        }
    )
    content = in_rows(table, heading="# Pathway")
    assert_same(read(content), table[["UNMAPPED", "PWY-1: one", "PWY-2: two"]])
    assert "left out 3 strata" in read(content).attrs["notes"]
    assert_same(read(content, rank="genus"), pd.DataFrame({"g__Blautia": a + c, "unclassified": b}))


@pytest.mark.parametrize(
    "columns",
    [
        {"taxonomy": [lineage.replace(";", "; ") for lineage in LINEAGES]},
        {"Consensus Lineage": [f"Root;{lineage}" for lineage in LINEAGES]},
        {"Taxon": LINEAGES, "Confidence": 0.98},
        {"Kingdom": "k__Bacteria", "Phylum": [steps[1] for steps in STEPS]},
        {"Phylum": [steps[1][3:] for steps in STEPS], "Genus": GENERA},
    ],
)
def test_pooling_by_the_taxonomy_in_columns(read, columns):
    content = in_rows(COUNTS, ASVS, "#OTU ID", **columns)
    assert_same(read(content), COUNTS.set_axis(ASVS, axis=1))
    assert_same(read(content, rank="phylum"), PHYLA)


def test_lineages_without_prefixes_count_their_steps(read):
    taxonomy = [f"Bacteria(100);{steps[1][3:]}(98);" for steps in STEPS]
    table = read(in_rows(COUNTS, ASVS, taxonomy=taxonomy), rank="phylum")
    assert_same(table, PHYLA.rename(columns=lambda name: name[3:]))


def test_pooling_by_the_taxonomy_of_a_biom_table(tmp_path):
    metadata = [{"taxonomy": steps} for steps in STEPS]
    metadata[5] = {"taxonomy": ["k__Bacteria", "p__", "f__", "g__"]}
    with h5py.File(path := tmp_path / "table.biom", "w") as file:
        biom.Table(COUNTS.T.to_numpy(), ASVS, COUNTS.index, metadata).to_hdf5(file, "test")
    expected = PHYLA.rename(columns={"p__Verrucomicrobiota": "unclassified"})
    assert_same(read_table(path, rank="phylum"), expected)
    assert_same(read_table(path, rank="phylum", drop="unclassified"), expected.iloc[:, :2])
    chosen = ["unclassified", "p__Bacillota"]
    assert_same(read_table(path, rank="phylum", parts=chosen), expected[chosen])
    less = read_table(path, rank="phylum", drop="ASV0")
    assert_same(less, expected.assign(p__Bacteroidota=COUNTS["Prevotella"]))


def test_namesakes_in_different_families_stay_apart(read):
    parts = ["k__A;f__B;g__uncultured", "k__A;f__C;g__uncultured", "k__A;f__C;g__D"]
    table = read(in_rows(COUNTS.iloc[:, :3], parts), rank="genus")
    assert list(table.columns) == [*parts[:2], "g__D"]


def test_ranks_that_are_not_there(read):
    with pytest.raises(ValueError, match=r"No part has the rank 'species'\. Choose one of domain"):
        read(in_rows(COUNTS, LINEAGES), rank="species")
    with pytest.raises(ValueError, match="no taxonomy"):
        read(in_rows(COUNTS, ASVS), rank="domain")


def test_real_kraken_output_keeps_every_read(real_data):
    path = real_data / "formats" / "meco_example_kraken2_merge.txt"
    raw = pd.read_csv(path, sep="\t", index_col=0).T
    table = read_table(path, rank="genus")
    np.testing.assert_array_equal(table.sum(axis=1), raw[["d__Archaea", "d__Bacteria"]].sum(axis=1))
    genera = raw.loc[:, raw.columns.str.contains(r"g__[^|]*$")]
    np.testing.assert_array_equal(table.iloc[:, :-1], genera)


@pytest.mark.parametrize("name", ["mpa4_merged.txt", "mia_merged_abundance_table.txt"])
def test_real_metaphlan_output_adds_up_to_100(real_data, name):
    table = read_table(real_data / "formats" / name, rank="species")
    np.testing.assert_allclose(table.sum(axis=1), np.full(6, 100), atol=1e-3)


def test_real_qiime_lineages_are_not_nested(real_data):
    path = real_data / "studies" / "ravel_taxa.txt"
    assert_same(read_table(path), pd.read_csv(path, sep="\t", index_col=0).T)
