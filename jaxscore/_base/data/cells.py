"""The checks of a table's cells and of what goes beside its rows, which every call shares."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxscore._base.data.tables import as_table, dense
from jaxscore._support.messages import listing

# From a row, and a part if one cell is at fault, to its name in a message.
Place = Callable[..., str]

_LENGTH_TOLERANCE = 0.01  # directions are often published to two or three digits
_FULL_TURN = 360
_FEW_NEGATIVES = 0.2  # of the cells; log-ratios and directions have about half


def by_position(row: int, part: int | None = None) -> str:
    return f"row {row}" if part is None else f"row {row}, part {part}"


def normalised_columns(rows: np.ndarray, on_sphere: bool, place: Place) -> np.ndarray:
    """The rows as proportions or unit vectors, one a column: NumPy reduces short rows slowly."""

    def refuse(bad: np.ndarray, say: Callable[..., str]) -> None:
        for row, *part in np.argwhere(bad.T)[:1].tolist() if bad.any() else ():
            raise ValueError(say(place(row, *part), rows[row, part[0]] if part else size[row]))

    columns = np.ascontiguousarray(rows.T)
    with np.errstate(all="ignore"):
        size = np.sqrt((columns**2).sum(axis=0)) if on_sphere else columns.sum(axis=0)
    if not np.isfinite(size).all():
        refuse(
            ~np.isfinite(columns),
            lambda at, x: (
                f"data is {'missing (NaN)' if np.isnan(x) else 'not finite'} in {at}. "
                "Drop the row or fill in the value; write 0 only if the part was absent."
            ),
        )
        refuse(~np.isfinite(size), lambda at, _: f"The total of {at} overflows. Rescale the row.")
    if on_sphere:
        refuse(
            np.abs(size - 1) > _LENGTH_TOLERANCE,
            lambda at, x: (
                f"Data on the sphere must be unit vectors, but {at} has length {x:g}. "
                + _how_to_get_unit_vectors(rows)
            ),
        )
    else:
        refuse(
            columns < 0,
            lambda at, x: f"data is negative ({x:g}) in {at}. " + _what_a_negative_may_be(rows),
        )
        refuse(
            size == 0, lambda at, _: f"data is all zero in {at}: it has no composition. Drop it."
        )
    return columns / size


def _how_to_get_unit_vectors(rows: np.ndarray) -> str:
    """Angles divided by their length pass every check, and give a wrong fit."""
    convert = (
        "convert them with directional.from_latitude_longitude, "
        "directional.from_declination_inclination or directional.from_angle"
    )
    largest = np.abs(rows).max(axis=0)
    if len(largest) <= 2 and largest.max() <= _FULL_TURN:
        return f"These look like angles: {convert}. Only coordinates may be scaled to length 1."
    return (
        f"If the columns hold angles, {convert}. If they are coordinates, divide each row by its "
        "length, and drop rows of zeros."
    )


def _what_a_negative_may_be(rows: np.ndarray) -> str:
    limits = "If it marks a value below that detection limit, read the file with negatives='limits'"
    if (rows < 0).mean() < _FEW_NEGATIVES:
        return f"{limits}. If it marks a missing value, empty the cell. Do not give log-ratios."
    return (
        "Give counts, percentages or proportions, not log-ratios; for directions, declare the "
        f'model with on="sphere". {limits}.'
    )


def per_row_numbers(name: str, value: Any) -> Any:
    """`sample_weight` or `covariates` as an array with one entry a row."""
    if value is None or isinstance(value, np.memmap):
        return value
    if hasattr(value, "columns"):
        return as_table(value, name).values
    try:
        array = dense(value)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be an array of numbers, one row a sample. Encode categories as 0/1 "
            "columns, for instance with pandas.get_dummies."
        ) from None
    if array.ndim == 0 or (name == "sample_weight" and array.ndim > 1):
        raise ValueError(f"{name} has shape {array.shape}. Give one entry for each row of data.")
    return array


def check_sample_weight(sample_weight: np.ndarray, place: Place) -> None:
    for row in np.flatnonzero(~(np.isfinite(sample_weight) & (sample_weight >= 0)))[:1]:
        raise ValueError(
            f"sample_weight is {sample_weight[row]:g} in {place(row)}. "
            "Weights must be finite and not negative."
        )


def check_covariates(covariates: np.ndarray, place: Place) -> None:
    rows = np.unique(np.argwhere(~np.isfinite(covariates))[:, 0])
    if len(rows):
        raise ValueError(
            f"covariates are missing or not finite in {listing(map(place, rows), 3)}. "
            "Fill in the values, or drop those rows from both data and covariates."
        )


def check_length(name: str, value: Any, n: int) -> None:
    if value is not None and len(value) != n:
        raise wrong_length(name, value)


def wrong_length(name: str, value: Any) -> ValueError:
    return ValueError(
        f"{name} has {len(value)} rows, which is not the number of rows in data. Give one for each."
    )


def absent_parts(names: str) -> ValueError:
    return ValueError(
        f"Absent (zero) in every row: {names}. The data say nothing about such a part: drop its "
        "column, or pool it with select_parts."
    )
