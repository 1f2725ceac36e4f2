"""The checks of a table's cells and of what goes beside its rows, which every call shares."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxscore._base.data.tables import as_table, dense
from jaxscore._base.errors import BadArgument, BadData, Phrase
from jaxscore._base.messages import listing

# From a row, and a part if one cell is at fault, to its name in a message.
Place = Callable[..., str]

_LENGTH_TOLERANCE = 0.01  # directions are often published to two or three digits
_FULL_TURN = 360
_FEW_NEGATIVES = 0.2  # of the cells; log-ratios and directions have about half


def by_position(row: int, part: int | None = None) -> str:
    return f"row {row}" if part is None else f"row {row}, part {part}"


def normalised_columns(rows: np.ndarray, on_sphere: bool, place: Place) -> np.ndarray:
    """The rows as proportions or unit vectors, one a column: NumPy reduces short rows slowly."""

    def first(bad: np.ndarray) -> list[tuple[str, float]]:
        """The place and the value of the first cell, or row, that is `bad`."""
        found = np.argwhere(bad.T)[:1].tolist() if bad.any() else []
        return [(place(i, *part), rows[i, part[0]] if part else size[i]) for i, *part in found]

    columns = np.ascontiguousarray(rows.T)
    with np.errstate(all="ignore"):
        size = np.sqrt((columns**2).sum(axis=0)) if on_sphere else columns.sum(axis=0)
    if not np.isfinite(size).all():
        for at, x in first(~np.isfinite(columns)):
            raise BadData(
                f"data is {'missing (NaN)' if np.isnan(x) else 'not finite'} in {at}.",
                "drop the row or fill in the value; write 0 only if the part was absent",
            )
        for at, _ in first(~np.isfinite(size)):
            raise BadData(f"The total of {at} overflows.", "rescale the row")
    if on_sphere:
        for at, x in first(np.abs(size - 1) > _LENGTH_TOLERANCE):
            raise BadData(
                f"Data on the sphere must be unit vectors, but {at} has length {x:g}.",
                _how_to_get_unit_vectors(rows),
            )
        return columns / size
    for at, x in first(columns < 0):
        raise BadData(f"data is negative ({x:g}) in {at}.", _what_a_negative_may_be(rows))
    for at, _ in first(size == 0):
        raise BadData(f"data is all zero in {at}: it has no composition.", "drop it")
    return columns / size


def _how_to_get_unit_vectors(rows: np.ndarray) -> Phrase:
    """Angles divided by their length pass every check, and give a wrong fit."""
    convert = Phrase(
        "convert them with {directional.from_latitude_longitude}, "
        "{directional.from_declination_inclination} or {directional.from_angle}"
    )
    largest = np.abs(rows).max(axis=0)
    if len(largest) <= 2 and largest.max() <= _FULL_TURN:
        return Phrase(
            "these look like angles: {}. Only coordinates may be scaled to length 1", convert
        )
    return Phrase(
        "if the columns hold angles, {}. If they are coordinates, divide each row by its length, "
        "and drop rows of zeros",
        convert,
    )


def _what_a_negative_may_be(rows: np.ndarray) -> Phrase:
    limits = Phrase(
        "it marks a value below that detection limit, read the file with {negatives='limits'}"
    )
    if (rows < 0).mean() < _FEW_NEGATIVES:
        return Phrase(
            "if {}. If it marks a missing value, empty the cell. Do not give log-ratios", limits
        )
    return Phrase(
        "give counts, percentages or proportions, not log-ratios; for directions, declare the "
        'model with {on="sphere"}. If {}',
        limits,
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
        raise BadArgument(
            f"{name} must be an array of numbers, one row a sample.",
            "encode categories as 0/1 columns, for instance with pandas.get_dummies",
        ) from None
    if array.ndim == 0 or (name == "sample_weight" and array.ndim > 1):
        raise BadData(f"{name} has shape {array.shape}.", "give one entry for each row of data")
    return array


def check_sample_weight(sample_weight: np.ndarray, place: Place) -> None:
    for row in np.flatnonzero(~(np.isfinite(sample_weight) & (sample_weight >= 0)))[:1]:
        raise BadData(
            f"sample_weight is {sample_weight[row]:g} in {place(row)}. Weights must be finite "
            "and not negative."
        )


def check_covariates(covariates: np.ndarray, place: Place) -> None:
    rows = np.unique(np.argwhere(~np.isfinite(covariates))[:, 0])
    if len(rows):
        raise BadData(
            f"covariates are missing or not finite in {listing(map(place, rows), 3)}.",
            "fill in the values, or drop those rows from both data and covariates",
        )


def check_length(name: str, value: Any, n: int) -> None:
    if value is not None and len(value) != n:
        raise wrong_length(name, value)


def wrong_length(name: str, value: Any) -> ValueError:
    return BadData(
        f"{name} has {len(value)} rows, which is not the number of rows in data.",
        "give one for each",
    )


def absent_parts(names: str) -> ValueError:
    return BadData(
        Phrase(
            "Absent (zero) in every row: {}. The data say nothing about such a part: drop its "
            "column, or pool it with {select_parts}.",
            names,
        )
    )
