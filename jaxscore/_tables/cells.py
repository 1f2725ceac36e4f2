"""A table that is still text, and remembers where in the file each cell was."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Line(NamedTuple):
    """A row of a text file or a sheet, numbered from 1 as an editor shows it."""

    number: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


class Label(NamedTuple):
    """The name of a row or column, which may be empty, and its place, such as "line 4"."""

    name: str
    place: str

    def __str__(self) -> str:
        return f"{self.place} ({self.name!r})" if self.name else self.place


class Cells(NamedTuple):
    text: np.ndarray
    rows: list[Label]
    columns: list[Label]

    def transposed(self) -> "Cells":
        return Cells(self.text.T, self.columns, self.rows)

    def with_rows(self, kept: Sequence[int]) -> "Cells":
        return Cells(self.text[list(kept)], [self.rows[i] for i in kept], self.columns)

    def with_columns(self, kept: Sequence[int]) -> "Cells":
        return self.transposed().with_rows(kept).transposed()

    def locate(self, text: str) -> str:
        """The first cell that holds `text`, as the subject of a message."""
        row, column = np.argwhere(self.text == text)[0]
        return f"The cell at {self.rows[row]}, {self.columns[column]}"


def names(labels: Sequence[Label]) -> list[str]:
    return [label.name for label in labels]


def trim(text: str) -> str:
    """Remove the spaces around a cell, including those of zero width."""
    return text.strip().strip("\u200b\ufeff")
