"""The formats that say which axis holds the samples: BIOM, QIIME 2 artifacts and h5ad."""

import io
import json
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, BinaryIO

import numpy as np

from jaxscore._base.data.tables import as_table
from jaxscore._base.errors import BadFile, Phrase
from jaxscore._base.optional import require
from jaxscore._tables.cells import Amounts, Label
from jaxscore._tables.formats.files import damage_as, payload, whole
from jaxscore._tables.formats.hdf5 import check_arrays, compressed_rows, length
from jaxscore._tables.formats.rehearsal import survives
from jaxscore._tables.request import Orientation
from jaxscore._tables.words.lineages import PREFIX, joined

_UNREADABLE = "This JSON or HDF5 file is not a readable BIOM or h5ad table", "export it again"
_LINEAGE_KEYS = ("taxonomy", "taxon", "lineage", "consensus lineage", "consensuslineage")
_MOST_RANKS = 100  # NCBI's longest lineages have about 40

Matrix = tuple[Amounts, Orientation]  # the table, and where the file has its samples


def read_json(file: BinaryIO) -> Matrix:
    biom = require("biom", "biom")
    with damage_as(*_UNREADABLE):
        fields = json.loads(whole(file))
        for key in ("type", "matrix_type", "matrix_element_type"):
            if isinstance(fields.get(key), list):  # R writes a single value as a list of one
                (fields[key],) = fields[key]
        table = biom.Table.from_json(fields)
        lineages = map(_lineage, table.metadata(axis="observation") or [{}] * table.shape[0])
        ids, parts = table.ids("sample"), table.ids("observation")
        return _labelled(as_table(table).values, ids, parts, lineages), "columns"


def read_hdf5(file: BinaryIO) -> Matrix:
    h5py = require("h5py", "biom")
    with damage_as(*_UNREADABLE):
        if not survives(file):
            raise BadFile("HDF5's library cannot get through it")
        with h5py.File(file) as store:
            return _from_anndata(store) if "obs" in store and "var" in store else _from_biom(store)


def read_artifact(file: BinaryIO) -> Matrix:
    if (content := payload(file, "feature-table.biom")) is None:
        raise BadFile(
            "This QIIME 2 artifact holds no feature table.",
            "pass one of the type FeatureTable, such as the table.qza that DADA2 writes",
            Phrase("if it is a taxonomy, pass it beside that table with {taxonomy=}"),
        )
    return read_hdf5(io.BytesIO(content))


def _from_biom(store: Any) -> Matrix:
    """The package biom would use the indices unchecked, and close up the gaps in a lineage."""
    samples, parts = store["sample"], store["observation"]
    check_arrays(samples, parts)
    n, p = length(samples["ids"]), length(parts["ids"])
    if list(store.attrs["shape"]) != [p, n]:
        raise BadFile("its shape does not match its ids")
    ids, heads = _distinct(samples["ids"]), _distinct(parts["ids"])
    values = compressed_rows(samples["matrix"], (n, p))
    if "matrix" in parts:
        _check_same(values, compressed_rows(parts["matrix"], (p, n)).T)
    fields = {}
    for key, array in parts.get("metadata", {}).items():
        if _is_taxonomy(key):
            if len(array) != p or array.size > _MOST_RANKS * p:
                raise BadFile(f"{array.name} does not match its ids")
            fields[key] = _texts(array)
    lineages = (_lineage({key: texts[j] for key, texts in fields.items()}) for j in range(p))
    return _labelled(values, ids, heads, lineages), "columns"


def _check_same(by_sample: Any, by_part: Any) -> None:
    """BIOM stores the table twice, so damage shows even where each index is in range."""
    for axis in (0, 1):
        one, other = (copy.astype(np.float64).sum(axis) for copy in (by_sample, by_part))
        if not np.allclose(one, other, equal_nan=True):
            raise BadFile("its two copies of the table differ")


def _texts(array: Any) -> list[Any]:
    return (array.asstr("utf-8")[:] if array.dtype.kind in "OS" else array[:]).tolist()


def _distinct(ids: Any) -> list[Any]:
    if ids.ndim != 1 or len(set(texts := _texts(ids))) < len(texts):
        raise BadFile(f"{ids.name} is not a list of distinct ids")
    return texts


def _from_anndata(store: Any) -> Matrix:
    """X and its labels alone, since the layers and embeddings beside it may be far larger."""
    read = require("anndata.io", "h5ad").read_elem
    if "X" not in store:
        raise BadFile("it has no X, so copy the layer that holds the counts there")
    x, obs, var = (store[key] for key in ("X", "obs", "var"))
    check_arrays(x, obs, var)
    shape = length(_index(obs)), length(_index(var))
    declared = getattr(x, "shape", x.attrs.get("shape", x.attrs.get("h5sparse_shape")))
    if tuple(declared) != shape:
        raise BadFile("X does not match its labels")
    columns = [var[name] for name in var.attrs.get("column-order", ())]
    if any(length(column) != shape[1] for column in columns):
        raise BadFile("the columns of var differ in length")
    with warnings.catch_warnings(action="ignore"):  # about files from older versions
        ids = read(_index(obs)) if "_index" in obs.attrs else read(obs).index
        parts = read(var)
    lineages = map(_lineage, parts.to_dict("records") or [{}] * len(parts))
    return _labelled(as_table(_values(x, shape), "X").values, ids, parts.index, lineages), "rows"


def _index(frame: Any) -> Any:
    return frame[frame.attrs["_index"]] if "_index" in frame.attrs else frame


def _values(x: Any, shape: tuple[int, int]) -> Any:
    if hasattr(x, "shape"):
        return x[:]
    layout = x.attrs.get("encoding-type", x.attrs.get("h5sparse_format"))
    if layout in ("csr_matrix", "csr"):
        return compressed_rows(x, shape)
    if layout in ("csc_matrix", "csc"):
        return compressed_rows(x, shape[::-1]).T
    raise BadFile(f"X is stored as {layout}")


def _is_taxonomy(key: str) -> bool:
    return key.lower() in _LINEAGE_KEYS or key.lower() in PREFIX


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
