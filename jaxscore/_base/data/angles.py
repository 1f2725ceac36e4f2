"""Checking the angles that people record directions in, and turning two into a unit vector."""

from typing import Any

import numpy as np

from jaxscore._base.data.tables import dense
from jaxscore._base.errors import BadData, Phrase
from jaxscore._base.messages import switch

_MOST_TURNS = 2  # larger angles are codes for a missing value, such as 999
_ROUNDING = 1.001  # pi / 2 is written as 1.571
_TELLING = 3  # rows; fewer may all be small in degrees


def in_radians(angles: dict[str, Any], radians: bool | None) -> dict[str, np.ndarray]:
    """Columns of one length, from degrees unless `radians`."""
    radians = None if radians is None else switch("radians", radians)
    columns = {name: _column(name, given) for name, given in angles.items()}
    if len({len(column) for column in columns.values()}) > 1:
        lengths = " and ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise BadData(f"The numbers of rows differ: {lengths}.", "give both for each row")
    both = np.column_stack(list(columns.values()))
    is_small = len(both) >= _TELLING and np.abs(both).max() <= 2 * np.pi * _ROUNDING
    if radians is None and is_small:
        raise BadData(
            "No angle is larger than 2 pi, so they may be radians.",
            Phrase("pass {radians=True} if they are, or {radians=False} if they are degrees"),
        )
    converted = {
        name: column if radians else np.radians(column) for name, column in columns.items()
    }
    for name, column in converted.items():
        for row in np.flatnonzero(np.abs(column) > _MOST_TURNS * 2 * np.pi)[:1]:
            remedy = (
                Phrase("pass {radians=False} if it is in degrees")
                if radians
                else "correct or drop the row"
            )
            raise BadData(
                f"The {name} is {columns[name][row]:g} in {_row(angles[name], row)}, which is "
                "more than two turns.",
                remedy,
            )
    return converted


def on_sphere(angles: dict[str, np.ndarray]) -> np.ndarray:
    """Unit vectors from an angle around the third axis, and then one towards it."""
    (first, around), (second, towards) = angles.items()
    for row in np.flatnonzero(np.abs(towards) > _ROUNDING * np.pi / 2)[:1]:
        raise BadData(
            f"The {second} is {np.degrees(towards[row]):g} degrees in row {row}, but it must lie "
            "between -90 and 90.",
            f"check that it was not swapped with the {first}",
        )
    flat = np.cos(towards)
    return np.column_stack([flat * np.cos(around), flat * np.sin(around), np.sin(towards)])


def _column(name: str, given: Any) -> np.ndarray:
    try:
        column = np.atleast_1d(dense(given))
    except (TypeError, ValueError):
        raise BadData(f"The {name} must be numbers, such as decimal degrees.") from None
    if column.shape[1:] not in [(), (1,)]:
        raise BadData(f"The {name} has shape {column.shape}.", "give one column")
    for row in np.flatnonzero(~np.isfinite(column))[:1]:
        raise BadData(f"The {name} is missing or infinite in {_row(given, row)}.", "drop the row")
    return column.ravel()


def _row(given: Any, row: int | np.integer) -> str:
    label = str(given.index[row]) if hasattr(given, "iloc") else str(row)
    return f"row {row}" if label == str(row) else f"row {row} ({label!r})"
