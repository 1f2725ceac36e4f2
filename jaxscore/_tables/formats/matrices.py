"""The formats that say which axis holds the samples: BIOM, QIIME 2 artifacts and h5ad."""

import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterable, Mapping
from typing import Any, BinaryIO

import numpy as np

from jaxscore._base.data.tables import as_table
from jaxscore._base.optional import require
from jaxscore._support.sizes import MOST_BYTES, MOST_CELLS, MOST_LINES, check_size
from jaxscore._tables.cells import Amounts, Label
from jaxscore._tables.formats.files import UNREADABLE_ZIP, damage_as, whole
from jaxscore._tables.request import Orientation
from jaxscore._tables.words.lineages import PREFIX, joined

_UNREADABLE = "This JSON or HDF5 file is not a readable BIOM or h5ad table ({}). Export it again."
_FEATURE_TABLE = re.compile(r"[^/]+/data/feature-table\.biom")
_LINEAGE_KEYS = ("taxonomy", "taxon", "lineage", "consensus lineage", "consensuslineage")

Matrix = tuple[Amounts, Orientation]  # the table, and where the file has its samples


def read_json(file: BinaryIO) -> Matrix:
    biom = require("biom", "biom")
    with damage_as(_UNREADABLE):
        fields = json.loads(whole(file))
        for key in ("type", "matrix_type", "matrix_element_type"):
            if isinstance(fields.get(key), list):  # R writes a single value as a list of one
                (fields[key],) = fields[key]
        return _from_biom(biom.Table.from_json(fields))


def read_hdf5(file: BinaryIO) -> Matrix:
    h5py = require("h5py", "biom")
    with damage_as(_UNREADABLE), h5py.File(file) as store:
        if "obs" in store and "var" in store:
            return _from_anndata(store)
        _check_arrays(store["observation"], store["sample"])
        return _from_biom(require("biom", "biom").Table.from_hdf5(store))


def read_artifact(file: BinaryIO) -> Matrix:
    with damage_as(UNREADABLE_ZIP), zipfile.ZipFile(file) as archive:
        tables = list(filter(_FEATURE_TABLE.fullmatch, archive.namelist()))
        content = whole(archive.open(tables[0])) if tables else None  # type: ignore[arg-type]
    if content is None:
        raise ValueError(
            "This QIIME 2 artifact holds no feature table. Pass one of the type FeatureTable, such "
            "as the table.qza that DADA2 writes."
        )
    return read_hdf5(io.BytesIO(content))


def _from_biom(table: Any) -> Matrix:
    unwrapped = as_table(table)
    lineages = map(_lineage, table.metadata(axis="observation") or [{}] * table.shape[0])
    return _labelled(
        unwrapped.values, table.ids("sample"), table.ids("observation"), lineages
    ), "columns"


def _from_anndata(store: Any) -> Matrix:
    """X and its labels alone, since the layers and embeddings beside it may be far larger."""
    read = require("anndata.io", "h5ad").read_elem
    if "X" not in store:
        raise ValueError("it has no X, so copy the layer that holds the counts there")
    _check_arrays(store["X"], store["obs"], store["var"])
    with warnings.catch_warnings(action="ignore"):  # about files from older versions
        values, samples, parts = (read(store[key]) for key in ("X", "obs", "var"))
    if values.shape != (len(samples), len(parts)):
        raise ValueError("X does not match its labels")
    if hasattr(values, "check_format"):
        values.check_format()  # SciPy trusts the indices, and would write out of bounds
    lineages = map(_lineage, parts.to_dict("records") or [{}] * len(parts))
    return _labelled(as_table(values, "X").values, samples.index, parts.index, lineages), "rows"


def _check_arrays(*nodes: Any) -> None:
    """HDF5 compresses its arrays, so a small file may declare huge ones."""
    sizes: list[int] = []

    def measure(_: str, node: Any) -> None:
        sizes.append(getattr(node, "size", 0) or 0)
        check_size(sum(sizes), 4 * MOST_CELLS, "stored numbers")  # BIOM has 4 for each entry
        check_size(sizes[-1], MOST_CELLS, "cells")
        check_size(getattr(node, "nbytes", 0), 2 * MOST_BYTES, "bytes in one array")

    for node in nodes:
        check_size(int(np.max(node.attrs.get("shape", 0))), MOST_LINES, "rows or columns")
        measure("", node)
        if hasattr(node, "visititems"):
            node.visititems(measure)


def _lineage(metadata: Mapping[str, Any] | None) -> str:
    fields = {str(key).lower(): value for key, value in (metadata or {}).items()}
    for key in _LINEAGE_KEYS:
        if isinstance(value := fields.get(key), str):
            return value
        if isinstance(value, list | tuple):
            return ";".join(map(str, value))
    ranks = [key for key in fields if key in PREFIX]
    return joined(ranks, [str(fields[rank]) for rank in ranks])


def _labelled(values: Any, ids: Any, parts: Any, lineages: Iterable[str]) -> Amounts:
    rows = [Label(str(name), f"sample {i}") for i, name in enumerate(ids, start=1)]
    columns = [
        Label(str(name), f"part {j}", lineage=lineage)
        for j, (name, lineage) in enumerate(zip(parts, lineages, strict=True), start=1)
    ]
    return Amounts(values.astype(np.float64), rows, columns)
