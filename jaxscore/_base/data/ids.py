"""Matching what goes beside the rows of a table to those rows, by their ids."""

import re
from os.path import commonprefix
from typing import Any

import numpy as np

from jaxscore._base.errors import BadData, Kind, Message
from jaxscore._base.messages import listing, warn

NO_PARTNER = -1


def ids_of(value: Any) -> Any:
    """The index of a pandas frame or series, or None. A list's `index` is a method."""
    index = getattr(value, "index", None)
    return None if callable(index) else index


def is_numbering(ids: Any) -> bool:
    """Whether these are only the 0, 1, 2, ... that pandas gives to rows with no ids."""
    if ids is None:
        return True
    is_unnamed = getattr(ids, "name", None) is None
    return is_unnamed and _are_numbers(ids) and np.array_equal(ids, np.arange(len(ids)))


def as_text(ids: Any) -> list[str]:
    return [str(label).strip() for label in ids]


def keys_of(ids: Any, others: Any) -> tuple[list[Any], list[Any]]:
    """Both as text. But if pandas has read one side as numbers, 007 and 7.0 are both 7 there."""
    if _are_numbers(ids) or _are_numbers(others):
        return list(map(_as_number, as_text(ids))), list(map(_as_number, as_text(others)))
    return as_text(ids), _without_shared_suffix(as_text(others), as_text(ids))


def count_shared(ids: Any, samples: Any) -> int:
    """How many of the table's ids are among `ids`, or 0 if that may be chance.

    A numbering overlaps with any small numbers, so it has to account for a whole side.
    """
    if ids is None or samples is None:
        return 0
    keys, sought = map(set, keys_of(ids, samples))
    if is_numbering(ids) and not sought <= keys:
        return 0
    if is_numbering(samples) and len(keys & sought) < min(len(ids), len(samples)):
        return 0
    return len(keys & sought)


def partners(name: str, ids: Any, samples: Any) -> np.ndarray | None:
    """For each of `samples`, its position among the `ids` of `name`, or `NO_PARTNER`.

    This is the one join by id. It gives None if the two share no ids.
    """
    if not count_shared(ids, samples):
        return None
    wanted = as_text(samples)
    if as_text(ids) == wanted:
        return np.arange(len(wanted))
    keys, sought = keys_of(ids, samples)
    first = {key: i for i, key in reversed(list(enumerate(keys)))}
    repeated = {key for i, key in enumerate(keys) if first[key] != i}
    spelling: dict[Any, str] = {}
    for key, text in zip(sought, wanted, strict=True):
        if key in repeated:
            raise BadData(
                f"{name} has several rows with the id {text!r}, so it cannot be joined to the "
                "table.",
                "keep one row for each id",
            )
        if key in first and spelling.setdefault(key, text) != text:
            raise BadData(
                f"The table's ids {spelling[key]!r} and {text!r} are one number in {name}.",
                "read its ids as text, as with pandas.read_csv(..., dtype=str)",
            )
    return np.array([first.get(key, NO_PARTNER) for key in sought], int)


def in_row_order(name: str, value: Any, samples: Any) -> Any:
    """`value` with a row for each of `samples`: by id if both have ids, and else by position."""
    ids = ids_of(value)
    if ids is None or samples is None or (is_numbering(ids) and is_numbering(samples)):
        return value
    found = partners(name, ids, samples)
    if found is not None and (found != NO_PARTNER).all():
        return value.iloc[found].set_axis(samples)
    keys, sought = keys_of(ids, samples)
    known = set(keys)
    alone = [label for label, key in zip(samples, sought, strict=True) if key not in known]
    if found is not None or len(ids) != len(samples):
        raise BadData(
            f"{len(alone)} of {len(samples)} rows of data have no partner among the ids of {name}: "
            f"{examples(alone)}.",
            f"add them to {name}",
            "drop them from data",
        )
    if len(alone) < len(samples) or not (is_numbering(ids) or is_numbering(samples)):
        warn(
            Message(
                Kind.DATA,
                f"The ids of {name} ({examples(ids)}) are not those of data "
                f"({examples(samples)}), so rows were matched by position.",
                "give both the same ids",
                f"pass {name}.to_numpy() if the order is right",
            )
        )
    return value.set_axis(samples)


def examples(ids: Any) -> str:
    return listing(map(repr, as_text(ids)), 3)


def _without_shared_suffix(samples: list[str], ids: list[str]) -> list[str]:
    """Tools name a sample after its file, as S1.bracken. It goes only if no id matches so."""
    known = set(ids)
    if len(set(samples)) < 2 or len(known) < len(ids) or not known.isdisjoint(samples):
        return samples
    suffix = commonprefix([name[::-1] for name in samples])[::-1]  # noqa: RUF071
    for gap in reversed(list(re.finditer(r"[\W_]+(?=[^\W\d_])", suffix))):
        stems = [name.removesuffix(suffix[gap.start() :]) for name in samples]
        if 2 * len(known.intersection(stems)) > len(set(stems)):
            return stems
    return samples


def _are_numbers(ids: Any) -> bool:
    return getattr(getattr(ids, "dtype", None), "kind", "O") in "iuf"


def _as_number(text: str) -> Any:
    for kind in (int, float):  # a long id would lose digits as a float
        try:
            return kind(text.replace("_", " "))  # Python alone reads 1_2 as 12
        except ValueError:
            pass
    return text
