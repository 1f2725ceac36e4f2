import datetime
import gzip
import subprocess
import sys

import biom
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from jaxscore import read_table

PARTS = ["Bactéroïdes", "Prevotella", "TM7"]
IDS = ["0012", "13", "104"]
COUNTS = [[1200, 0, 3], [15, 2500, 0], [7, 88, 41]]
CLEAN = "sample,Bactéroïdes,Prevotella,TM7\n0012,1200,0,3\n13,15,2500,0\n104,7,88,41\n"
SEMICOLONS = CLEAN.replace(",", ";")
R_TABLE = '"Bactéroïdes" "Prevotella" "TM7"\n"0012" 1200 0 3\n"13" 15 2500 0\n"104" 7 88 41\n'
QIIME = (
    "# Constructed from biom file\n#OTU ID\t0012\t13\t104\ttaxonomy\n"
    "Bactéroïdes\t1200.0\t15.0\t7.0\tk__Bacteria; p__Bacteroidetes\n"
    "Prevotella\t0.0\t2500.0\t88.0\tk__Bacteria; p__Bacteroidetes\n"
    "TM7\t3.0\t0.0\t41.0\tk__Bacteria\n"
)


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            page = book.create_sheet(title)
            for row in rows:
                page.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def assert_clean(table):
    assert_frame_equal(table.rename_axis(None), pd.DataFrame(COUNTS, IDS, PARTS, np.int64))


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "stray spaces": CLEAN.replace(",", "\xa0 , "),
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": "Gut counts, 2024\nExported:,2024-01-02\n\n" + CLEAN,
    "padded title": "Gut counts,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n \n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator below the header": CLEAN.replace("\n", ",\n").replace("TM7,", "TM7"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "thousands and decimal commas": SEMICOLONS.replace("1200", "1.200,0").replace("2500", "2.500"),
    "thousands spaces": SEMICOLONS.replace("1200", "1\u202f200"),
    "exponent": CLEAN.replace("1200", "1.2E+03"),
    "write.csv": CLEAN.replace("sample", '""'),
    "write.table": R_TABLE,
    "write.table with tabs and a title": "Counts\n" + R_TABLE.replace(" ", "\t"),
    "row numbers before the ids": "".join(
        f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())
    ),
    "qiime": QIIME,
}


@pytest.mark.parametrize("name", SAME)
def test_untidy_files_give_the_clean_table(read, name):
    assert_clean(read(SAME[name]))


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (CLEAN.replace("1200", '"1,200"'), "'1,200', which is ambiguous", {"decimal": "."}),
        (SEMICOLONS.replace("1200", "1.200"), "decimal=',' if it means 1200", {"decimal": ","}),
        (CLEAN.replace(",0,", ",,"), r"line 2 .*'Prevotella'\) is empty.*empty=0", {"empty": 0}),
        (CLEAN.replace(",0,", ",NA,"), "holds 'NA'.*empty=0", {"empty": 0}),
        (CLEAN.encode("mac_roman"), "line 1 .*encoding=", {"encoding": "mac_roman"}),
        (CLEAN + "Total,1,2,3\n", r"line 5 .*drop=\['Total'\]", {"drop": "Total"}),
        (CLEAN + "Summe,1222,2588,44\n", "sums of all other samples", {"drop": ["Summe"]}),
        ("about,gut,gut,mouth\n" + CLEAN, "header=2", {"header": 2}),
        (CLEAN.replace("sample", "tube"), "'tube' .has leading zeros.*index=", {"index": "tube"}),
        (QIIME.replace("#OTU ID", "OTU"), "samples='columns'", {"samples": "columns"}),
    ],
)
def test_the_option_that_an_error_names_resolves_it(read, content, message, options):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert_clean(read(content, **options))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "file is empty"),
        ("a,b,c\n", "no rows below the header"),
        ("a\n1\n2\n", "2 by 1"),
        ("a,b,a\n1,2,3\n", "More than one part is named 'a'"),
        ("a,,c\n1,2,3\n", "no name for column 2"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "2 on line 3 but 3 on line 1"),
        ("a,b,c\n1,2,3\n4,5,6,7\n", "4 on line 3 but 3 on line 1"),
        ("a,b\n1,2\n3,>100\n", "line 3, column 2 .* '>100', which is not a finite number"),
        ("a,b\n1,2\n3,1e999\n", "'1e999', which is not a finite number"),
        ("a,b\nabout 1,2\n3,4\n", "'about 1', which is not a finite number"),
        ("a;b\n0,5;0.25\n", "Use one mark"),
        ("a,b\n10%,0.9\n", "no percent sign"),
        ("id,a,b\nx,1,2\n,3,4\n", "no id on line 3"),
        ('id,a,b,note\nx,1,2,"oh\ny,3,4,ok\n', "line 2 is never closed"),
        ("a,b,c\n1,2,4\n3,4,9\n5,6,1\n9,12,14\n", "line 5 are the sums.*Delete it"),
        ("a,b,Gesamt\n1,2,3\n3,4,7\n5,1,6\n", "'Gesamt'.* sums of all other parts"),
        ("k,a,b\n1,5,2\n2,3,4\n3,0,1\n4,9,9\n", "'k' .numbers the rows"),
        ("S1,5,2\nS2,3,4\n", "header=False"),
        ("id,Кишка,b\nx,1,2\n".encode("cp1251"), "encoding="),
        ("id,菌,b\nx,1,2\n".encode("gbk"), "encoding="),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged gzip"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "Save it as plain xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text, xlsx or BIOM file"),
        ('{"rows": 3}', "not a readable BIOM"),
    ],
)
def test_bad_files_are_explained(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": "cols"}, "samples= must be"),
        ({"parts": ["TM8", "Prevotella"]}, "Did you mean 'TM7'"),
        ({"drop": "TM8"}, "Did you mean 'TM7'"),
        ({"index": "Sample"}, "Did you mean 'sample'"),
        ({"index": False}, r"drop=\['sample'\]"),
        ({"header": 0}, "at least 1"),
        ({"header": 9}, "empty line"),
        ({"empty": "0"}, "empty= must be"),
        ({"sep": ";;"}, "sep= must be"),
        ({"decimal": ";"}, "decimal= must be"),
        ({"encoding": "klingon"}, "Unknown encoding="),
        ({"sheet": "a"}, "sheet= does not apply"),
    ],
)
def test_bad_options_are_explained(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN, **options)


def test_missing_file(tmp_path):
    with pytest.raises(ValueError, match=r"Cannot read .*absent\.csv"):
        read_table(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("content", "row"),
    [
        ("a;b\n0,25;1,125\n", [0.25, 1.125]),
        ("a b\n0,25 0,75\n", [0.25, 0.75]),
        ("a,b\n1.125,2.875\n", [1.125, 2.875]),
        ("a,b\n-0.6,−.8\n", [-0.6, -0.8]),
        ("a;b\n0,7 %;99,3%\n", [0.007, 0.993]),
        ("# a b\n2.5e-01 7.5e-01\n", [0.25, 0.75]),
    ],
)
def test_spellings_of_fractions(read, content, row):
    assert_frame_equal(read(content), pd.DataFrame([row], columns=["a", "b"]), check_exact=True)


@pytest.mark.parametrize("heading", ["", "id", "SampleID", "#SampleID", "Sample name", "plot_id"])
def test_numeric_ids_are_text(read, heading):
    table = read(f"{heading},326792,9753\n1,5,6\n2,7,8\n")
    assert table.to_dict() == {"326792": {"1": 5, "2": 7}, "9753": {"1": 6, "2": 8}}
    assert table.index.name == (heading or None)


def test_a_part_that_ends_in_id_is_a_part(read):
    assert list(read("Lipid,Amino acid\n1,2\n").columns) == ["Lipid", "Amino acid"]


def test_a_first_line_of_numbers_is_names_or_data_on_request(read):
    assert read("7,9\n1,2\n", header=1).to_dict("list") == {"7": [1], "9": [2]}
    assert read("7,9\n1,2\n", header=False).to_dict("list") == {"V1": [7, 1], "V2": [9, 2]}


def test_missing_values_can_be_kept(read):
    np.testing.assert_array_equal(read("a,b\n1,\n2,3\n", empty=np.nan), [[1, np.nan], [2, 3]])


def test_descriptive_columns_are_never_parts_unless_named(read):
    content = "id,Age (years),ill,a,b\nx,31,True,1,2\nx,32,False,3,4\n"
    with pytest.raises(ValueError, match=r"drop=\['Age \(years\)', 'ill'\]"):
        read(content)
    with pytest.raises(ValueError, match=r"drop=\['ill', 'Age \(years\)'\]"):
        read(content, drop="ill")
    assert read(content, drop=["Age (years)", "ill"]).to_dict("list") == {"a": [1, 3], "b": [2, 4]}
    assert read(content, parts=["b", "Age (years)"]).to_numpy().tolist() == [[2, 31], [4, 32]]


def test_parts_and_drop_follow_the_orientation(read):
    table = read(QIIME, parts=["TM7", "Prevotella"], drop=[13, "taxonomy"])
    assert table.to_dict("index") == {
        "0012": {"TM7": 3, "Prevotella": 0},
        "104": {"TM7": 41, "Prevotella": 88},
    }


def test_workbook_with_a_title_a_margin_and_notes(workbook):
    rows = [[None, int(i), *row] for i, row in zip(IDS, COUNTS, strict=True)]
    path = workbook(notes=[["Read me"]], counts=[["Gut"], [], [None, "sample", *PARTS], *rows])
    book = openpyxl.load_workbook(path)
    book["counts"]["B4"].number_format = "0000"
    book["counts"].merge_cells("A1:C1")
    book.save(path)
    assert_clean(read_table(path))


def test_workbook_with_several_tables(workbook):
    path = workbook(first=[["a", "b"], [1, 2]], second=[["a", "b"], [1.125, 2]])
    with pytest.raises(ValueError, match="sheet='first'"):
        read_table(path)
    for decimal in (None, ","):
        assert read_table(path, sheet="second", decimal=decimal).to_numpy().tolist() == [[1.125, 2]]


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=1+1", "'=1.1'"), ("1.200", "ambiguous"), (datetime.date(2024, 1, 2), "2024-01-02")],
)
def test_workbook_cells_that_are_not_plain_numbers(workbook, cell, message):
    with pytest.raises(ValueError, match=message):
        read_table(workbook(counts=[["a", "b"], [1, cell], [2, 3]]), empty=0)


def test_biom(read, tmp_path):
    table = biom.Table(np.transpose(COUNTS), PARTS, IDS)
    assert_clean(read(table.to_json("test")))
    chosen = read(table.to_json("test"), parts=["TM7", "Prevotella"], drop="13")
    assert chosen.to_numpy().tolist() == [[3, 0], [41, 88]]

    table = biom.Table(np.transpose(COUNTS), ["a", "b", "c"], IDS)
    with h5py.File(tmp_path / "table.biom", "w") as file:
        table.to_hdf5(file, "test")
    expected = pd.DataFrame(COUNTS, IDS, ["a", "b", "c"])
    assert_frame_equal(read_table(tmp_path / "table.biom"), expected)
    with pytest.raises(ValueError, match="Leave out samples="):
        read_table(tmp_path / "table.biom", samples="rows")


def test_importing_loads_neither_jax_nor_the_extras():
    code = (
        "import sys; from jaxscore import read_table, select_parts; "
        "print({'jax', 'pandas', 'openpyxl', 'biom'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(("name", "ids"), [("helminth_92.csv", None), ("american_gut.csv", 0)])
def test_real_tables_agree_with_pandas(real_data, name, ids):
    assert_frame_equal(read_table(real_data / name), pd.read_csv(real_data / name, index_col=ids))


def test_real_descriptive_columns(real_data):
    path = real_data / "helminth_full.csv"
    with pytest.raises(ValueError, match=r"drop=\['Year', 'Treatment', 'Helminth'\]"):
        read_table(path)
    table = read_table(path, drop=["Year", "Treatment", "Helminth"])
    assert table.index.name == "IndividualID"
    assert_frame_equal(table.reset_index(drop=True), pd.read_csv(path).iloc[:, 4:])
