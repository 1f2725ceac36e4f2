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

from jaxscore._base.errors import BadFile, TooLarge
from jaxscore._base.files import (
    MOST_BYTES,
    check_compression,
    check_size,
    packed_size,
    unpacked_size,
    what_failed,
)

Format = Literal["text", "json", "hdf5", "parquet", "xlsx", "qza"]

_GZIP, _ZIP, _XLS = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_HDF5, _PARQUET = b"\x89HDF\r\n\x1a\n", re.compile(rb"PAR1[\x00-\x08\x0e-\x1f]")
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"')
_QIIME_MEMBER = re.compile(r"[^/]+/metadata\.yaml")
_CHUNK = 2**20

UNREADABLE_ZIP = (
    "This is a zip archive but not a readable xlsx workbook or QIIME 2 artifact",
    "unpack it",
    "save the table again as xlsx or CSV",
)


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """The content of a file, unpacked if it is gzipped. It can be read from any position."""
    try:
        with path.open("rb") as file:
            yield _unpacked(file if file.seekable() else io.BytesIO(whole(file)), path)
    except OSError as error:
        raise BadFile(f"Cannot read {path}: {error.strerror}.", "check the path") from error


def whole(file: BinaryIO) -> bytes:
    return b"".join(_chunks(file))


def format_of(file: BinaryIO, path: Path) -> Format:
    start = _start(file)
    if start.startswith(_XLS):
        raise BadFile(f"{path} is an xls or encrypted workbook.", "save it as plain xlsx or CSV")
    if start.startswith(_ZIP):
        with damage_as(*UNREADABLE_ZIP), zipfile.ZipFile(file) as archive:
            check_size(unpacked_size(archive), MOST_BYTES, "bytes when unpacked")
            check_compression(unpacked_size(archive), packed_size(archive))
            return "qza" if any(map(_QIIME_MEMBER.fullmatch, archive.namelist())) else "xlsx"
    if start.startswith(_HDF5):
        return "hdf5"
    if _PARQUET.match(start):
        return "parquet"
    return "json" if _JSON.match(start) else "text"


def payload(file: BinaryIO, name: str) -> bytes | None:
    """The data of a QIIME 2 artifact, if they are in a file of this name."""
    with damage_as(*UNREADABLE_ZIP), zipfile.ZipFile(file) as archive:
        members = [path for path in archive.namelist() if path.split("/")[1:] == ["data", name]]
        return archive.read(members[0]) if members else None


@contextmanager
def damage_as(cause: str, *remedies: str) -> Iterator[None]:
    """Other packages' readers do not validate, so damage surfaces as any error."""
    try:
        yield
    except (TooLarge, MemoryError, ImportError):
        raise
    except Exception as error:
        raise BadFile(f"{cause} ({what_failed(error)}).", *remedies) from error


def _unpacked(file: BinaryIO, path: Path) -> BinaryIO:
    if not _start(file).startswith(_GZIP):
        return file
    try:
        with gzip.GzipFile(fileobj=file) as stream:
            for _ in _chunks(stream):  # nothing is kept until the size is known
                check_compression(stream.tell(), file.tell())
            stream.seek(0)
            return io.BytesIO(stream.read())
    except (OSError, EOFError, zlib.error) as error:
        raise BadFile(f"{path} is a damaged gzip file ({error}).", "copy it again") from error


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
