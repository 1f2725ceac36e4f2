import pandas as pd
import pytest

from jaxscore import read_table
from tests.tables.examples import OXIDES, ROCKS, TRACES, assert_same, with_line

MIXED = ROCKS.join(TRACES)
IN_PERCENT = ROCKS.join(TRACES / 1e4)


def named(table, major, trace):
    return table.rename(columns=lambda name: (major if name in OXIDES else trace).format(name))


@pytest.mark.parametrize(
    ("major", "trace"),
    [
        ("{} (wt%)", "{} (ppm)"),
        ("{}(WT%)", "{}(PPM)"),
        ("{}_pct", "{}_ppm"),
        ("{} [wt. %]", "{} [µg/g]"),
        ("{}%", "{}ppm"),
        ("{} wt.%", "{} mg/kg"),
        ("{}_wt_pct", "{}_mg_kg"),
        ("{} (%)", "{} (mg kg-1)"),
        ("wt% {}", "ppm {}"),
        ("{}_pct_xrf", "{}_ppm_xrf"),
        ("{} (% dw)", "{} (mg/kg dw)"),
        ("{} (mass%)", "{} (g/t)"),
        ("{} (wt%)", "{} (µg g⁻¹)"),
        ("{}\uff08wt\uff05\uff09", "{}\uff08ppm\uff09"),  # in full width
    ],
)
def test_stated_units_are_converted_and_the_names_follow(read, major, trace):
    table = read(named(MIXED, major, trace).to_csv())
    assert_same(table, named(IN_PERCENT, major, major))
    assert "converted" in table.attrs["notes"]


@pytest.mark.parametrize("first", ["", "Unit", "units"])
@pytest.mark.parametrize("at", [1, 26])
def test_a_row_of_units(read, first, at):
    assert_same(read(with_line(MIXED, f"{first},wt%,wt%,(wt%),%,ppm,µg/g", at)), IN_PERCENT)
    assert_same(read(with_line(ROCKS, f"{first},wt%,wt%,wt%,wt%", at)), ROCKS)


def test_units_above_the_names_or_without_ids(read):
    assert_same(read(with_line(MIXED, ",%,%,%,%,ppm,ppm", 0)), IN_PERCENT)
    assert_same(read(with_line(ROCKS, ",-,-,-,-", 1)), ROCKS)
    assert read("Ca,Pb\nmg/L,µg/L\n12,300\n").to_numpy().tolist() == [[12, 0.3]]


def test_units_as_headings_of_groups(read):
    lines = MIXED.T.rename_axis("Sample").to_csv().splitlines()
    lines[5:5] = ["Trace elements (ppm)" + "," * 25]
    lines[1:1] = ["Major elements (wt%)" + "," * 25]
    assert_same(read("\n".join(lines)), IN_PERCENT)


@pytest.mark.parametrize(
    ("major", "trace"),
    [("{} (ppm)", "{} (mg/kg)"), ("{}_pct", "{} (wt%)"), ("{} (mg/L)", "{} (mg/l)")],
)
def test_one_unit_in_two_spellings_changes_nothing(read, major, trace):
    table = named(MIXED, major, trace)
    assert_same(read(table.to_csv()), table)


@pytest.mark.parametrize(
    ("major", "trace", "message"),
    [
        ("{} (wt%)", "{} (mg/L)", "cannot be converted"),
        ("{}_pct", "{}_apfu", "cannot be converted"),
        ("{} (mol%)", "{} (ppm)", "cannot be converted"),
        ("{}", "{}", "seem to mix wt% and ppm"),
        ("{} (wt%)", "{}", "seem to mix wt% and ppm"),
        ("{}", "{} (ppm)", "oxides seem to be in wt%"),
    ],
)
def test_conflicts_are_refused_until_the_units_are_given(read, major, trace, message):
    table = named(MIXED, major, trace)
    with pytest.raises(ValueError, match=message):
        read(table.to_csv())
    units = dict(zip(table, ["wt%"] * 4 + ["ppm"] * 2, strict=True))
    found = read(table.to_csv(), units=units)
    assert_same(found.set_axis(IN_PERCENT.columns, axis=1), IN_PERCENT)
    assert_same(read(table.to_csv(), parts=table.columns[:4]), table.iloc[:, :4])


def test_a_name_that_contradicts_the_row_of_units(read):
    content = with_line(named(MIXED, "{}", "{} (ppb)"), ",%,%,%,%,ppm,ppb", 1)
    with pytest.raises(ValueError, match=r"'Sr \(ppb\)'.* says ppb, but the units say ppm"):
        read(content)


def test_an_element_in_two_units(read):
    with pytest.raises(ValueError, match=r"two units.*drop=\['S_ppm'\]"):
        read("Fe_pct,S_pct,S_ppm\n20,1.5,15010\n")


def test_water_has_silica_beside_its_ions(read):
    water = (
        MIXED.mul(range(1, 26), axis=0)
        .round(1)
        .set_axis(["SiO2", "Ca", "Mg", "Na", "SO4", "Cl"], axis=1)
    )
    assert_same(read(water.to_csv()), water)


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ({"Sx": "ppm"}, "Unknown part in units= 'Sx'"),
        ({"Sr": "furlong"}, "Unknown unit"),
        ("ppm", "units= must"),
    ],
)
def test_bad_units(read, units, message):
    with pytest.raises(ValueError, match=message):
        read(MIXED.to_csv(), units=units)


def test_a_real_georoc_download(real_data):
    path = real_data / "formats" / "georoc_zimbabwe.csv"
    parts = ["SIO2(WT%)", "MGO(WT%)", "NI(PPM)"]
    raw = pd.read_csv(path, encoding="latin1", nrows=426, index_col="SAMPLE NAME")[parts]
    expected = (raw / [1, 1, 1e4]).rename(columns={"NI(PPM)": "NI(WT%)"})
    assert_same(read_table(path, parts=parts, empty=float("nan")), expected)
