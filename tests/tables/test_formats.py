"""The files that tools write, and the notes that people put around a table."""

import gzip
import io
import json
import sys
import zipfile

import anndata
import biom
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import jaxscore as js
from tests.tables.examples import COUNTS, GENERA, LINEAGES, PHYLA, ROCKS, assert_same, in_rows

VECTORS = np.random.default_rng(0).normal(size=(12, 3)).round(5)


def artifact(member):
    with h5py.File(table := io.BytesIO(), "w") as file:
        biom.Table(COUNTS.T.to_numpy(), GENERA, COUNTS.index).to_hdf5(file, "test")
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("1234/metadata.yaml", "uuid: 1234\n")
        archive.writestr(f"1234/data/{member}", table.getvalue())
    return content.getvalue()


def test_qiime_artifacts(read):
    assert_same(read(artifact("feature-table.biom")), COUNTS)
    with pytest.raises(ValueError, match="holds no feature table"):
        read(artifact("taxonomy.tsv"))


def test_biom_as_r_writes_it(read):
    fields = json.loads(biom.Table(np.eye(3), list("abc"), list("xyz")).to_json("test"))
    fields |= {"matrix_type": ["dense"], "matrix_element_type": ["int"]}
    fields["data"] = [[0, 1, 5], [1, 2, 4], [2, 0, 9]]
    assert_array_equal(read(json.dumps(fields)).T, fields["data"])


@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_h5ad(tmp_path, kind):
    parts = pd.DataFrame({"taxonomy": LINEAGES}, GENERA)
    data = anndata.AnnData(kind(COUNTS.to_numpy()), COUNTS[[]].assign(age=3), parts)
    data.write_h5ad(path := tmp_path / "table.h5ad")
    pd.testing.assert_frame_equal(js.read_table(path), COUNTS)
    assert_same(js.read_table(path, samples="rows", rank="phylum"), PHYLA)


def test_parquet(read):
    assert_same(read(ROCKS.to_parquet()), ROCKS)
    assert_same(read(gzip.compress(ROCKS.to_parquet())), ROCKS)
    assert_same(read(ROCKS.to_parquet(index=False)), ROCKS.reset_index(drop=True))
    pl.from_pandas(ROCKS.reset_index()).write_parquet(content := io.BytesIO())
    assert_same(read(content.getvalue()), ROCKS)
    assert_same(read(ROCKS.T.to_parquet()), ROCKS)
    tubes = ROCKS.set_axis([str(7 * i) for i in range(25)]).rename_axis("tube")
    assert_same(read(tubes.reset_index().to_parquet()), tubes)
    with pytest.raises(ValueError, match=r"drop=\['Depth'\]"):
        read(ROCKS.assign(Depth=3).to_parquet())


def test_a_missing_extra_is_named(read, monkeypatch):
    content = ROCKS.to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImportError, match="'parquet' extra"):
        read(content)


def test_mothur(read):
    content = (
        "label\tGroup\tnumOtus\tOtu1\tOtu2\tOtu3\n0.03\t01\t3\t5\t0\t2\n0.03\t02\t3\t1\t8\t4\n"
    )
    expected = pd.DataFrame([[5, 0, 2], [1, 8, 4]], ["01", "02"], ["Otu1", "Otu2", "Otu3"])
    assert_same(read(content), expected)
    content += "0.05\t01\t2\t5\t2\n0.05\t02\t2\t9\t4\n"
    with pytest.raises(ValueError, match=r"several levels.*rank='0.03'"):
        read(content)
    assert_same(read(content, rank="0.03"), expected)
    assert read(content, rank=0.05).to_numpy().tolist() == [[5, 2], [9, 4]]


@pytest.mark.parametrize(
    ("count", "share", "whole"), [("_num", "_frac", 1), (" reads", " pct", 100)]
)
def test_bracken_gives_each_sample_once(read, count, share, whole):
    columns = {"taxonomy_id": range(7001, 7007), "taxonomy_lvl": "G"}
    for name, row in COUNTS.iterrows():
        columns |= {name + count: row, name + share: (whole * row / row.sum()).round(4)}
    assert_same(read(pd.DataFrame(columns).rename_axis("name").to_csv(sep="\t")), COUNTS)


def test_samples_with_two_suffixes_are_all_kept(read):
    samples = [f"{subject}_{time}" for subject in "abcd" for time in ("pre", "post")]
    assert_same(read(in_rows(COUNTS, heading="#OTU ID", samples=samples)), COUNTS.set_axis(samples))


def test_one_sample_of_bracken(read):
    content = (
        "name\ttaxonomy_id\ttaxonomy_lvl\tkraken_assigned_reads\tadded_reads\tnew_est_reads\t"
        "fraction_total_reads\nA a\t11\tS\t50\t10\t60\t0.6\nB b\t12\tS\t35\t5\t40\t0.4\n"
    )
    assert read(content).to_numpy().tolist() == [[60, 40]]


@pytest.mark.parametrize(
    "footer",
    [
        "\nReferences:\n\n" + "".join(f'"[{i}] A NOTE {i} 199{i} 4 7"\n' for i in range(10)),
        "".join(f"[{i}] A NOTE {i} 199{i} 4 7\n" for i in range(40)),
        "\nSurvey of the north, part 2, 1999\nSurvey of the south, 2003, maps, 4, 5, plates\n",
        "Note: all values are in wt%,,,,\n* recalculated without water,,,,\n",
        "All analyses were made by X-ray fluorescence,,,,\n",
        "\nAbbreviations: MET: METAMORPHIC; PLU: PLUTONIC;\n",
        "# exported 2024-01-02\n",
        "Source:,the survey of 1999,,,\n",
    ],
)
@pytest.mark.parametrize("rows", [3, 25])
def test_notes_below_the_data(read, footer, rows):
    table = read(ROCKS[:rows].to_csv() + footer)
    assert_same(table, ROCKS[:rows])
    assert "left out the notes from line" in table.attrs["notes"]


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("RK25", "1 on line 27"),
        ("RK25,61.2", "2 on line 27"),
        ("\nRK25,61.2", "2 on line 28"),
        ("RK25,61.2,lost", "3 on line 27"),
        ("RK25,,,,", "is empty"),
        ("RK25,lost,lost,lost,lost", "line 27"),
        ("Notes:\nRK25,61,17,9,11", "1 on line 27"),
    ],
)
def test_a_damaged_last_row_is_no_note(read, last, message):
    with pytest.raises(ValueError, match=message):
        read(ROCKS.to_csv() + last)


@pytest.mark.parametrize(
    "comment", ["poles", "unit vectors", "poles to bedding, north quarry", "a\n\nb c d e"]
)
@pytest.mark.parametrize("sep", [" ", ",", "\t"])
def test_a_comment_above_numbers(read, comment, sep):
    np.savetxt(text := io.StringIO(), VECTORS, "%.5f", sep, header=comment)
    for header in (None, False):
        assert_array_equal(read(text.getvalue(), header=header), VECTORS)


def test_a_title_above_numbers_and_names_in_a_comment(read):
    np.savetxt(text := io.StringIO(), VECTORS, "%.5f", header="poles to the bedding\nx y z")
    assert list(read(text.getvalue()).columns) == ["x", "y", "z"]
    assert_array_equal(read(text.getvalue(), header=False), VECTORS)
    assert_array_equal(
        read(text.getvalue().removeprefix("# ").replace("# x y z\n", ""), header=False), VECTORS
    )
    with pytest.raises(ValueError, match="header=2 if they name"):
        read("# sieves in mm\n0.063,0.25,2\n12.5,60.1,27.4\n")


@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_backed_anndata_works_in_every_call(tmp_path, kind, x64):
    values = COUNTS.to_numpy(float)[:, :3]
    anndata.AnnData(kind(values)).write_h5ad(tmp_path / "table.h5ad")
    backed = anndata.read_h5ad(tmp_path / "table.h5ad", backed="r")
    model = js.models.dirichlet(3)
    for call in [
        lambda data: js.select_parts(data, top=1),
        lambda data: js.fit(model, data).theta,
        lambda data: model.pack(js.estimate(model, data, weight=js.weights.product())),
    ]:
        np.testing.assert_allclose(call(backed), call(values))


@pytest.mark.parametrize(
    "call", [js.fit, js.fit_counts, js.fit_path, lambda _, x: js.select_parts(x)]
)
def test_a_lazy_frame_is_to_be_collected(call):
    with pytest.raises(ValueError, match=r"lazy frame.*collect\(\)"):
        call(js.models.ppi(6), pl.from_pandas(COUNTS).lazy())


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("meco_dada2_table.qza", (48, 287)),
        ("meco_example_PICRUSt2_MetaCyc_path_abun_unstrat.tsv", (90, 167)),
        ("mia_humann_output.tsv", (3, 4)),
        ("mia_mothur_example.shared", (100, 100)),
        ("qin2014_taxa.txt", (130, 2579)),
        ("stereonet_normal_vectors.txt", (64, 3)),
    ],
)
def test_real_files_need_no_option(real_data, name, shape):
    assert js.read_table(real_data / "formats" / name).shape == shape
