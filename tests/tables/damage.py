"""Sound files of each format, and seeded ways to damage them."""

import io
import json
import zipfile

import anndata
import biom
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from tests.tables.examples import COUNTS, GENERA, LINEAGES

ODD_NUMBERS = [-1, 0, 1, 7, 10**6, 2 * 10**9]
ODD_VALUES = [*ODD_NUMBERS, 1e300, 0.5, None, True, "", "x", [], [[]], [10**9], {}, {"x": 1}]


def pick(random, choices):
    return choices[random.integers(len(choices))]


def biom_table():
    taxonomy = [{"taxonomy": lineage.split(";")} for lineage in LINEAGES]
    return biom.Table(COUNTS.T.to_numpy(), GENERA, COUNTS.index, taxonomy)


def biom_file(table=None):
    with h5py.File(content := io.BytesIO(), "w") as file:
        (biom_table() if table is None else table).to_hdf5(file, "test")
    return content.getvalue()


def h5ad_file(kind=sparse.csr_matrix):
    parts = pd.DataFrame({"taxonomy": LINEAGES, "kind": pd.Categorical(list("aabbcc"))}, GENERA)
    with h5py.File(content := io.BytesIO(), "w") as file:
        for key, value in {"X": kind(COUNTS.to_numpy()), "obs": COUNTS[[]], "var": parts}.items():
            anndata.io.write_elem(file, key, value)
    return content.getvalue()


def artifact(name, data):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("1234/metadata.yaml", "uuid: 1234\n")
        archive.writestr(f"1234/data/{name}", data)
    return content.getvalue()


def with_bytes_changed(content, random):
    damaged = bytearray(content)
    if random.random() < 0.1:
        return bytes(damaged[: random.integers(len(damaged))])
    for place in random.choice(np.flatnonzero(damaged), random.integers(1, 4)):
        damaged[place] = random.integers(256)
    return bytes(damaged)


def with_an_array_changed(content, random):
    """Still sound HDF5, in which one array has a wrong entry or shape, or is gone."""
    with h5py.File(damaged := io.BytesIO(content), "r+") as file:
        file.visit((names := []).append)
        name = pick(random, [name for name in names if isinstance(file[name], h5py.Dataset)])
        values, dtype, attrs = file[name][()], file[name].dtype, dict(file[name].attrs)
        del file[name]
        change = random.integers(4)
        if change == 0:
            shape = (pick(random, [10**4, 4 * 10**6, 2 * 10**8]), *values.shape[1:])
            file.create_dataset(name, shape, dtype, chunks=True).attrs.update(attrs)
        elif change < 3:
            values = _changed(values, random)
            dtype = dtype if values.dtype == object else None
            file.create_dataset(name, data=values, dtype=dtype).attrs.update(attrs)
    return damaged.getvalue()


def with_a_field_changed(tree, random):
    """JSON with one value, at any depth, replaced or removed."""
    node = tree = json.loads(json.dumps(tree))
    while True:
        key = pick(random, list(node) if isinstance(node, dict) else range(len(node)))
        if not (isinstance(node[key], dict | list) and node[key] and random.random() < 0.8):
            break
        node = node[key]
    if random.random() < 0.15:
        del node[key]
    else:
        node[key] = pick(random, ODD_VALUES)
    return json.dumps(tree).encode()


def with_a_member_changed(content, random):
    """A saved result whose checksums are right, though its header or one array is not."""
    arrays = dict(np.load(io.BytesIO(content)))
    name = "header" if random.random() < 0.6 else pick(random, sorted(set(arrays) - {"header"}))
    if name == "header":
        header = with_a_field_changed(json.loads(arrays[name].tobytes()), random)
        arrays[name] = np.frombuffer(header, np.uint8)
    else:
        arrays[name] = _changed(arrays[name], random)
    np.savez(damaged := io.BytesIO(), **arrays)
    return damaged.getvalue()


def _changed(values, random):
    values = np.atleast_1d(values)
    if values.dtype.kind not in "iuf" or not values.size or random.random() < 0.5:
        return pick(random, [values[:-1], values[:0], values[None], np.concatenate([values] * 2)])
    values = values.astype(np.result_type(values, np.int32))
    values.flat[random.integers(values.size)] = pick(random, ODD_NUMBERS)
    return values
