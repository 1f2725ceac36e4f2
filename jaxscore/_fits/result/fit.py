"""The result of a fit: its tables, its inference, its density and its files."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from jaxscore._base.data.kinds import Reading
from jaxscore._base.errors import BadArgument
from jaxscore._base.jax_settings import double_precision
from jaxscore._base.messages import warn
from jaxscore._base.optional import require
from jaxscore._core.declare.layout import Params, labelled_leaves, map_labelled
from jaxscore._core.declare.model import Model
from jaxscore._fits.result import storage, summary
from jaxscore._fits.result.archive import write_archive
from jaxscore._fits.result.display import Sheet
from jaxscore._fits.result.edges import edge_table, is_graphml, write_graphml
from jaxscore._fits.result.record import Record
from jaxscore._matching.inference.contrasts import (
    Contrast,
    WaldTest,
    contrast_matrix,
    half_width,
    is_by_name,
    ties_among,
    wald_test,
)
from jaxscore._matching.inference.delta import Derived, delta_method
from jaxscore._matching.inference.natural import Entries
from jaxscore._matching.setup.inputs import Inputs
from jaxscore._montecarlo.likelihood.fitted import Fitted
from jaxscore._montecarlo.sampling.bridge import Estimate
from jaxscore._tables.write import write_table

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SHOWN = 80


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Record):
    __doc__ = Record.__doc__

    def summary(self, max_rows: int | None = None) -> str:
        """The settings, the rows used, a table of estimates and any notes, as text."""
        return self._sheet(max_rows).text()

    def to_frame(self) -> "pd.DataFrame":
        """The table of estimates, standard errors, their ratio z and its two-sided p-value."""
        pandas = require("pandas", "tables")
        index = pandas.Index(self._entries.labels, name="parameter")
        return pandas.DataFrame(self._columns(), index=index)

    def edges(self, name: str | None = None) -> "pd.DataFrame":
        """The non-zero off-diagonal entries of a symmetric parameter, largest in size first.

        The columns are source, target, weight and sign, as `networkx.from_pandas_edgelist(edges,
        edge_attr=True)` reads them. `name` may be left out if there is one such parameter.
        From `fit_network`, the weight is the partial correlation.
        """
        return edge_table(self._interactions(name))

    def confint(self, level: float = 0.95) -> tuple[Params, Params]:
        """The lower and upper ends of confidence intervals, each shaped like `params`.

        They are normal with sandwich errors, and otherwise Student's t. They end where the range
        of a constrained entry does.
        """
        if self.stderr is None:
            raise self._no_errors()
        z, errors = half_width(level, self._degrees), labelled_leaves(self.stderr)

        def end(sign: int) -> Params:
            def of_leaf(label: str, estimate: Any) -> Any:
                if self._is_static(label):
                    return estimate
                value, chart = estimate + sign * z * errors[label], self._charts.get(label)
                return value if chart is None else np.clip(value, *chart.bounds)

            return map_labelled(of_leaf, self.params)

        return end(-1), end(1)

    def contrast(self, what: Any) -> Contrast:
        """Estimates and errors of chosen parameters, or of linear combinations of them.

        This works even when the full covariance was skipped, by passing over the data again.

        Args:
            what: A name ("A[0, 1]", "A[TM7, TM7]", or "A" for all its free entries), a dict of
                coefficients by name, a list of those, or a matrix with a column for each row of
                the summary. Constrained parameters are on their natural scale, unless you give
                a coordinate from `names`, such as "log(kappa)".
        """
        return self._contrast(what)[0]

    def wald(self, what: Any, value: Any = 0.0) -> WaldTest:
        """Test that the contrasts `what`, given as to `contrast`, all equal `value`.

        The statistic (Cθ - value)'(C cov C')⁻¹(Cθ - value) is referred to chi-squared, or with
        jackknife errors to Hotelling's T². It warns if there are too few rows for that.
        Entries that a constraint ties, as those of a `UnitVector`, count by degrees of freedom.
        """
        contrast, matrix, derivative = self._contrast(what)
        ties = ties_among(matrix, derivative) if self._charts else None
        result = wald_test(contrast, value, self._degrees, ties)
        for warning in summary.too_few_rows(self):
            warn(warning)
        return result

    def derive(self, function: Callable[[Params], Any], level: float = 0.95) -> Derived:
        """Any function of the parameters, with errors and intervals by the delta method.

        With G the derivative of g(θ) by autodiff, the covariance is G cov G'. The result has
        `estimate`, `stderr`, `lower` and `upper`, each shaped like the function's value, and `cov`.
        The errors are finite if the function is identified, though the parameters may not be.

        >>> from jaxscore import fit, models
        >>> u = np.random.default_rng(0).dirichlet([1, 2, 3], size=5000)
        >>> total = fit(models.dirichlet(3), u).derive(lambda params: (params["beta"] + 1).sum())
        >>> bool(total.lower < 6 < total.upper)
        True
        """
        width = half_width(level, self._degrees)
        return delta_method(function, self._density().model, self.theta, self._of_theta, width)

    def log_normaliser(self, covariates: Any = None, *, key: Any = 0) -> Estimate:
        """The `value` of log ∫ exp(log_density) at the estimate, and any Monte Carlo `error`.

        The integral is over the first p - 1 parts if the model is on the simplex, and otherwise
        over surface area. With `covariates`, there is one for each of their rows. `fit_likelihood`
        has found it already if there are none.
        """
        if self._log_normaliser is not None and covariates is None:
            return Estimate(*self._log_normaliser)
        return self._density().log_normaliser(self._covariates(covariates), key)

    def mean_composition(self, covariates: Any = None, *, key: Any = 0) -> np.ndarray:
        """E[u] under the fitted density, by simulation: (p,), or a row for each of `covariates`.

        On the sphere it is the mean of the unit vectors.
        """
        return self._density().mean(self._covariates(covariates), key)

    def posterior_composition(
        self,
        data: Any,
        *,
        limits: Any = None,
        counts: bool | Literal["auto"] = "auto",
        covariates: Any = None,
        key: Any = 0,
    ) -> Any:
        """E[u | row] for each row of `data`: the table as proportions, with no zero and no gap.

        Counts move towards what the model expects, the more so the smaller their total. Measured
        amounts keep their ratios. The arguments are those of `fit_likelihood`, and by default
        are as the fit had them. The columns are in the order of `parts`, and a pandas frame gives
        a frame.
        """
        density = self._density()
        with double_precision():
            inputs = Inputs.plain(data, self._covariates(covariates))
            observed = density.observe(inputs, Reading(counts, limits))
            return _like(data, density.posterior_means(observed, key), observed.rows.dataset.parts)

    def membership(
        self,
        data: Any,
        *,
        limits: Any = None,
        counts: bool | Literal["auto"] = "auto",
        covariates: Any = None,
        key: Any = 0,
    ) -> Any:
        """(rows, k): the probability that each row is from each component of a `models.mixture`.

        The arguments are those of `posterior_composition`, and a pandas frame gives a frame.
        """
        density = self._density()
        with double_precision():
            inputs = Inputs.plain(data, self._covariates(covariates))
            observed = density.observe(inputs, Reading(counts, limits))
            return _like(data, density.membership(observed, key))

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
        return self._printed(_ROWS_SHOWN).text()

    def _repr_html_(self) -> str:
        return self._printed(_ROWS_SHOWN).html()

    def _contrast(self, what: Any) -> tuple[Contrast, np.ndarray, np.ndarray]:
        """With its coefficients on the entries of the table, and on θ."""
        entries = self._entries
        if entries.jacobian is not None and is_by_name(what):
            entries = entries.followed_by(Entries(self.names, self.labels, self.theta))
        matrix = contrast_matrix(what, entries.names, entries.labels)
        derivative = matrix if entries.jacobian is None else matrix @ entries.jacobian
        contrast = self._of_theta(derivative)._replace(estimate=matrix @ entries.estimate)
        return contrast, matrix, derivative

    def _of_theta(self, matrix: np.ndarray) -> Contrast:
        if whole := self._covariance:
            cov = whole.among(matrix)
        elif self._contrast_covariance is not None:
            cov = self._contrast_covariance(matrix)
        else:
            raise self._no_errors()
        return Contrast(matrix @ self.theta, np.sqrt(cov.diagonal().clip(0)), cov)

    def _no_errors(self) -> BadArgument:
        if self.penalty is not None:
            return BadArgument(
                "A fit selected from a path has no standard errors, because naive ones ignore the "
                "selection.",
                "use PenaltyPath.stability to judge its edges",
            )
        other = ["ask Fit.contrast for chosen ones"] * bool(self._contrast_covariance)
        return BadArgument("This fit has no standard errors.", "fit again with stderr=True", *other)

    def _printed(self, max_rows: int | None) -> Sheet:
        """Thousands of estimates with no errors are not read one by one."""
        is_bare = self.cov is None and (self.shrink or self.observed) and self.penalty is None
        is_wide = is_bare and len(self.theta) > _ROWS_SHOWN
        return summary.overview(self) if is_wide else self._sheet(max_rows)

    def _sheet(self, max_rows: int | None) -> Sheet:
        return summary.sheet(self, max_rows)


def _like(data: Any, values: np.ndarray, columns: Any = None) -> Any:
    """A frame with the index of `data`, if that is one."""
    if not (hasattr(data, "columns") and hasattr(data, "index")):
        return values
    return require("pandas", "tables").DataFrame(values, index=data.index, columns=columns)


def fitted(fit: Fit | Model, params: Mapping[str, Any] | None = None) -> Fitted:
    """The density of a fit, or of a model given with its parameters."""
    if isinstance(fit, Model):
        if params is None:
            raise BadArgument("A Model has no estimates.", "give params= with it, or pass a Fit")
        return Fitted(fit, params)
    if not isinstance(fit, Fit):
        raise BadArgument(f"Pass a Fit, or a Model with params=, not {type(fit).__name__}.")
    if params is not None:
        raise BadArgument("A Fit has its own parameters.", "to use params=, pass fit.model")
    return fit._density()
