"""Reading BIOM files, in the JSON and the HDF5 version."""

import io
import json
import re

import numpy as np

from jaxscore._data.tables import as_table
from jaxscore._support.optional import require
from jaxscore._tables.names import positions

_HDF5 = b"\x89HDF\r\n\x1a\n"
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"')


def is_biom(content: bytes) -> bool:
    return content.startswith(_HDF5) or _JSON.match(content) is not None


def read_biom(
    content: bytes, parts: list[str] | None, drop: list[str]
) -> tuple[np.ndarray, list[str], list[str]]:
    """The values, samples by parts, then the sample ids and the names of the parts."""
    biom, h5py = require("biom", "biom"), require("h5py", "biom")
    try:
        if content.startswith(_HDF5):
            with h5py.File(io.BytesIO(content)) as file:
                table = biom.Table.from_hdf5(file)
        else:
            table = biom.Table.from_json(json.loads(content))
    except Exception as error:  # biom does not validate, so damage surfaces as any error
        raise ValueError(
            f"This JSON or HDF5 file is not a readable BIOM table ({error!r}). Export it again."
        ) from error
    ids, taxa = list(map(str, table.ids("sample"))), list(map(str, table.ids("observation")))
    rows, columns = positions(ids, taxa, parts, drop)
    values = as_table(table).values[rows][:, columns].toarray()
    return values, [ids[i] for i in rows], [taxa[j] for j in columns]
