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
    with pytest.raises(ValueError, match="Several parts end in 'g__Clostridium'"):
        js.select_parts(pd.DataFrame(np.ones((2, 8)), columns=list(SHORT)), ["g__Clostridium"])
