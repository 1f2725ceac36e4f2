"""Reading arrays from HDF5, where a small file may declare huge ones, or point outside them."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from jaxscore._base.errors import BadFile
from jaxscore._base.files import MOST_BYTES, MOST_CELLS, MOST_LINES, check_size

_BEST_COMPRESSION = 1100  # deflate cannot pass 1032 to 1
_HARMLESS_BYTES = 2**24


def check_arrays(*nodes: Any) -> None:
    """Refuse what these arrays or groups declare, if it is too much or more than is stored."""
    arrays = [array for node in nodes for array in _arrays_in(node)]
    for array in arrays:
        check_size(array.size or 0, MOST_CELLS, "cells")
        check_size(_declared_bytes(array), 2 * MOST_BYTES, "bytes in one array")
        if array.external or array.is_virtual:
            raise BadFile(f"{array.name} is kept in another file")
    check_size(sum(array.size or 0 for array in arrays), 4 * MOST_CELLS, "stored numbers")
    stored = sum(array.id.get_storage_size() for array in arrays)
    if sum(map(_declared_bytes, arrays)) > max(_HARMLESS_BYTES, _BEST_COMPRESSION * stored):
        raise BadFile("it declares more values than it holds")


def length(node: Any) -> int:
    """That of a list of labels, which may be a group of codes or values with their mask."""
    lengths = [len(array) for array in _arrays_in(node) if not array.name.endswith("/categories")]
    check_size(max(lengths), MOST_LINES, "rows or columns")
    return max(lengths)


def compressed_rows(group: Any, shape: tuple[int, int]) -> sparse.csr_matrix:
    """SciPy trusts the indices of a sparse matrix, and would write out of bounds."""
    data, indices, starts = (group[key] for key in ("data", "indices", "indptr"))
    if starts.shape != (shape[0] + 1,) or indices.shape != data.shape or data.ndim != 1:
        raise BadFile(f"{group.name} does not match its labels")
    starts = starts[:].astype(np.int64)
    steps = np.diff(starts)
    if starts[0] != 0 or starts[-1] != len(data) or (steps < 0).any() or (steps > shape[1]).any():
        raise BadFile(f"the offsets in {group.name} do not match its values")
    indices = indices[:]
    if not ((indices >= 0) & (indices < shape[1])).all():
        raise BadFile(f"an index in {group.name} lies outside the table")
    return sparse.csr_matrix((data[:], indices, starts), shape)


def _arrays_in(node: Any) -> list[Any]:
    found = [node]
    if hasattr(node, "visititems"):
        node.visititems(lambda _, inner: found.append(inner))
    return [item for item in found if hasattr(item, "chunks")]


def _declared_bytes(array: Any) -> int:
    """A chunk is unpacked whole, and may be larger than its array."""
    return max(array.size or 0, math.prod(array.chunks or [0])) * array.dtype.itemsize
