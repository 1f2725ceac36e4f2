"""Refusing the descriptions and totals that would pass for parts or samples."""

import numpy as np

from jaxscore._support.messages import listing
from jaxscore._tables import vocabulary
from jaxscore._tables.cells import Cells, names
from jaxscore._tables.numbers import is_number, is_word, is_zero_padded

_GLANCE = 100  # cells that are enough to tell what a column holds


def check_parts(cells: Cells, drop: list[str]) -> None:
    suspects = {
        column.name: reason
        for column, text in zip(cells.columns, cells.text.T, strict=True)
        if (reason := _why_not_a_part(column.name, text[:_GLANCE]))
    }
    if suspects:
        found = listing((f"{name!r} ({reason})" for name, reason in suspects.items()), 12)
        raise ValueError(
            f"These do not look like parts: {found}. Leave them out with "
            f"drop={[*drop, *suspects]!r}, adding any others that describe the samples, or name "
            "the parts with parts=. To use a column as the ids, name it with index=."
        )


def _why_not_a_part(name: str, text: np.ndarray) -> str | None:
    if sum(map(is_word, text)) > sum(map(is_number, text)):
        return f"holds text such as {next(filter(is_word, text))!r}"
    if vocabulary.names_descriptor(name):
        return "by its name"
    if any(map(is_zero_padded, text)):
        return "has leading zeros"
    counts_up = (list(text) == [str(i + start) for i in range(len(text))] for start in (0, 1))
    return "numbers the rows" if len(text) > 3 and any(counts_up) else None


def check_samples(cells: Cells, drop: list[str]) -> None:
    suspects = [
        row
        for row, text in zip(cells.rows, cells.text, strict=True)
        if vocabulary.names_total(row.name)
        or vocabulary.names_ids(row.name)
        or (row.name and len(text) > 1 and all(map(is_word, text)))
    ]
    if suspects:
        raise ValueError(
            f"These look like totals or descriptions, not samples: {listing(suspects)}. Leave them "
            f"out with drop={[*drop, *names(suspects)]!r}, or rename them if they are samples."
        )


def check_no_totals(cells: Cells, values: np.ndarray, parts_named: bool) -> None:
    """Catch by its values a total whose name, in another language or absent, did not show it."""
    if (i := _sum_of_others(values)) is not None:
        row = cells.rows[i]
        remedy = f"Add {row.name!r} to drop=" if row.name else "Delete it"
        raise ValueError(
            f"The values on {row} are the sums of all other samples. {remedy}, or move it among "
            "the others if it is a sample."
        )
    if not parts_named and (j := _sum_of_others(values.T)) is not None:
        raise ValueError(
            f"The values in {cells.columns[j]} are the sums of all other parts. Add "
            f"{cells.columns[j].name!r} to drop=, or name the parts with parts=."
        )


def _sum_of_others(values: np.ndarray) -> int | None:
    """The first or last row if it is the total, in a table too large for that to be chance."""
    if len(values) < 3 or np.count_nonzero(values) < 9:
        return None
    half = np.nansum(values, axis=0) / 2
    return next((i for i in (-1, 0) if np.allclose(values[i], half, rtol=1e-4, atol=0)), None)
