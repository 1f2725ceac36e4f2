"""Matching what goes beside the rows of a table to those rows, by their ids."""

from typing import Any

import numpy as np

from jaxscore._support.messages import listing, warn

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


def comparable(ids: Any, others: Any) -> tuple[list[Any], list[Any]]:
    """Both as text. But if pandas has read one side as numbers, 007 and 7.0 are both 7 there."""
    if _are_numbers(ids) or _are_numbers(others):
        return list(map(_as_number, as_text(ids))), list(map(_as_number, as_text(others)))
    return as_text(ids), as_text(others)


def partners(name: str, ids: Any, samples: Any) -> np.ndarray:
    """For each of `samples`, its position among the `ids` of `name`, or `NO_PARTNER`."""
    wanted = as_text(samples)
    if as_text(ids) == wanted:
        return np.arange(len(wanted))
    keys, sought = comparable(ids, samples)
    first = {key: i for i, key in reversed(list(enumerate(keys)))}
    repeated = {key for i, key in enumerate(keys) if first[key] != i}
    spelling: dict[Any, str] = {}
    for key, text in zip(sought, wanted, strict=True):
        if key in repeated:
            raise ValueError(
                f"{name} has several rows with the id {text!r}, so it cannot be joined to the "
                "table. Keep one row for each id."
            )
        if key in first and spelling.setdefault(key, text) != text:
            raise ValueError(
                f"The table's ids {spelling[key]!r} and {text!r} are one number in {name}. Read "
                "its ids as text, as with pandas.read_csv(..., dtype=str)."
            )
    return np.array([first.get(key, NO_PARTNER) for key in sought], int)


def in_row_order(name: str, value: Any, samples: Any) -> Any:
    """`value` with a row for each of `samples`: by id if both have ids, and else by position."""
    ids = ids_of(value)
    if ids is None or samples is None or (is_numbering(ids) and is_numbering(samples)):
        return value
    found = partners(name, ids, samples)
    alone = np.flatnonzero(found == NO_PARTNER)
    if not len(alone):
        return value.iloc[found].set_axis(samples)
    shares_none, lacks_ids = len(alone) == len(found), is_numbering(ids) or is_numbering(samples)
    if len(ids) == len(samples) and (shares_none or lacks_ids):
        if not (shares_none and lacks_ids):
            warn(
                f"The ids of {name} ({examples(ids)}) are not those of data "
                f"({examples(samples)}), so rows were matched by position. Give both the same "
                f"ids, or pass {name}.to_numpy() if the order is right."
            )
        return value.set_axis(samples)
    raise ValueError(
        f"{len(alone)} of {len(found)} rows of data have no partner among the ids of {name}: "
        f"{examples(np.asarray(samples, object)[alone])}. Add them to {name}, or drop them from "
        "data."
    )


def examples(ids: Any) -> str:
    return listing(map(repr, as_text(ids)), 3)


def _are_numbers(ids: Any) -> bool:
    return getattr(getattr(ids, "dtype", None), "kind", "O") in "iuf"


def _as_number(text: str) -> Any:
    for kind in (int, float):  # a long id would lose digits as a float
        try:
            return kind(text.replace("_", " "))  # Python alone reads 1_2 as 12
        except ValueError:
            pass
    return text
