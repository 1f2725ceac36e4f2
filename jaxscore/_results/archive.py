"""The file of a saved fit: a NumPy .npz archive of plain arrays, one of which holds JSON.

Every later release must read what this one writes, so any change to the contents raises
`FORMAT_VERSION` and keeps a reader for the older versions.
"""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxscore._support.files import replacing
from jaxscore._support.version import FORMAT_VERSION, __version__

FORMAT = "jaxscore-fit"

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
        # NumPy reads only as much as an array's shape asks for, which may skip the checksum.
        if member := archive.testzip():
            raise ValueError(f"{member} fails its checksum")
        header = json.loads(_array(archive, "header").tobytes())
        if header["format"] != FORMAT:
            raise ValueError("it is in another format")
        if header["format_version"] <= FORMAT_VERSION:
            return header, {name: _array(archive, name) for name in header["arrays"]}
    raise ValueError(
        f"{path} is in a newer format (version {header['format_version']}, from jaxscore "
        f"{header.get('jaxscore_version')}) than jaxscore {__version__} reads. Upgrade jaxscore."
    )


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(f"{name}.npy") as member:
        return np.lib.format.read_array(member, allow_pickle=False)


@contextmanager
def blaming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(
            f"{path} is damaged, or is not a fit saved by jaxscore ({type(error).__name__}: "
            f"{error}). Restore it from a copy, or fit and save again."
        ) from error
