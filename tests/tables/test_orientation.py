import hashlib

import numpy as np
import pandas as pd
import pytest

from tests.tables.examples import COUNTS, GENERA, LINEAGES, ROCKS, assert_same, in_rows


def series(pattern, n=6):
    return [pattern.format(i + 1) for i in range(n)]


WORDS = ["oak", "ash", "elm", "fir", "yew", "box"]
HASHES = [hashlib.md5(word.encode()).hexdigest() for word in WORDS]
SEQUENCES = ["".join(row) for row in np.random.default_rng(0).choice(list("ACGT"), (6, 90))]
SHARES = COUNTS.div(COUNTS.sum(axis=1), axis=0)
RAREFIED = pd.DataFrame(np.random.default_rng(0).multinomial(900, SHARES), COUNTS.index)


@pytest.mark.parametrize(
    ("heading", "parts"),
    [
        ("", series("ASV_{}")),
        ("ID", series("Zotu{}")),
        ("Sample", series("Otu{:04}")),
        ("", SEQUENCES),
        ("ID", LINEAGES),
        ("index", [name.replace(";", ".") for name in LINEAGES]),
        ("name", [f"Bacteria;Phylum{i};Class{i}" for i in "abcdef"]),
        ("# Pathway", series("PWY-{}: a route")),
        ("# Gene Family", series("UniRef90_A{}")),
        ("function", series("K{:05}")),
        ("function", series("EC:1.1.1.{}")),
        ("Feature ID", HASHES),
        ("Element", ["Na", "Mg", "Al", "Si", "K", "Ca"]),
    ],
)
def test_rows_that_are_evidently_parts(read, heading, parts):
    assert_same(read(in_rows(COUNTS, parts, heading)), COUNTS.set_axis(parts, axis=1))


@pytest.mark.parametrize(
    ("table", "parts", "heading", "samples"),
    [
        (COUNTS, ["NR", "amoA", "nirK", "nosZ", "lon", "ureC"], "Gene", None),
        (COUNTS, WORDS, "Metabolite", None),
        (COUNTS, GENERA, "", None),
        (COUNTS, HASHES, "", None),
        (COUNTS, series("K{:05}"), "ID", None),
        (COUNTS, WORDS, "", series("pond{}", 8)),
        (COUNTS, series("c{}"), "ID", series("SRR06273{}", 8)),
        (SHARES.round(4), WORDS, "Baum", None),
        ((100 * SHARES).round(1), WORDS, "Sample", None),
        (RAREFIED, WORDS, "id", None),
    ],
)
def test_rows_that_may_be_parts_are_asked_about(read, table, parts, heading, samples):
    content = in_rows(table, parts, heading, samples)
    with pytest.raises(ValueError, match="samples='columns' if so, or samples='rows'"):
        read(content)
    expected = table.set_axis(parts, axis=1).set_axis(samples or table.index)
    assert_same(read(content, samples="columns"), expected)
    assert_same(read(content, samples="rows"), expected.T)
    assert_same(read(content, parts=parts[:2]), expected[parts[:2]])


@pytest.mark.parametrize(
    ("heading", "ids", "parts"),
    [
        ("", COUNTS.index, GENERA),
        ("", COUNTS.index, series("x{}")),
        ("", COUNTS.index, series("part_{}")),
        ("", COUNTS.index, series("ASV{}")),
        ("", COUNTS.index, LINEAGES),
        ("", series("S{}", 8), series("S{}")),
        ("", series("pond{}", 8), series("tree{}")),
        ("", list("ABCDEFGH"), WORDS),
        ("Country", COUNTS.index, series("wave{}")),
        ("State", ["AL", "CA", "CO", "SD", "TX", "ND", "NY", "WA"], WORDS),
        ("sample", series("K{:05}", 8), WORDS),
        ("sample", [*HASHES, "a", "b"], WORDS),
        ("", ["B1", "B2", "C1", "C2", "N1", "N2", "S1", "S2"], WORDS),
    ],
)
def test_rows_that_are_samples_raise_no_question(read, heading, ids, parts):
    table = COUNTS.set_axis(ids).set_axis(parts, axis=1).rename_axis(heading)
    assert_same(read(table.to_csv()), table)


def test_rows_that_run_from_common_to_rare_are_asked_about(read):
    random = np.random.default_rng(0)
    counts = random.poisson(random.lognormal(2, 2, 36) * random.lognormal(0, 0.5, (8, 36)))
    table = pd.DataFrame(counts, COUNTS.index, [a + b for a in WORDS for b in WORDS])
    with pytest.raises(ValueError, match="totals of the rows differ far more"):
        read(in_rows(table))
    assert_same(read(table.to_csv()), table)


def test_genes_whose_rows_add_up_to_one_are_samples(read):
    table = SHARES.set_axis(WORDS, axis=1).rename_axis("Gene")
    assert_same(read(table.to_csv()), table)


def test_a_table_as_papers_print_it(read):
    content = (
        "Sample,Unit,LOD,RK1,RK2,RK3\n"
        "SiO2,wt%,0.1,61.2,59.9,63.4\nMgO,wt%,0.05,38.1,bdl,35.2\nNi,ppm,20,bdl,150,310\n"
    )
    expected = [[61.2, 38.1, 0], [59.9, 0, 0.015], [63.4, 35.2, 0.031]]
    assert_same(read(content), pd.DataFrame(expected, ["RK1", "RK2", "RK3"], ["SiO2", "MgO", "Ni"]))
    assert_same(read(ROCKS.T.rename_axis("Sample").to_csv()), ROCKS)


@pytest.mark.parametrize("name", ["Family (1)", "Class", "Order (B)", "Species", "Sample (2)"])
def test_a_sample_may_be_named_like_a_rank(read, name):
    samples = [name, *COUNTS.index[1:]]
    content = in_rows(COUNTS, heading="#OTU ID", samples=samples, taxonomy=LINEAGES)
    assert_same(read(content), COUNTS.set_axis(samples))


def test_one_blank_taxon_gets_a_placeholder(read):
    parts = [*GENERA[:2], "", *GENERA[3:]]
    table = read(in_rows(COUNTS, parts, "#OTU ID"))
    assert_same(table, COUNTS.rename(columns={"Blautia": "unnamed (line 4)"}))
    table = read(COUNTS.set_axis(parts, axis=1).to_csv())
    assert_same(table, COUNTS.rename(columns={"Blautia": "unnamed (column 4)"}))


def test_a_blank_row_of_totals_is_no_taxon(read):
    content = in_rows(COUNTS.assign(total=COUNTS.sum(axis=1)), [*GENERA, ""], "#OTU ID")
    with pytest.raises(ValueError, match="sums of all other parts"):
        read(content)
