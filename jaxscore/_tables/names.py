"""Looking up the parts and samples that the user names."""

from collections import Counter
from collections.abc import Iterable, Sequence

from jaxscore._support.messages import listing, unknown

Names = str | int | Iterable[str | int]


def as_names(given: Names) -> list[str]:
    """One name or several, as text: taxa are often named by numbers."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [str(given)]
    return list(map(str, given))


def find(wanted: Sequence[str], known: Sequence[str], kind: str = "part") -> list[int]:
    """The position of each wanted name, which must be there exactly once."""
    counts, position = Counter(known), {name: i for i, name in enumerate(known)}
    for name in wanted:
        if name not in position:
            raise unknown(kind, name, known)
    if repeated := [name for name, n in Counter(wanted).items() if max(n, counts[name]) > 1]:
        raise ValueError(
            f"More than one {kind} is named {listing(map(repr, repeated))}. Give each its own "
            "name, and list it once."
        )
    return [position[name] for name in wanted]


def positions(
    samples: Sequence[str], columns: Sequence[str], parts: list[str] | None, drop: list[str]
) -> tuple[list[int], list[int]]:
    """The rows and columns left by `parts` and `drop`. A name on both axes means the column."""
    dropped_columns = set(drop).intersection(columns)
    dropped_rows = set(drop) - dropped_columns
    if absent := sorted(dropped_rows.difference(samples)):
        raise unknown("name in drop=", absent[0], [*columns, *filter(None, samples)])
    kept = [name for name in (columns if parts is None else parts) if name not in dropped_columns]
    return [i for i, name in enumerate(samples) if name not in dropped_rows], find(kept, columns)
