"""What a fit holds. `Fit` adds what can be asked of it."""

import dataclasses
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxscore._core.declare.layout import Params
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import as_called
from jaxscore._core.declare.specification import Specification
from jaxscore._fits.result.edges import Interactions, Naming
from jaxscore._montecarlo.likelihood.fitted import Fitted


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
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
        solver: "direct", "cg", "lbfgs", "optax", "lasso", "newton" for rounds of Monte Carlo, or
            "em" for the default model of `regress`.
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

    @property
    def _is_network(self) -> bool:
        """Whether K is a precision of log abundances, which is shown as partial correlations."""
        return self.method == "fit_network"

    @property
    def _naming(self) -> Naming:
        return Naming(self._part_axes, self.parts, self._is_network)

    def _interactions(self, name: str | None) -> Interactions:
        return self._naming.edges(self.params, self.stderr, name)

    def _density(self) -> Fitted:
        return Fitted(self._model_as_fitted, self.params, self.parts, self.covariate_names)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_contrast_covariance": None}  # that holds on to the data
