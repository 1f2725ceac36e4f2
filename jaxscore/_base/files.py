"""Writing a file whole or not at all, and the limits on the size of one that is read."""

import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxscore._base.errors import BadFile, Refusal, TooLarge


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it onto `path` on success."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise BadFile(f"Cannot write {path}: its folder does not exist.", "create it first")
    if target.exists() and not target.is_file():
        raise BadFile(f"Cannot write {path}: it is a folder or a device.", "name a file")
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


# A table of 40000 taxa by 5000 samples is within all three, even as text.
MOST_BYTES = 2**30
MOST_LINES = 5_000_000
MOST_CELLS = 250_000_000

_HARMLESS_CELLS, _HARMLESS_BYTES = 2_000_000, 2**24  # a second's work, whatever they hold
_EMPTIEST = 200  # cells for each one that is filled
_BEST_COMPRESSION = 500  # deflate's limit is 1032

# zipfile puts no bound on what one step of bzip2 or LZMA unpacks.
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def check_size(size: int, most: int, unit: str) -> None:
    if size > most:
        raise TooLarge(
            f"The file holds more than {most:,} {unit}, which is the limit.",
            "split it, or load it in Python with its own library and pass the table, or its "
            "batches, to the fit",
        )


def check_filled(filled: int, cells: int, *remedies: str) -> None:
    """A few cells that lie far apart would take as much memory as the full table between them."""
    if cells > max(_HARMLESS_CELLS, _EMPTIEST * filled):
        raise TooLarge(
            f"The table spans {cells:,} cells or more, and only {filled:,} of those hold anything.",
            *remedies,
        )


def check_compression(unpacked: int, packed: int) -> None:
    """Real numbers and names do not pack this well, so it need not be unpacked to be refused."""
    if unpacked > max(_HARMLESS_BYTES, _BEST_COMPRESSION * packed):
        raise TooLarge(
            f"The file unpacks to over {_BEST_COMPRESSION} times its size, so it holds next to "
            "nothing.",
            "check that it is the right file",
            "store it without compression",
        )


def what_failed(error: Exception) -> str:
    """For the brackets of a message about a damaged file."""
    return str(error) if isinstance(error, Refusal) else f"{type(error).__name__}: {error}"


def packed_size(archive: zipfile.ZipFile) -> int:
    return sum(member.compress_size for member in archive.infolist())


def unpacked_size(archive: zipfile.ZipFile) -> int:
    """The bytes that the members declare. zipfile gives no more than that."""
    members = archive.infolist()
    if any(member.compress_type not in _BOUNDED_METHODS for member in members):
        raise zipfile.BadZipFile("it is compressed by another method than deflate")
    return sum(member.file_size for member in members)
