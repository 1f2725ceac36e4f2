"""The file of a saved fit: a NumPy .npz archive of plain arrays, one of which holds JSON.

Every later release must read what this one writes, so any change to the contents raises
`FORMAT_VERSION` and keeps a reader for the older versions.
"""

import json
import math
import os
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxscore._base.version import FORMAT_VERSION, __version__
from jaxscore._support.files import replacing
from jaxscore._support.sizes import MOST_BYTES, TooLarge, unpacked_size

FORMAT = "jaxscore-fit"

_WITH_A_MATRIX = (
    "ppi",
    "aitchison",
    "logistic_normal",
    "power",
    "centred_normal",
    "log_abundances",
    "bingham",
    "fisher_bingham",
)
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    TypeError,
    ValueError,
    OSError,
    RuntimeError,
    AttributeError,
    ArithmeticError,
    MemoryError,
    SyntaxError,
    struct.error,
    tokenize.TokenError,
)

NamedArrays = dict[str, np.ndarray]


def write_archive(
    header: dict[str, Any], arrays: NamedArrays, path: str | os.PathLike[str]
) -> None:
    stamp = {"format": FORMAT, "format_version": FORMAT_VERSION, "jaxscore_version": __version__}
    header = stamp | header | {"arrays": list(arrays)}
    text = json.dumps(header, allow_nan=False, default=lambda number: number.item())
    plain: dict[str, Any] = {name: np.asarray(a, "<f8", order="C") for name, a in arrays.items()}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **plain)


def read_archive(path: str | os.PathLike[str]) -> tuple[dict[str, Any], NamedArrays]:
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    with file, blaming(path), zipfile.ZipFile(file) as archive:
        _check_size(archive, path)
        # NumPy reads only as much as an array's shape asks for, which may skip the checksum.
        if member := archive.testzip():
            raise ValueError(f"{member} fails its checksum")
        header = json.loads(_array(archive, "header").tobytes())
        if header["format"] != FORMAT:
            raise ValueError("it is in another format")
        if header["format_version"] <= FORMAT_VERSION:
            arrays = {name: _array(archive, name) for name in dict.fromkeys(header["arrays"])}
            _check_parts(header, arrays)
            return header, arrays
    raise ValueError(
        f"{path} is in a newer format (version {header['format_version']}, from jaxscore "
        f"{header.get('jaxscore_version')}) than jaxscore {__version__} reads. Upgrade jaxscore."
    )


def _check_size(archive: zipfile.ZipFile, path: str | os.PathLike[str]) -> None:
    """`write_archive` does not compress, so what it wrote passes at any size."""
    if unpacked_size(archive) > max(MOST_BYTES, os.path.getsize(path)):
        raise TooLarge(
            f"{path} unpacks to more than {MOST_BYTES:,} bytes, which is the limit for a "
            "compressed fit. Load the file as it was saved."
        )


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """NumPy allocates what an array declares before it reads any of it."""
    entry, npy = archive.getinfo(f"{name}.npy"), np.lib.format
    with archive.open(entry) as member:
        is_short = npy.read_magic(member) == (1, 0)
        describe = npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0
        shape, _, dtype = describe(member)
        if math.prod(shape) * max(dtype.itemsize, 1) > entry.file_size:
            raise ValueError(f"{name} declares more values than it holds")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def _check_parts(header: dict[str, Any], arrays: NamedArrays) -> None:
    """A built-in model is made from its number of parts, and may grow with the square of that."""
    model = header["model"]
    if model and model["family"]:
        sizes = [array.size for name, array in arrays.items() if name.startswith("params")]
        power = 2 if model["family"] in _WITH_A_MATRIX else 1
        if (model["dim"] - 1) ** power > sum(sizes):
            raise ValueError("its model has more parts than its parameters")


@contextmanager
def blaming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except TooLarge:
        raise
    except _DAMAGE as error:
        raise ValueError(
            f"{path} is damaged, or is not a fit saved by jaxscore ({type(error).__name__}: "
            f"{error}). Restore it from a copy, or fit and save again."
        ) from error
