"""The names of parts as they are printed, since a whole lineage would fill the line."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

from jaxscore._tables.words.lineages import endings, is_lineage

_WIDEST = 60  # characters of a name in a table


def short_lineages(parts: Iterable[str]) -> dict[str, str]:
    """For each part that is named by a lineage, the shortest end of it that no other part has."""
    parts = list(parts)
    ends = {name: endings(name) for name in parts if is_lineage(name)}
    counts = Counter(end for name in parts for end in {name, *ends.get(name, ())})
    return {name: next((e for e in own if counts[e] == 1), name) for name, own in ends.items()}


def short_names(parts: Iterable[str]) -> dict[str, str]:
    """Those that change. Any long name, such as a sequence, is cut if it then stays distinct."""
    short = {name: name for name in parts}
    short |= short_lineages(short)
    cuts = {name: cut(text, _WIDEST) for name, text in short.items()}
    counts = Counter(cuts.values())
    short |= {name: text for name, text in cuts.items() if counts[text] == 1}
    return {name: text for name, text in short.items() if text != name}


def cut(text: str, most: int) -> str:
    """To `most` characters, in the middle, since taxa often differ only at the end."""
    head = most // 3
    return text if len(text) <= most else f"{text[:head]}…{text[head + 1 - most :]}"


def renaming(short: Mapping[str, str]) -> Callable[[str], str]:
    """What puts these names into a text. The longest goes first, as a genus starts its species."""
    if not short:
        return str
    pattern = re.compile("|".join(map(re.escape, sorted(short, key=len, reverse=True))))
    return lambda text: pattern.sub(lambda found: short[found[0]], text)


def printable(text: str) -> str:
    """Names come from users' files, and must not move a terminal's cursor."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
