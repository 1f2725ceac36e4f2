"""From the bytes of a text file to its characters."""

import codecs
import re

from jaxscore._base.errors import BadArgument, BadFile, Phrase

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}

# Nearly any bytes decode as Windows-1252. These are the traces that another code page leaves.
_NOT_WESTERN = re.compile(
    r"""
    [^\x00-\x7fÀ-ÏÑ-ÖØ-Üß-ïñ-öø-üœ\xa0°µ±×€–—\u2019“”]  # a sign that is rare in names
    | [^\x00-\x7f]{3}                                   # a run of accents: another alphabet
    | (?<![A-Za-z])[À-ü]{2}(?![A-Za-z])                 # a word of accents: a two-byte character
    | [a-z][À-ÖØ-Ü] | [A-Za-z][–—“”][a-z]               # a capital or a dash inside a word
    """,
    re.VERBOSE,
)


def decode(content: bytes, encoding: str | None) -> str:
    """Decode by the byte-order mark, else by `encoding`, else by the evident reading."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content)
    try:
        text = content.decode(encoding) if encoding else _utf8_or_western(content)
    except LookupError:
        raise BadArgument(
            Phrase("Unknown {encoding=}.", encoding=encoding), "use a name such as 'cp1250'"
        ) from None
    except UnicodeDecodeError as error:
        remedy = "export the file again" if marked else Phrase("pass the right {encoding=}")
        raise BadFile(f"Byte {error.start + 1} is not valid {encoding}.", remedy) from None
    if "\0" in text:
        raise BadFile(
            "This is not a text, xlsx or BIOM file, nor qza, h5ad or Parquet.", "save it as CSV"
        )
    return text.removeprefix("\ufeff")


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and separators have a zero byte each, all on the same side."""
    for side, name in enumerate(["utf-16-be", "utf-16-le"]):
        if content[side::2].count(0) > len(content) / 4 > content[1 - side :: 2].count(0):
            return name
    return None


def _utf8_or_western(content: bytes) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    odd = _NOT_WESTERN.search(text)
    if odd is None or "\0" in text:
        return text
    line = len(content[: odd.start() + 1].splitlines())
    raise BadFile(
        f"The file is not UTF-8, and its code page is unclear: line {line} would have "
        f"{odd.group()!r} in Windows-1252.",
        "save it as UTF-8",
        Phrase(
            "pass {encoding=}, such as 'cp1252' (Western), 'cp1250' (Central European), 'cp1251' "
            "(Cyrillic), 'gbk' or 'mac_roman'"
        ),
    )
