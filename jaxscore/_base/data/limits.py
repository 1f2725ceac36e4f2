"""Detection limits that travel with a pandas DataFrame, in its `attrs`.

pandas passes `attrs` on to whatever is made from a frame, and ids may repeat. So the record holds
the values too, and each row is recognised by them. It is one string, which pandas can compare,
copy and save at no cost.
"""

import base64
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxscore._base.errors import BadData, Phrase

KEY = "detection_limits"


class _Record(NamedTuple):
    ids: list[str]
    parts: list[str]
    values: np.ndarray
    limits: np.ndarray


def attach_limits(frame: Any, limits: np.ndarray | None) -> None:
    """Record the limits of the zeros in `frame`, in place of any that it inherited."""
    frame.attrs.pop(KEY, None)
    if limits is None or not ((values := _values(frame)) == 0).any():
        return
    arrays = np.stack([values, np.where(values == 0, limits, np.nan)]).astype("<f8")
    encoded = base64.b64encode(arrays.tobytes()).decode()
    frame.attrs[KEY] = json.dumps([_text(frame.index), _text(frame.columns), encoded])


def limits_of(frame: Any) -> np.ndarray | None:
    """The limit of each zero in `frame` as it is now, or NaN. None if it has none to speak of."""
    if KEY not in getattr(frame, "attrs", ()) or not ((values := _values(frame)) == 0).any():
        return None
    record, ids, parts = _decode(frame.attrs[KEY]), _text(frame.index), _text(frame.columns)
    is_relabelled = set(ids).isdisjoint(record.ids) or ids == record.ids
    pairs = zip(parts, record.parts, strict=False)
    is_renamed = all(new == old or new not in record.parts for new, old in pairs)
    if is_relabelled and is_renamed and np.array_equal(values, record.values, equal_nan=True):
        return record.limits

    position = {name: j for j, name in enumerate(record.parts)}
    known = [j for j, name in enumerate(parts) if name in position]
    new_zeros = np.delete(values == 0, known, axis=1).any(axis=0)
    if new_zeros.any() and not set(record.parts) <= set(parts):
        name = str(np.delete(parts, known)[new_zeros][0])
        raise _lost(f"{name!r} is not among the parts that were read")
    recorded = [position[parts[j]] for j in known]
    limits = np.full(values.shape, np.nan)
    before = record._replace(values=record.values[:, recorded], limits=record.limits[:, recorded])
    limits[:, known] = _follow_rows(before, ids, values[:, known])
    return limits


def _follow_rows(record: _Record, ids: list[str], values: np.ndarray) -> np.ndarray:
    """Find each row by its values, or else by their proportions, with its id if that was kept."""
    for rescaled in (False, True):
        old_size, new_size = (_sizes(rows, rescaled) for rows in (record.values, values))
        old, new = _keys(record.values / old_size), _keys(values / new_size)
        relative = record.limits / old_size
        if rescaled:  # a row of zeros does not show its factor
            relative[~np.nan_to_num(record.values).any(axis=1)] = np.nan
        for old_ids, new_ids in [(record.ids, ids), ([""] * len(old), [""] * len(new))]:
            before = list(zip(old_ids, old, strict=True))
            found = _match(before, list(zip(new_ids, new, strict=True)), relative)
            if found is not None:
                return relative[found] * new_size
    raise _lost("its values were changed after it was read")


def _match(old: Sequence[object], new: Sequence[object], limits: np.ndarray) -> list[int] | None:
    """For each new key the row that had it, or None if some key is unknown."""
    first: dict[object, int] = {}
    twins = [first.setdefault(key, i) for i, key in enumerate(old)]
    if not all(key in first for key in new):
        return None
    if old == new:  # nothing moved, so twins are no matter
        return list(range(len(old)))
    found = [first[key] for key in new]
    differs = ~np.isclose(limits, limits[twins], rtol=1e-6, atol=0, equal_nan=True).all(axis=1)
    if np.isin(found, np.array(twins)[differs]).any():
        raise _lost("some rows with different limits can no longer be told apart")
    return found


def _sizes(values: np.ndarray, rescaled: bool) -> np.ndarray:
    sizes = np.nansum(np.abs(values), axis=1, keepdims=True)
    return np.where(rescaled & (sizes > 0), sizes, 1.0)


def _keys(values: np.ndarray) -> list[bytes]:
    """Single precision forgives the rounding of a division."""
    with np.errstate(over="ignore"):
        return [row.tobytes() for row in np.nan_to_num(values, nan=-1).astype(np.float32)]


def _lost(cause: str) -> ValueError:
    return BadData(
        f"The detection limits of this table no longer fit it: {cause}.",
        Phrase(
            "choose, pool and convert parts with read_table and {select_parts}, which keep them. "
            "Or remove them with table.attrs.clear(), and give your own to the fit"
        ),
    )


def _decode(text: str) -> _Record:
    try:
        ids, parts, encoded = json.loads(text)
        arrays = np.frombuffer(base64.b64decode(encoded), "<f8").reshape(2, len(ids), len(parts))
        return _Record(_text(ids), _text(parts), *arrays.copy())
    except (TypeError, ValueError):
        raise _lost("their record is damaged") from None


def _values(frame: Any) -> np.ndarray:
    return frame.to_numpy(np.float64, na_value=np.nan)


def _text(labels: Any) -> list[str]:
    return list(map(str, labels))
