"""The result of testing a term of a regression."""

import dataclasses
import os
from typing import TYPE_CHECKING

from jaxscore._fits.result.display import Sheet, frame_cells
from jaxscore._tables.write import write_table

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TermTest:
    """Whether a term has any effect, and on which parts.

    Attributes:
        term: What was tested.
        pvalue: For the hypothesis that it has no effect on any part.
        statistic: The harmonic mean of the p-values of the scores as they are, and whitened.
        method: How the p-values were found, such as "4999 permutations of 18 rows".
        effects: By term and part: `estimate`, `stderr`, the 95% interval from `lower` to `upper`,
            `p`, `adjusted` and `q`. The chance of any false `adjusted` below 0.05 is about 0.05,
            and so is the expected share of false ones among the `q` below 0.05.
        scale: What an effect is, in a few words.
        notes: What the effects are relative to, and any cautions.
    """

    term: str
    pvalue: float
    statistic: float
    method: str
    effects: "pd.DataFrame"
    scale: str
    notes: tuple[str, ...]
    _parts: tuple[str, ...] | None = None

    def to_frame(self) -> "pd.DataFrame":
        """A copy of `effects`."""
        return self.effects.copy()

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write `effects` for a spreadsheet: .csv, .tsv or .xlsx. No name becomes a formula."""
        write_table(self.effects.reset_index(), path)

    def __repr__(self) -> str:
        return self._sheet().text()

    def _repr_html_(self) -> str:
        return self._sheet().html()

    def _sheet(self) -> Sheet:
        above = [f"Test of {self.term}: p = {self.pvalue:.3g}, by {self.method}"]
        return Sheet(
            above, frame_cells(self.effects), list(self.notes), labels=2, parts=self._parts
        )
