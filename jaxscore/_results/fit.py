"""The result of a fit."""

import dataclasses
import operator
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import jax
import numpy as np

from jaxscore._declare.layout import Params
from jaxscore._declare.model import Model
from jaxscore._declare.parameters import as_called
from jaxscore._declare.specification import Specification
from jaxscore._inference.contrasts import (
    Contrast,
    WaldTest,
    combined,
    contrast_matrix,
    estimate_columns,
    half_width,
    wald_test,
)
from jaxscore._inference.delta import Derived, delta_method
from jaxscore._likelihood.fitted import Fitted
from jaxscore._results import storage, summary
from jaxscore._results.display import Sheet
from jaxscore._results.graphml import is_graphml, write_graphml
from jaxscore._results.network import Interactions, edge_table, interactions, partial_correlations
from jaxscore._sampling.bridge import Estimate
from jaxscore._setup.inputs import Inputs
from jaxscore._support.eager import double_precision
from jaxscore._support.messages import warn
from jaxscore._support.optional import require
from jaxscore._tables.write import write_table

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SHOWN = 80


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """Estimates, their errors, and how they were obtained. Arrays are NumPy float64.

    Attributes:
        model: The model. None in a loaded fit of your own model, unless `load` was given it.
        params: The estimates, shaped as declared, held entries included.
        stderr: Their standard errors, 0 where held. None if the covariance was not formed.
        theta: The free parameters as a vector.
        cov: The covariance of `theta`, or None.
        names: The entries of `theta` by position, such as "A[0, 2]".
        labels: The same with part names, where the data had them.
        parts: The data's column names, or None.
        n: The number of rows.
        n_used: The number of rows that inform the fit.
        n_groups: The number of groups, if `groups` was given and there are errors. Otherwise None.
        errors: Their kind: "sandwich", "jackknife", or from `regress` "corrected sandwich".
        weight: The weight function, as given or chosen. A built-in one has a `cap`. In a loaded
            fit, your own weight is only its name.
        geometry: The geometry, as given or chosen. It is "none" for `fit_likelihood`.
        solver: "direct", "cg", "lbfgs", "optax", "lasso", or "newton" for rounds of Monte Carlo.
        method: The call that made the fit, such as "fit_counts".
        converged: Whether an iterative method met its tolerance.
        iterations: How many steps it took, or None.
        ridge: The ridge.
        penalty: The lasso penalty of a fit from `fit_path`, or None.
        row_weights: The final weights of `fit_robust`, which average 1, or None.
        covariate_names: The column names of the covariates, or None.
        observed: What the rows were taken for by `fit_likelihood`, `fit_counts` or `fit_censored`:
            "proportions", "directions", "counts" or "censored". None for the other calls.
        log_likelihood, log_likelihood_error: From `fit_likelihood`, the sum over the rows and its
            Monte Carlo error. Otherwise None.
        monte_carlo_error: That of each entry of `theta`, or None if nothing was drawn. It is
            included in `cov`.
        notes: Every warning issued, and remarks on what was skipped.
    """

    model: Model | None
    params: Params
    stderr: Params | None
    theta: np.ndarray
    cov: np.ndarray | None
    names: tuple[str, ...]
    labels: tuple[str, ...]
    parts: tuple[str, ...] | None
    n: int
    n_used: int
    weight: Any
    geometry: str
    solver: str
    method: str
    converged: bool = True
    iterations: int | None = None
    ridge: float = 0.0
    penalty: float | None = None
    row_weights: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    covariate_names: tuple[str, ...] | None = None
    observed: str | None = None
    log_likelihood: float | None = None
    log_likelihood_error: float | None = None
    monte_carlo_error: np.ndarray | None = None
    n_groups: int | None = None
    errors: str = "sandwich"
    _some_covariates: np.ndarray | None = None  # a few rows, at which `load` probes the model
    _snapshots: Specification | None = None  # the functions as they were at the call
    _log_normaliser: tuple[float, float] | None = None
    _part_axes: dict[str, tuple[int | None, ...]] = dataclasses.field(default_factory=dict)
    _contrast_covariance: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def is_latent(self) -> bool:
        """Whether the model is of a composition behind multinomial counts."""
        return self.observed == "counts" or self.method == "fit_counts"

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, 2 q - 2 `log_likelihood`. Lower is better. None if that is."""
        if self.log_likelihood is None:
            return None
        return 2 * len(self.theta) - 2 * self.log_likelihood

    def log_normaliser(self, covariates: Any = None, *, key: Any = 0) -> Estimate:
        """The `value` of log ∫ exp(log_density) at the estimate, and its Monte Carlo `error`.

        The integral is over the first p - 1 parts if the model is on the simplex, and otherwise
        over surface area. With `covariates`, there is one for each of their rows. `fit_likelihood`
        has found it already if there are none.
        """
        if self._log_normaliser is not None and covariates is None:
            return Estimate(*self._log_normaliser)
        return fitted(self).log_normaliser(self._covariates(covariates), key)

    def mean_composition(self, covariates: Any = None, *, key: Any = 0) -> np.ndarray:
        """E[u] under the fitted density, by simulation: (p,), or a row for each of `covariates`.

        On the sphere it is the mean of the unit vectors.
        """
        return fitted(self).mean(self._covariates(covariates), key)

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
        amounts keep their ratios. The arguments are those of `fit_likelihood`. The columns are
        in the order of `parts`, and a pandas frame gives a frame.
        """
        density = fitted(self)
        with double_precision():
            observed = density.observe(
                Inputs.plain(data, self._covariates(covariates)), counts, limits
            )
            means = density.posterior_means(observed, key)
        if not (hasattr(data, "columns") and hasattr(data, "index")):
            return means
        columns = observed.rows.dataset.parts
        return require("pandas", "tables").DataFrame(means, index=data.index, columns=columns)

    def summary(self, max_rows: int | None = None) -> str:
        """The settings, the rows used, a table of estimates and any notes, as text."""
        return self._sheet(max_rows).text()

    def to_frame(self) -> "pd.DataFrame":
        """The table of estimates, standard errors, their ratio z and its two-sided p-value."""
        pandas = require("pandas", "tables")
        index = pandas.Index(self.labels, name="parameter")
        return pandas.DataFrame(estimate_columns(self.theta, self.cov, self._degrees), index=index)

    def confint(self, level: float = 0.95) -> tuple[Params, Params]:
        """The lower and upper ends of confidence intervals, each shaped like `params`.

        They are normal with sandwich errors, and otherwise Student's t.
        """
        if self.stderr is None:
            raise self._no_errors()
        z = half_width(level, self._degrees)

        def end(sign: int) -> Params:
            return jax.tree.map(lambda x, se: x + sign * z * se, self.params, self.stderr)

        return end(-1), end(1)

    def contrast(self, what: Any) -> Contrast:
        """Estimates and errors of chosen parameters, or of linear combinations of them.

        This works even when the full covariance was skipped, by passing over the data again.

        Args:
            what: A name ("A[0, 1]", "A[TM7, TM7]", or "A" for all its free entries), a dict of
                coefficients by name, a list of those, or a matrix whose columns follow `names`.
        """
        matrix = contrast_matrix(what, self.names, self.labels)
        if self.cov is not None:
            cov = combined(matrix, self.cov)
        elif self._contrast_covariance is not None:
            cov = self._contrast_covariance(matrix)
        else:
            raise self._no_errors()
        return Contrast(matrix @ self.theta, np.sqrt(cov.diagonal().clip(0)), cov)

    def wald(self, what: Any, value: Any = 0.0) -> WaldTest:
        """Test that the contrasts `what`, given as to `contrast`, all equal `value`.

        The statistic (Cθ - value)'(C cov C')⁻¹(Cθ - value) is referred to chi-squared, or with
        jackknife errors to Hotelling's T². It warns if there are too few rows for that.
        """
        result = wald_test(self.contrast(what), value, self._degrees)
        for warning in summary.too_few_rows(self):
            warn(warning)
        return result

    def derive(self, function: Callable[[Params], Any], level: float = 0.95) -> Derived:
        """Any function of the parameters, with errors and intervals by the delta method.

        With G the derivative of g(θ) by autodiff, the covariance is G cov G'. The result has
        `estimate`, `stderr`, `lower` and `upper`, each shaped like the function's value, and `cov`.

        >>> from jaxscore import fit, models
        >>> u = np.random.default_rng(0).dirichlet([1, 2, 3], size=5000)
        >>> total = fit(models.dirichlet(3), u).derive(lambda params: (params["beta"] + 1).sum())
        >>> bool(total.lower < 6 < total.upper)
        True
        """
        width = half_width(level, self._degrees)
        return delta_method(function, fitted(self).model, self.theta, self.contrast, width)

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
        storage.write(vars(self) | {"_model_as_fitted": self._model_as_fitted}, path)

    def __repr__(self) -> str:
        return self.summary(_ROWS_SHOWN)

    def _repr_html_(self) -> str:
        return self._sheet(_ROWS_SHOWN).html()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_contrast_covariance": None}  # that holds on to the data

    def _interactions(self, name: str | None) -> Interactions:
        matrix = interactions(self.params, self.stderr, self._part_axes, self.parts, name)
        return partial_correlations(matrix) if self.method == "fit_network" else matrix

    def _no_errors(self) -> ValueError:
        if self.penalty is not None:
            return ValueError(
                "A fit selected from a path has no standard errors, because naive ones ignore the "
                "selection. Use PenaltyPath.stability to judge its edges."
            )
        other = " Or ask Fit.contrast for chosen ones." if self._contrast_covariance else ""
        return ValueError(f"This fit has no standard errors. Fit again with stderr=True.{other}")

    @property
    def _model_as_fitted(self) -> Any:
        """`model`, untouched by what the globals of its functions have become since."""
        if self.model is None or self._snapshots is None:
            return self.model
        declared = operator.attrgetter("log_density", "support", "dim")
        is_same = declared(self.model) == declared(self._snapshots)
        return as_called(self.model, self._snapshots) if is_same else self.model

    @property
    def _units(self) -> int:
        """The number of independent rows or groups."""
        return self.n_groups or self.n_used

    @property
    def _degrees(self) -> float:
        """Of freedom, in the covariance. The sandwich is taken as known, as in the paper."""
        return np.inf if self.errors == "sandwich" else self._units - 1

    def _rows(self, data: Any, covariates: Any) -> tuple[Any, Any]:
        """The table and the covariates that the model takes, from those that the user gave."""
        return data, covariates

    def _covariates(self, given: Any) -> Any:
        """What the log-density takes, from what the user gave."""
        return given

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
    return Fitted(fit._model_as_fitted, fit.params, fit.parts, fit.covariate_names)
