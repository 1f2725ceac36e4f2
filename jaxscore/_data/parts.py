"""Matching a table's columns to the parts of a fit, by name."""

from jaxscore._support.messages import listing


def column_order(
    columns: tuple[str, ...] | None, parts: tuple[str, ...] | None
) -> list[int] | slice:
    """What puts `columns` in the order of `parts`. Unnamed ones go by position."""
    if columns is None or parts is None or columns == parts:
        return slice(None)
    if sorted(columns) != sorted(set(parts)):
        odd = {
            name for name in parts + columns if not parts.count(name) == columns.count(name) == 1
        }
        raise ValueError(
            f"The columns of data are not the fit's parts: {listing(map(repr, sorted(odd)))} "
            "must be in both, once each. Select or rename the columns to match fit.parts."
        )
    return [columns.index(part) for part in parts]
