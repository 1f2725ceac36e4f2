"""Long names are printed short, and what is printed can be typed."""

import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from jaxscore._tables.short_names import short_names
from tests.tables.examples import COUNTS, LINEAGES, in_rows

FAMILY = "k__Bacteria; p__Firmicutes; f__Lachnospiraceae"
SHORT = {
    FAMILY: "f__Lachnospiraceae",
    f"{FAMILY}; g__; s__": "f__Lachnospiraceae; g__; s__",
    f"{FAMILY}; g__Blautia; s__obeum": "g__Blautia; s__obeum",
    f"{FAMILY}; g__Clostridium": "f__Lachnospiraceae; g__Clostridium",
    "k__Bacteria; f__Clostridiaceae; g__Clostridium": "f__Clostridiaceae; g__Clostridium",
    "k__Bacteria|g__Dorea|s__Dorea_longicatena": "s__Dorea_longicatena",
    "Bacteria;Bacteroidota;Prevotella;uncultured": "Prevotella;uncultured",
    "ACGT" * 60: f"{'ACGT' * 5}…{('ACGT' * 10)[1:]}",
}


def test_each_name_keeps_what_tells_it_from_the_others():
    alike_at_the_ends = ["A" * 50 + middle + "T" * 50 for middle in "CG"]
    assert short_names([*SHORT, *alike_at_the_ends, "SiO2", "other"]) == SHORT


def test_the_end_of_a_lineage_names_its_part(read):
    content = in_rows(COUNTS, LINEAGES)
    assert list(read(content, parts=["g__Blautia", "g__Dialister"])) == LINEAGES[2:5:2]
    assert list(read(content, drop=["g__Bacteroides"])) == LINEAGES[1:]
    chosen = js.select_parts(read(content), ["g__Blautia"], reference="g__Prevotella")
    assert list(chosen) == [LINEAGES[2], "other", LINEAGES[1]]
    with pytest.raises(ValueError, match="'g__Clostridium' may mean several parts"):
        js.select_parts(pd.DataFrame(np.ones((2, 8)), columns=list(SHORT)), ["g__Clostridium"])


def test_a_bare_taxon_names_the_one_part_within_it():
    table = pd.DataFrame(np.ones((2, 8)), columns=list(SHORT))
    chosen = js.select_parts(table, ["Blautia", "Dorea"])
    assert list(chosen) == [table.columns[2], table.columns[5], "other"]
    with pytest.raises(ValueError, match=r"several parts: 'f__Lachnospiraceae', .* with rank="):
        js.select_parts(table, ["Lachnospiraceae"])
    with pytest.raises(ValueError, match="Did you mean 's__Dorea_longicatena'"):
        js.select_parts(table, ["s__Dorea_longicatenna"])


def test_a_printed_end_wins_over_the_taxa_within_it():
    parts = ["Bacteria;Prevotella", "Bacteria;Prevotella;copri", "Bacteria;Dorea"]
    assert short_names(parts)[parts[0]] == "Prevotella"
    table = pd.DataFrame(np.ones((2, 3)), columns=parts)
    assert list(js.select_parts(table, ["Prevotella"])) == [parts[0], "other"]


def test_a_part_is_named_without_its_unit(read):
    content = "id,SIO2(WT%),MgO_pct,B (wt%),CO2(WT%),CO2(PPM)\nA,50,9,1,2,7\nB,52,7,3,1,8\n"
    assert list(read(content, parts=["MgO", "SiO2"])) == ["MgO_pct", "SIO2(WT%)"]
    without_row = read(content, parts=["B", "MgO"], drop=["B"])
    assert without_row.to_dict("index") == {"A": {"B (wt%)": 1, "MgO_pct": 9}}
    with pytest.raises(ValueError, match="'CO2' may mean several parts"):
        read(content, parts=["SiO2", "CO2"])
