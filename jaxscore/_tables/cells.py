"""A table on its way from text to numbers, which remembers where in the file each cell was."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

GLANCE = 100  # cells that are enough to tell what a row or column holds
COMMON_SPELLINGS = 2**12  # counts repeat, so what is found out about a spelling is cached


class Line(NamedTuple):
    """A row of a text file or a sheet, numbered from 1 as an editor shows it."""

    number: int
    cells: list[str]
    commented: bool = False

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


class Label(NamedTuple):
    """The name of a row or column, which may be empty, and its place, such as "line 4".

    `unit` and `lineage` are what the file says about it in another row or column.
    """

    name: str
    place: str
    unit: str = ""
    lineage: str = ""

    def __str__(self) -> str:
        return f"{self.place} ({self.name!r})" if self.name else self.place

    def or_placeholder(self) -> "Label":
        return self if self.name else self._replace(name=f"unnamed ({self.place})")


class Ids(NamedTuple):
    """The heading of the samples' ids, and where they are in the file, if there are any."""

    heading: str | None = None
    source: str | None = None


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

    def without_rows(self, left_out: Sequence[int]) -> "Cells":
        return self.with_rows(np.delete(np.arange(len(self.rows)), list(left_out)).tolist())

    def without_columns(self, left_out: Sequence[int]) -> "Cells":
        return self.transposed().without_rows(left_out).transposed()

    def locate(self, text: str) -> str:
        """The first cell that holds `text`, as the subject of a message."""
        row, column = np.argwhere(self.text == text)[0]
        return f"The cell at {self.rows[row]}, {self.columns[column]}"


class Amounts(NamedTuple):
    """Samples by parts, as an array or a sparse matrix.

    `limits` is None unless some cell is below detection. Such a cell's value is 0.
    """

    values: Any
    rows: list[Label]
    columns: list[Label]
    limits: np.ndarray | None = None

    def taking(self, rows: Sequence[int], columns: Sequence[int]) -> "Amounts":
        def cut(matrix: Any) -> Any:
            matrix = matrix if len(rows) == len(self.rows) else matrix[list(rows)]
            return matrix[:, list(columns)]

        limits = None if self.limits is None else cut(self.limits)
        labels = [self.rows[i] for i in rows], [self.columns[j] for j in columns]
        return Amounts(cut(self.values), *labels, limits)


def names(labels: Sequence[Label]) -> list[str]:
    return [label.name for label in labels]


@lru_cache(COMMON_SPELLINGS)  # also makes equal cells share one string
def trim(text: str) -> str:
    """Remove the spaces around a cell, including those of zero width."""
    return text.strip().strip("\u200b\ufeff")
