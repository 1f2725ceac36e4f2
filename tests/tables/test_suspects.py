"""Rows that are not samples and columns that are not parts, and their innocent twins."""

import re

import numpy as np
import pandas as pd
import pytest

from jaxscore import read_table
from tests.tables.examples import COUNTS, ROCKS, TRACES, assert_same, with_line

NOISE = np.random.default_rng(1).uniform(0.2, 0.9, 25).round(2)
TOTAL = ROCKS.sum(axis=1).round(2)


def assert_refused(read, content, drop, expected):
    with pytest.raises(ValueError, match=re.escape(f"drop={drop!r}")):
        read(content)
    assert_same(read(content, drop=drop), expected)


@pytest.mark.parametrize(
    "name",
    [
        *[
            "Total_pct",
            "TOTAL (wt%)",
            "Sum_oxides",
            "Tot_cat",
            "ΣREE",
            "Easting",
            "UTM_N",
            "X_coord",
        ],
        *["Depth_m", "depthCm", "Elev. (m)", "LATITUDE MIN", "Age_Ma", "Sr87Sr86", "87Sr/86Sr"],
        *["ND143_ND144_INI", "(206Pb/204Pb)i", "δ18O", "d13C_VPDB", "εNd(t)", "eHf", "La/Yb"],
        *["K2O/Na2O", "Mg#", "CN_ratio", "MgO_err", "SiO2 2SE", "CaO ±", "Tiefe (m)"],
    ],
)
def test_descriptions_by_their_names(read, name):
    assert_refused(read, ROCKS.assign(**{name: NOISE}).to_csv(), [name], ROCKS)


@pytest.mark.parametrize(
    "name",
    ["Total_N", "Total organic carbon", "Y", "LOI", "Sr88", "C12_C14", "Long chain", "East Asian"],
)
def test_parts_that_sound_like_descriptions(read, name):
    table = ROCKS.assign(**{name: NOISE})
    assert_same(read(table.to_csv()), table)


@pytest.mark.parametrize(
    ("values", "at"),
    [
        (TOTAL + NOISE, 4),
        (TOTAL + NOISE, 0),
        (TOTAL, 2),
        (1.15 * TOTAL + NOISE / 9, 4),
        (0.703 + NOISE / 100, 4),
        ((ROCKS["Al2O3"] + ROCKS["MgO"]).round(2), 3),
        ((ROCKS["Al2O3"] + ROCKS["CaO"]).round(2), 4),
        ((ROCKS["CaO"] / ROCKS["Al2O3"]).round(3), 4),
        ((414000 + 9000 * NOISE).round(), 0),
        (100 * NOISE, 4),
    ],
    ids=[
        "near total",
        "first",
        "amid",
        "partial",
        "isotopes",
        "subtotal",
        "sum of two",
        "ratio",
        "position",
        "depth",
    ],
)
def test_descriptions_by_their_values(read, values, at):
    table = ROCKS.copy()
    table.insert(at, "qq", values)
    assert_refused(read, table.to_csv(), ["qq"], ROCKS)
    assert_same(read(table.to_csv(), parts=table.columns), table)


def test_a_total_before_the_trace_elements(read):
    content = ROCKS.assign(Yhteensä=TOTAL).join(TRACES).to_csv()
    with pytest.raises(ValueError, match=r"'Yhteensä' \(the sum of 'SiO2' to 'CaO'"):
        read(content)


def test_a_pooled_half_is_no_total(read):
    table = (ROCKS * 0.46).round(2).assign(other=(100 - 0.46 * TOTAL - NOISE).round(2))
    assert_same(read(table.to_csv()), table)


def test_a_pair_of_coordinates_beside_counts(read):
    grid = {"Rechtswert": 3512000 + 900 * NOISE[:8], "Hochwert": 5512000 + 900 * NOISE[-8:]}
    assert_refused(read, COUNTS.assign(**grid).to_csv(), list(grid), COUNTS)


def test_the_number_of_samples_is_no_sample(read):
    assert_refused(read, with_line(ROCKS, "n,25,25,25,25", 26), ["n"], ROCKS)


def test_x_and_y_and_total_iron(read):
    assert_refused(read, ROCKS.assign(X=NOISE, Y=NOISE[::-1]).to_csv(), ["X", "Y"], ROCKS)
    iron = ROCKS.assign(FeO=NOISE, Fe2O3=NOISE[::-1])
    content = iron.assign(FeOt=(NOISE + 0.9 * NOISE[::-1]).round(2)).to_csv()
    assert_refused(read, content, ["FeOt"], iron)


STATISTICS = ROCKS.agg(["min", "max", "mean", "std", "median", "sem"]).round(2)


@pytest.mark.parametrize(
    "names",
    [
        {"min": "Min", "max": "Max", "mean": "Avg", "std": "SD"},
        {"mean": "Mean (n=25)", "std": "Std. Dev.", "sem": "SE"},
        {"mean": "Keskiarvo", "std": "Hajonta"},
        {"min": "kleinster", "max": "größter"},
        {"median": "中央値", "mean": "平均"},
        {"mean": "Average basalt"},
        {"std": "SD"},
        {"std": "1σ"},
        {"max": "Max"},
    ],
    ids=lambda names: "-".join(names),
)
@pytest.mark.parametrize("below", [True, False])
def test_statistics_are_not_samples(read, names, below):
    rows = STATISTICS.loc[list(names)].rename(names)
    content = pd.concat([ROCKS, rows] if below else [rows, ROCKS]).to_csv()
    assert_refused(read, content, list(names.values()), ROCKS)


def test_the_mean_of_a_group_amid_the_samples(read):
    line = "Av. north," + ",".join(map(str, ROCKS[4:10].mean().round(2)))
    assert_refused(read, with_line(ROCKS, line, 11), ["Av. north"], ROCKS)


@pytest.mark.parametrize("name", ["Detection limit", "LOD", "D.L.", "MDL (3σ)", "Määritysraja"])
def test_limits_that_no_cell_needs_are_not_a_sample(read, name):
    assert_refused(read, with_line(ROCKS, f"{name},0.01,0.01,0.02,0.01", 1), [name], ROCKS)


@pytest.mark.parametrize("name", ["SD", "Max", "N", "SE", "DL", "Q1", "Mean Creek", "Min-3"])
@pytest.mark.parametrize("table", [ROCKS, COUNTS], ids=["rocks", "counts"])
def test_samples_that_sound_like_statistics(read, name, table):
    table = table.rename({table.index[-1]: name})
    assert_same(read(table.to_csv()), table)


def test_a_row_is_dropped_by_its_place_if_its_name_would_take_more(read):
    content = pd.concat([ROCKS, STATISTICS.loc[["mean"]]]).to_csv(index=False)
    assert_refused(read, content, ["line 27"], ROCKS.reset_index(drop=True))
    content = with_line(ROCKS.assign(Total=TOTAL), "Total,1,2,3,4,10", 26)
    with pytest.raises(ValueError, match=r"drop=\['Total', 'line 27'\]"):
        read(content, drop="Total")
    assert_same(read(content, drop=["Total", "line 27"]), ROCKS)


def test_identical_rows_are_left_for_the_fit_to_explain(read):
    assert read("a,b,c\n" + "0.2,0.3,0.5\n" * 6).shape == (6, 3)


def test_honest_tables_raise_no_question(read):
    """Tight, sparse and tiny ones, with a part that is half of each sample or the sum of two."""
    random = np.random.default_rng(0)
    for _ in range(40):
        n, p = random.choice([5, 9, 30, 120]), random.choice([3, 4, 7, 20])
        mean = random.choice(
            [random.dirichlet(np.ones(p)), np.r_[0.5, np.full(p - 1, 0.5 / (p - 1))]]
        )
        shares = random.dirichlet(mean * random.choice([3, 50, 5000]) + 0.05, n)
        values = [
            shares.round(4),
            (shares * random.normal(99, 1, (n, 1))).round(2),
            random.multinomial(random.integers(200, 20000, n), shares),
            random.multinomial(1000, shares),
        ][random.integers(4)]
        table = pd.DataFrame(values, [f"s{i}" for i in range(n)], [f"x{j}" for j in range(p)])
        assert_same(read(table.to_csv()), table)


def test_real_basalts(real_data):
    path = real_data / "studies" / "Ueki2018_basalts.csv"
    drop = ["Sr87Sr86", "Nd143Nd144", "Pb206Pb204", "Pb207Pb204", "Pb208Pb204", "Class"]
    with pytest.raises(ValueError, match=re.escape(f"drop={drop!r}")):
        read_table(path)
    with pytest.raises(ValueError, match="mix wt% and ppm"):
        read_table(path, drop=drop)
