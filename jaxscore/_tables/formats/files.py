"""Opening a file, and telling its format by its content."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Literal

from jaxscore._support.sizes import MOST_BYTES, TooLarge, check_size, unpacked_size

Format = Literal["text", "json", "hdf5", "parquet", "xlsx", "qza"]

_GZIP, _ZIP, _XLS = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_HDF5, _PARQUET = b"\x89HDF\r\n\x1a\n", re.compile(rb"PAR1[\x00-\x08\x0e-\x1f]")
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"')
_QIIME_MEMBER = re.compile(r"[^/]+/metadata\.yaml")
_CHUNK = 2**20

UNREADABLE_ZIP = (
    "This is a zip archive but not a readable xlsx workbook or QIIME 2 artifact ({}). Unpack it, "
    "or save the table again as xlsx or CSV."
)


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """The content of a file, unpacked if it is gzipped. It can be read from any position."""
    try:
        with path.open("rb") as file:
            yield _unpacked(file if file.seekable() else io.BytesIO(whole(file)), path)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def whole(file: BinaryIO) -> bytes:
    return b"".join(_chunks(file))


def format_of(file: BinaryIO, path: Path) -> Format:
    start = _start(file)
    if start.startswith(_XLS):
        raise ValueError(f"{path} is an xls or encrypted workbook. Save it as plain xlsx or CSV.")
    if start.startswith(_ZIP):
        with damage_as(UNREADABLE_ZIP), zipfile.ZipFile(file) as archive:
            check_size(unpacked_size(archive), MOST_BYTES, "bytes when unpacked")
            return "qza" if any(map(_QIIME_MEMBER.fullmatch, archive.namelist())) else "xlsx"
    if start.startswith(_HDF5):
        return "hdf5"
    if _PARQUET.match(start):
        return "parquet"
    return "json" if _JSON.match(start) else "text"


@contextmanager
def damage_as(message: str) -> Iterator[None]:
    """Other packages' readers do not validate, so damage surfaces as any error."""
    try:
        yield
    except (TooLarge, MemoryError, ImportError):
        raise
    except Exception as error:
        raise ValueError(message.format(f"{type(error).__name__}: {error}")) from error


def _unpacked(file: BinaryIO, path: Path) -> BinaryIO:
    if not _start(file).startswith(_GZIP):
        return file
    try:
        with gzip.GzipFile(fileobj=file) as stream:
            for _ in _chunks(stream):  # nothing is kept until the size is known
                pass
            stream.seek(0)
            return io.BytesIO(stream.read())
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{path} is a damaged gzip file ({error}). Copy it again.") from error


def _chunks(file: BinaryIO | gzip.GzipFile) -> Iterator[bytes]:
    size = 0
    while chunk := file.read(_CHUNK):
        size += len(chunk)
        check_size(size, MOST_BYTES, "bytes when unpacked")
        yield chunk


def _start(file: BinaryIO) -> bytes:
    start = file.read(_CHUNK)
    file.seek(0)
    return start
