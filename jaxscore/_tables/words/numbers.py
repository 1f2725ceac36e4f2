"""The spellings of a number, of a missing value and of a value below detection."""

import re
from decimal import Decimal
from functools import lru_cache

from jaxscore._tables.cells import COMMON_SPELLINGS

OTHER_MARK = {".": ",", ",": "."}

_MISSING = frozenset(
    [
        *["", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "-", ".", "–", "—", "--"],
        *["n.a.", "n.a", "n.m.", "not analysed", "not analyzed", "not measured", "not determined"],
    ]
)
_SPACERS = " '\u2019\xa0\u2009\u202f"
_NUMBER = {
    mark: re.compile(
        rf"[-+−]?(?=[{mark}]?\d)(\d*|[1-9]\d?\d?([{other}{_SPACERS}]\d{{3}})+)"
        rf"([{mark}]\d*)?([eE][-+]?\d{{1,3}})?(\s?%)?"
    )
    for mark, other in OTHER_MARK.items()
}
_TO_PYTHON = {
    mark: str.maketrans(mark + "−", ".-", other + _SPACERS + "%")
    for mark, other in OTHER_MARK.items()
}

_LIMIT = r"[mrl]?dl|l?lo[dqr]|lld|[rq]l|pql|l?ld|lq|det(ection)?(lim(it)?)?|limit(ofdetection)?"
# Matched without case, points or spaces: b.d.l., N.D., < LOD, not detected.
_NOT_DETECTED = re.compile(
    rf"(<=?|≤|below|under|b)({_LIMIT})|b/?d|n/?d|u?dl|lod|(not|non|un)detect(ed|able)?|<"
)
# A limit after "<" or in brackets, perhaps after a word: <0.01, ND (<0.01), <LOD (0.01).
_WITH_LIMIT = re.compile(r"(?P<word>[^\d(]*?)(<=?|≤|\uff1c|\(<?)\s?(?P<limit>[\d.,][^()]*)\)?")
_LONGEST_SPELLING = 40  # longer cells are notes, which the patterns need not search


@lru_cache(COMMON_SPELLINGS)
def is_number(text: str) -> bool:
    """Whether `text` is a number with either decimal mark."""
    return bool(_NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text))


def marks_of(text: str) -> list[str]:
    """The decimal marks with which `text` is a number."""
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]


def parse(text: str, mark: str) -> float | None:
    if not _NUMBER[mark].fullmatch(text):
        return None
    plain = text.translate(_TO_PYTHON[mark])
    return float(Decimal(plain) / 100 if text.endswith("%") else plain)


@lru_cache(COMMON_SPELLINGS)
def stated_limit(text: str) -> str | None:
    """For a value below detection, the text of its limit, or "" if it states none."""
    if text[:1].isdigit() or len(text) > _LONGEST_SPELLING:
        return None
    if _says_not_detected(text):
        return ""
    found = _WITH_LIMIT.fullmatch(text)
    if found is None or not is_number(found["limit"]):
        return None
    is_below = _says_not_detected(found["word"]) if found["word"] else text[0] != "("
    return found["limit"] if is_below else None


def _says_not_detected(text: str) -> bool:
    return bool(_NOT_DETECTED.fullmatch(re.sub(r"[\s._(-]", "", text.lower())))


def is_amount(text: str) -> bool:
    """Whether `text` is a number or a value below detection."""
    return is_number(text) or stated_limit(text) is not None


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def is_word(text: str) -> bool:
    """Whether `text` could be a name. Nd is neodymium, and ND may be an id."""
    return not is_number(text) and not is_missing(text)


def is_text(text: str) -> bool:
    """Whether `text` cannot be the value of a part."""
    return not is_amount(text) and not is_missing(text)


def is_zero_padded(text: str) -> bool:
    """Whether `text` is like 0012, as ids are and amounts are not."""
    return len(text) > 1 and text.startswith("0") and text.isdigit()
