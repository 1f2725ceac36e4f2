"""The result of a fit: its record, with its tables and files."""

import dataclasses
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jaxscore._base.optional import require
from jaxscore._core.declare.model import Model
from jaxscore._fits.result import storage, summary
from jaxscore._fits.result.archive import write_archive
from jaxscore._fits.result.display import Sheet
from jaxscore._fits.result.edges import edge_table
from jaxscore._fits.result.record import Record
from jaxscore._matching.inference.contrasts import estimate_columns
from jaxscore._montecarlo.likelihood.fitted import Fitted
from jaxscore._results.density import DensityMethods
from jaxscore._results.graphml import is_graphml, write_graphml
from jaxscore._results.inference import InferenceMethods
from jaxscore._tables.write import write_table

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SHOWN = 80


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(InferenceMethods, DensityMethods):
    __doc__ = Record.__doc__

    def summary(self, max_rows: int | None = None) -> str:
        """The settings, the rows used, a table of estimates and any notes, as text."""
        return self._sheet(max_rows).text()

    def to_frame(self) -> "pd.DataFrame":
        """The table of estimates, standard errors, their ratio z and its two-sided p-value."""
        pandas = require("pandas", "tables")
        index = pandas.Index(self.labels, name="parameter")
        return pandas.DataFrame(estimate_columns(self.theta, self.cov, self._degrees), index=index)

    def edges(self, name: str | None = None) -> "pd.DataFrame":
        """The non-zero off-diagonal entries of a symmetric parameter, largest in size first.

        The columns are source, target, weight and sign, as `networkx.from_pandas_edgelist(edges,
        edge_attr=True)` reads them. `name` may be left out if there is one such parameter.
        From `fit_network`, the weight is the partial correlation.
        """
        return edge_table(self._interactions(name))

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write `to_frame()` for a spreadsheet: .csv, .tsv or .xlsx. No name becomes a formula.

        A .graphml file gets `edges()` instead, for Cytoscape and Gephi.
        """
        if is_graphml(path):
            write_graphml(self._interactions(None), path)
        else:
            write_table(self.to_frame().reset_index(), path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file, atomically and with no pickle, for `load` to read."""
        write_archive(*storage.contents(self), path)

    def __repr__(self) -> str:
        return self.summary(_ROWS_SHOWN)

    def _repr_html_(self) -> str:
        return self._sheet(_ROWS_SHOWN).html()

    def _sheet(self, max_rows: int | None) -> Sheet:
        return summary.sheet(self, max_rows)


def fitted(fit: Fit | Model, params: Mapping[str, Any] | None = None) -> Fitted:
    """The density of a fit, or of a model given with its parameters."""
    if isinstance(fit, Model):
        if params is None:
            raise ValueError("A Model has no estimates. Give params= with it, or pass a Fit.")
        return Fitted(fit, params)
    if not isinstance(fit, Fit):
        raise ValueError(f"Pass a Fit, or a Model with params=, not {type(fit).__name__}.")
    if params is not None:
        raise ValueError("A Fit has its own parameters. To use params=, pass fit.model.")
    return fit._density()
