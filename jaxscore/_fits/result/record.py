"""What a fit holds. `Fit` adds what can be asked of it."""

import dataclasses
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxscore._base.data.kinds import Reading
from jaxscore._core.declare.layout import Params, map_labelled
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import as_called, spec_of
from jaxscore._core.declare.specification import Specification
from jaxscore._fits.result.edges import Interactions, Naming
from jaxscore._fits.result.methods import method_named
from jaxscore._matching.inference.contrasts import estimate_columns
from jaxscore._matching.inference.covariance import Covariance
from jaxscore._matching.inference.natural import Chart, Entries, natural_entries
from jaxscore._montecarlo.likelihood.fitted import Fitted

NO_GEOMETRY = "none"  # of a fit that is not by score matching


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """Estimates, their errors, and how they were obtained. Arrays are NumPy float64.

    Attributes:
        model: The model. None in a loaded fit of your own model, unless `load` was given it.
        params: The estimates, shaped as declared, held entries included.
        stderr: Their standard errors, 0 where held. None if the covariance was not formed.
        theta: The free parameters as a vector, with one entry a degree of freedom. A constrained
            shape has its coordinates there, which `model.unpack` of this fit turns into values.
        cov: The covariance of `theta`, or None.
        names: The entries of `theta` by position, such as "A[0, 2]".
        labels: The same with part names, where the data had them.
        parts: The data's column names, or None.
        n: The number of rows.
        n_used: The number of rows that inform the fit.
        n_groups: The number of groups, if `groups` was given and there are errors. Otherwise None.
        errors: Their kind: "sandwich", "jackknife", or from `regress` "corrected sandwich".
        weight: The weight function, as given or chosen. A built-in one has a `cap`. In a loaded
            fit, a weight that holds your own function is only its name.
        geometry: The geometry, as given or chosen. It is "per_part" or "matrix" if the weight has
            its own, and "none" for `fit_likelihood`.
        solver: "direct", "cg", "lbfgs", "optax", "lasso", "newton" for rounds of Monte Carlo, or
            "em" for the default model of `regress`.
        method: The call that made the fit, such as "fit_counts".
        converged: Whether an iterative method met its tolerance.
        iterations: How many steps it took, or None.
        ridge: The ridge.
        shrink: The share of the rows fitted whose parts were shuffled, as given or chosen.
        penalty: The lasso penalty of a fit from `fit_path`, or None.
        row_weights: The final weights of `fit_robust`, which average 1, or None.
        covariate_names: The column names of the covariates, or None.
        observed: What the rows were taken for by `fit_likelihood`, `fit_counts` or `fit_censored`:
            "proportions", "directions", "counts" or "censored". Later calls take whole
            numbers and zeros as this fit did. None for the calls that take rows as they stand.
        log_likelihood: From `fit_likelihood`, the sum over the rows. Otherwise None.
        log_likelihood_error: Its Monte Carlo error.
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
    shrink: float = 0.0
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
    _reading: Reading = dataclasses.field(default_factory=Reading)  # for the rows of later calls
    _rank: int | None = None  # the directions of θ that are identified, if not all are
    _identified: Covariance | None = None  # and then, for the functions of θ that are
    _charts: dict[str, Chart] = dataclasses.field(default_factory=dict)  # of constrained shapes
    _weight_recipe: Any = None  # from a file, for a weight that awaits its model's support
    _log_normaliser: tuple[float, float] | None = None
    _part_axes: dict[str, tuple[int | None, ...]] = dataclasses.field(default_factory=dict)
    _contrast_covariance: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def is_latent(self) -> bool:
        """Whether the model is of a composition behind multinomial counts."""
        return self.observed == "counts"

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, 2 q - 2 `log_likelihood`. Lower is better. It may be None too.

        q counts the free parameters, less any directions among them that are not identified.
        A shrunk fit has no such count, and so None.
        """
        if self.log_likelihood is None or self.shrink:
            return None
        return 2 * (self._rank or len(self.theta)) - 2 * self.log_likelihood

    @property
    def _model_as_fitted(self) -> Any:
        """`model`, untouched by what the globals of its functions have become since."""
        if self.model is None or self._snapshots is None:
            return self.model
        declared = operator.attrgetter("log_density", "support", "dim")
        is_same = declared(self.model) == declared(self._snapshots)
        return as_called(self.model, self._snapshots) if is_same else self.model

    @property
    def _entries(self) -> Entries:
        """What the tables list and the contrasts combine, on the natural scale."""
        of_theta = Entries(self.names, self.labels, self.theta)
        return natural_entries(of_theta, self._charts, self.parts, self._part_axes)

    @property
    def _covariance(self) -> Covariance | None:
        return None if self.cov is None else self._identified or Covariance.of(self.cov)

    def _is_static(self, label: str) -> bool:
        """Whether this leaf of `params` belongs to a module, and is no parameter."""
        blocks = () if self.model is None else spec_of(self.model).layout.blocks
        return bool(blocks) and all(block.label != label for block in blocks)

    def _without_static(self, tree: Params | None) -> Params | None:
        return tree and map_labelled(lambda k, leaf: None if self._is_static(k) else leaf, tree)

    def _columns(self) -> dict[str, np.ndarray]:
        """The table of the `_entries`."""
        entries, stderr = self._entries, None
        if entries.jacobian is not None and (whole := self._covariance):
            stderr = whole.stderr(entries.jacobian)
        elif self.cov is not None:
            stderr = np.sqrt(self.cov.diagonal())
        return estimate_columns(entries.estimate, stderr, self._degrees)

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

    def _groups(self, data: Any) -> Any:
        """Those of `data`, if the fit knows them."""
        return None

    def _covariates(self, given: Any) -> Any:
        """What the log-density takes, from what the user gave."""
        return given

    @property
    def _is_network(self) -> bool:
        """Whether K is a precision of log abundances, which is shown as partial correlations."""
        return method_named(self.method).is_network

    @property
    def _is_matched(self) -> bool:
        """Whether it is by score matching, and so has a weight and a geometry."""
        return self.geometry != NO_GEOMETRY

    @property
    def _naming(self) -> Naming:
        return Naming(self._part_axes, self.parts, self._is_network)

    def _interactions(self, name: str | None) -> Interactions:
        return self._naming.edges(self.params, self.stderr, name)

    def _density(self) -> Fitted:
        return Fitted(
            self._model_as_fitted, self.params, self.parts, self.covariate_names, self._reading
        )

    def _file_section(self, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
        """What a kind of fit adds to the header of its file. It adds its arrays to `arrays`."""
        return {}

    @property
    def _family_spec(self) -> Specification:
        """The declaration that the file names, if it is a built-in one."""
        assert self.model is not None
        return spec_of(self.model)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_contrast_covariance": None}  # that holds on to the data
