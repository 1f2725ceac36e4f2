"""A small table that ranks candidates."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from jaxscore._base.optional import require
from jaxscore._fits.result.display import Sheet, table_cells

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """One row for each of `names`. Index it by column, as in `comparison["stderr"]`."""

    title: str
    names: tuple[str, ...]
    columns: dict[str, np.ndarray]
    best: str
    notes: tuple[str, ...] = ()

    def __getitem__(self, column: str) -> np.ndarray:
        return self.columns[column]

    def to_frame(self) -> "pd.DataFrame":
        """The table as a DataFrame."""
        return require("pandas", "tables").DataFrame(self.columns, index=self.names)

    def __repr__(self) -> str:
        return self._sheet().text()

    def _repr_html_(self) -> str:
        return self._sheet().html()

    def _sheet(self) -> Sheet:
        cells = table_cells("", self.names, self.columns, range(len(self.names)))
        return Sheet([self.title], cells, [f"Best: {self.best}", *self.notes])
