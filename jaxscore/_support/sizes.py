"""The limits on the size of a file, which are checked before it is unpacked."""

import zipfile

# A table of 40000 taxa by 5000 samples is within all three, even as text.
MOST_BYTES = 2**30
MOST_LINES = 5_000_000
MOST_CELLS = 250_000_000

# zipfile puts no bound on what one step of bzip2 or LZMA unpacks.
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


class TooLarge(ValueError):
    """A file is past a limit, which does not mean that it is damaged."""


def check_size(size: int, most: int, unit: str) -> None:
    if size > most:
        raise TooLarge(
            f"The file holds more than {most:,} {unit}, which is the limit. Split it, or load it "
            "in Python with its own library and pass the table, or its batches, to the fit."
        )


def unpacked_size(archive: zipfile.ZipFile) -> int:
    """The bytes that the members declare. zipfile gives no more than that."""
    members = archive.infolist()
    if any(member.compress_type not in _BOUNDED_METHODS for member in members):
        raise zipfile.BadZipFile("it is compressed by another method than deflate")
    return sum(member.file_size for member in members)
