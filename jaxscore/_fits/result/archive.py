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

from jaxscore._base.errors import BadFile, TooLarge
from jaxscore._base.files import (
    MOST_BYTES,
    check_compression,
    packed_size,
    replacing,
    unpacked_size,
    what_failed,
)
from jaxscore._base.version import FORMAT_VERSION, __version__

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
_TYPES: list[tuple[str, Any]] = [
    ("names labels notes entries varying", list),
    ("parts covariate_names", list | None),
    ("method errors formula meaning scale", str),
    ("n n_used", int),
    ("n_groups iterations", int | None),
    ("ridge penalty log_likelihood log_likelihood_error", int | float | None),
]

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
        raise BadFile(f"Cannot read {path}: {error.strerror}.", "check the path") from error
    with file, blaming(path), zipfile.ZipFile(file) as archive:
        _check_size(archive, path)
        check_compression(unpacked_size(archive), packed_size(archive))
        # NumPy reads only as much as an array's shape asks for, which may skip the checksum.
        if member := archive.testzip():
            raise BadFile(f"{member} fails its checksum")
        header = json.loads(_array(archive, "header").tobytes())
        if header["format"] != FORMAT:
            raise BadFile("it is in another format")
        if header["format_version"] <= FORMAT_VERSION:
            arrays = {name: _array(archive, name) for name in dict.fromkeys(header["arrays"])}
            _check_types(header)
            _check_shapes(header, arrays)
            _check_parts(header, arrays)
            return header, arrays
    raise BadFile(
        f"{path} is in a newer format (version {header['format_version']}, from jaxscore "
        f"{header.get('jaxscore_version')}) than jaxscore {__version__} reads.",
        "upgrade jaxscore",
    )


def _check_size(archive: zipfile.ZipFile, path: str | os.PathLike[str]) -> None:
    """`write_archive` does not compress, so what it wrote passes at any size."""
    if unpacked_size(archive) > max(MOST_BYTES, os.path.getsize(path)):
        raise TooLarge(
            f"{path} unpacks to more than {MOST_BYTES:,} bytes, which is the limit for a "
            "compressed fit.",
            "load the file as it was saved",
        )


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """NumPy allocates what an array declares before it reads any of it."""
    entry, npy = archive.getinfo(f"{name}.npy"), np.lib.format
    with archive.open(entry) as member:
        is_short = npy.read_magic(member) == (1, 0)
        describe = npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0
        shape, _, dtype = describe(member)
        if math.prod(shape) * max(dtype.itemsize, 1) > entry.file_size:
            raise BadFile(f"{name} declares more values than it holds")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def _check_types(header: dict[str, Any]) -> None:
    """A wrong one would not show until the result is printed. Older versions lack some keys."""
    fields = (header.get("regression") or {}) | header
    for keys, kind in _TYPES:
        for key in set(keys.split()) & set(fields):
            if not isinstance(fields[key], kind):
                raise BadFile(f"its {key} is of the wrong type")
            if isinstance(fields[key], list) and not all(isinstance(x, str) for x in fields[key]):
                raise BadFile(f"its {key} are not all text")
    if (fields.get("log_likelihood") is None) != (fields.get("log_likelihood_error") is None):
        raise BadFile("its log-likelihood lacks its error")


def _check_shapes(header: dict[str, Any], arrays: NamedArrays) -> None:
    q = len(header["names"])
    expected: dict[str, tuple[int, ...]] = {"monte_carlo_error": (q,)}
    if regression := header.get("regression"):
        entries, n = len(regression["entries"]), len(regression["ids"])
        expected |= {
            "table": (n, header["model"]["dim"]),
            "sample_weight": (n,),
            "readout": (entries, arrays["positions"].shape[1]),
            "offset": (entries,),
            "degrees": (len(arrays["positions"]),),
        }
    for name, shape in expected.items():
        if name in arrays and arrays[name].shape != shape:
            raise BadFile(f"{name} does not match its names")
    if len(header["labels"]) != q:
        raise BadFile("its labels do not match its names")


def _check_parts(header: dict[str, Any], arrays: NamedArrays) -> None:
    """A built-in model is made from its number of parts, and may grow with the square of that."""
    model = header["model"]
    if model and model["family"]:
        sizes = [array.size for name, array in arrays.items() if name.startswith("params")]
        power = 2 if model["family"] in _WITH_A_MATRIX else 1
        if (model["dim"] - 1) ** power > sum(sizes):
            raise BadFile("its model has more parts than its parameters")


@contextmanager
def blaming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except TooLarge:
        raise
    except _DAMAGE as error:
        raise BadFile(
            f"{path} is damaged, or is not a fit saved by jaxscore ({what_failed(error)}).",
            "restore it from a copy, or fit and save again",
        ) from error
