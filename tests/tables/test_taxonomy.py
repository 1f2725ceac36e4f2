"""The rank that is reported is the rank that is pooled, wherever the taxonomy is."""

import biom
import pandas as pd
import pytest

from jaxscore._cli import table as command_line
from jaxscore._cli.console import Console
from jaxscore._cli.parser import parse
from tests.tables.damage import artifact, biom_file
from tests.tables.examples import COUNTS, GENERA, PHYLA, advised, assert_same, in_rows

ASVS = [f"ASV{i}" for i in range(6)]
BY_ASV = COUNTS.set_axis(ASVS, axis=1)
TAXA = pd.DataFrame(
    [
        ["Bacteria", "Bacteroidota", "Bacteroidia", "Bacteroidales", "Bacteroidaceae"],
        ["Bacteria", "Bacteroidota", "Bacteroidia", "Bacteroidales", "Prevotellaceae"],
        ["Bacteria", "Bacillota", "Clostridia", "Eubacteriales", "Lachnospiraceae"],
        ["Bacteria", "Bacillota", "Clostridia", "Eubacteriales", "Lachnospiraceae"],
        ["Bacteria", "Bacillota", "Negativicutes", "Veillonellales", "Veillonellaceae"],
        [
            "Bacteria",
            "Verrucomicrobiota",
            "Verrucomicrobiae",
            "Verrucomicrobiales",
            "Akkermansiaceae",
        ],
    ],
    ASVS,
    ["Kingdom", "Phylum", "Class", "Order", "Family"],
).assign(Genus=GENERA)
BARE = TAXA.agg(";".join, axis=1)
PREFIXED = ([f"{letter}__" for letter in "dpcofg"] + TAXA).agg("; ".join, axis=1)
QIIME = pd.DataFrame({"Taxon": PREFIXED, "Confidence": 0.9}).rename_axis("Feature ID")


def assert_pooled(table, expected):
    def bare(name):
        return name.rpartition("__")[2]

    assert_same(table.rename(columns=bare), expected.rename(columns=bare))


@pytest.mark.parametrize("order", [[5, 4, 3, 2, 1, 0], [2, 4, 5, 0, 3, 1], [5, 1]])
def test_columns_of_ranks_in_any_order(read, order):
    taxa = TAXA.iloc[:, order]
    for content in (
        pd.concat([taxa, BY_ASV.T], axis=1).to_csv(index=False),
        pd.concat([BY_ASV.T, taxa], axis=1).to_csv(),
    ):
        assert_same(read(content, samples="columns", rank="phylum"), PHYLA)
        assert_pooled(read(content, samples="columns", rank="genus"), COUNTS)


@pytest.mark.parametrize("lineages", [BARE, PREFIXED])
def test_lineages_that_start_with_the_genus(read, lineages):
    turned = [";".join(text.split(";")[::-1]) for text in lineages]
    assert_pooled(read(in_rows(COUNTS, ASVS, taxonomy=turned), rank="phylum"), PHYLA)


def test_a_rank_of_another_name(read):
    content = in_rows(COUNTS, ASVS, Domain="Eukaryota", Division=TAXA["Phylum"], Genus=GENERA)
    assert_pooled(read(content, rank="division"), PHYLA)


def test_biom_with_a_key_for_each_rank_or_with_a_gap(read):
    def table(metadata):
        return biom_file(biom.Table(COUNTS.T.to_numpy(), ASVS, COUNTS.index, metadata))

    assert_same(read(table(TAXA.to_dict("records")), rank="phylum"), PHYLA)
    gaps = [{"taxonomy": [*row, "sp"]} for row in TAXA.assign(Class="").to_numpy()]
    assert_same(read(table(gaps), rank="genus"), COUNTS)


@pytest.mark.parametrize(
    "lineages",
    [
        BARE.str.replace("Bacteria;", "Bacteria;Bacteria_none;"),
        BARE.str.replace("Bacteria;", "Eukaryota;TSAR;Alveolata;") + ";sp",
        BARE.str.removeprefix("Bacteria;"),
        "cellular organisms;" + BARE,
    ],
)
@pytest.mark.parametrize(("rank", "expected"), [("genus", COUNTS), ("phylum", PHYLA)])
def test_a_position_that_is_a_guess_is_asked(read, lineages, rank, expected):
    assert_pooled(advised(read, in_rows(COUNTS, lineages, "#OTU ID"), rank=rank), expected)


def test_deep_lineages_with_no_telling_ending(read):
    content = in_rows(COUNTS, [f"Eukaryota;A;B;C;D;E;F;{genus};sp" for genus in GENERA])
    with pytest.raises(ValueError, match=r"would be a guess.* 8 'Bacteroides'"):
        read(content, rank="genus")
    assert_same(read(content, rank=8), COUNTS)


def test_usual_lineages_need_no_question(read):
    for lineages in (
        BARE,
        BARE + ";sp;strain",
        BARE.replace("Eubacteriales", "Eubacteriidae;Eubacteriales", regex=True),
    ):
        assert_same(read(in_rows(COUNTS, lineages), rank="genus"), COUNTS)


TAXONOMIES = {
    "artifact": artifact("taxonomy.tsv", QIIME.to_csv(sep="\t")),
    "exported": QIIME[::-1].to_csv(sep="\t"),
    "with types": QIIME.to_csv(sep="\t").replace("\n", "\n#q2:types\tcategorical\tnumeric\n", 1),
    "others first": pd.concat([TAXA.add_prefix("no", axis=0), TAXA]).to_csv(),
    "write.csv": TAXA.assign(Species="NA").to_csv(quoting=1),
    "write.csv2": TAXA.iloc[:, ::-1].to_csv(sep=";"),
    "write.table": TAXA.to_csv(sep=" ", index_label=False, quoting=1),
    "row numbers": TAXA.reset_index(names="ASV").to_csv(),
    "numbered ranks": TAXA.set_axis([f"Rank{i}" for i in range(6)], axis=1).to_csv(),
    "longer headings": TAXA.iloc[:, ::-1].add_prefix("tax_").to_csv(),
    "no header": PREFIXED.to_csv(sep="\t", header=False),
    "mothur": pd.DataFrame({"Size": 9, "Taxonomy": BARE.str.replace(";", "(100);") + "(97);"})
    .rename_axis("OTU")
    .to_csv(sep="\t"),
    "parquet": TAXA.to_parquet(),
}


@pytest.mark.parametrize("name", TAXONOMIES)
def test_a_taxonomy_in_a_file_of_its_own(read, tmp_path, name):
    content = TAXONOMIES[name]
    (path := tmp_path / "taxa").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    assert_pooled(read(BY_ASV.to_csv(), taxonomy=path, rank="phylum"), PHYLA)
    assert_pooled(read(in_rows(BY_ASV), taxonomy=str(path), rank="genus"), COUNTS)


def test_two_artifacts_on_the_command_line(tmp_path):
    table = biom_file(biom.Table(COUNTS.T.to_numpy(), ASVS, COUNTS.index))
    (first := tmp_path / "table.qza").write_bytes(artifact("feature-table.biom", table))
    (second := tmp_path / "taxonomy.qza").write_bytes(TAXONOMIES["artifact"])
    args = parse(["fit", str(first), "--taxonomy", str(second), "--rank", "phylum"])
    assert_same(command_line.read(args, Console(args)), PHYLA)


def test_variants_are_never_nested(read, tmp_path):
    (path := tmp_path / "taxa").write_text(
        "ASV1\tk__A;p__B\nASV2\tk__A;p__B;g__C\nASV3\tk__A;p__D\n"
    )
    table = read("id,ASV1,ASV2,ASV3\nx,9,8,1\ny,7,5,2\n", taxonomy=path, rank="phylum")
    assert table.to_numpy().tolist() == [[17, 1], [12, 2]]


def test_a_taxonomy_that_does_not_serve(read, tmp_path):
    content, path = BY_ASV.to_csv(), tmp_path / "taxa"
    path.write_text(TAXA[:-1].to_csv())
    assert_same(advised(read, content, taxonomy=path, rank="phylum"), PHYLA.iloc[:, :2])
    path.write_text(TAXA.to_csv())
    assert_pooled(advised(read, content, taxonomy=path), COUNTS)
    for taxonomy, message in [
        (TAXA.add_prefix("no", axis=0).to_csv().encode(), "6 of 6 parts are not in"),
        (pd.concat([TAXA, TAXA.assign(Genus="X")]).to_csv().encode(), "two lineages for 'ASV0'"),
        (in_rows(BY_ASV).encode(), "has no lineages"),
        (artifact("tree.nwk", "(a,b);"), "holds something else"),
    ]:
        path.write_bytes(taxonomy)
        with pytest.raises(ValueError, match=message):
            read(content, taxonomy=path, rank="genus")


def test_namesakes_are_told_apart_by_their_ids(read):
    names = ["Bacillus", "Bacillus", *GENERA[2:]]
    content = in_rows(COUNTS, names, "name", taxonomy_id=range(101, 107), taxonomy_lvl="G")
    expected = COUNTS.set_axis(["Bacillus [101]", "Bacillus [102]", *GENERA[2:]], axis=1)
    assert_same(read(content), expected)
    assert_pooled(read(content, rank="genus"), expected)


def test_taxa_that_are_listed_by_their_ids(read):
    ids = list(map(str, range(101, 107)))
    content = in_rows(COUNTS, ids, "taxonomy_id", name=GENERA, rank="genus")
    assert_same(read(content), COUNTS.set_axis(ids, axis=1))
