"""Whether a fitted model reproduces its data, judged by simulating from it."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import jax
import numpy as np

from jaxscore._base.data.dataset import column_order, covariates_by_name, open_dataset
from jaxscore._base.data.kinds import Reading
from jaxscore._base.data.summary import summarise_rows
from jaxscore._base.errors import BadArgument, BadData, Phrase
from jaxscore._base.jax_settings import double_precision
from jaxscore._base.messages import unknown, whole_number
from jaxscore._base.optional import require
from jaxscore._core.declare.checks import checked_support
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import spec_of
from jaxscore._fits.result.display import Sheet, table_cells
from jaxscore._fits.result.fit import Fit, fitted
from jaxscore._matching.guards.support import check_inside
from jaxscore._matching.setup.inputs import Inputs, loaded
from jaxscore._montecarlo.latent.censoring import censored_like, closed
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.likelihood.fitted import Fitted
from jaxscore._montecarlo.sampling.sample import sample

if TYPE_CHECKING:
    import pandas as pd


_COUNTS = {
    "rounded": "rounded to the data's count scale",
    "multinomial": "as multinomial counts with the data's totals",
    "none": "not rounded",
}
_CENSORED = {"censored": "with the data's limits and gaps as zeros"}
_MOST_RANKED = 10_000  # rows, which give a correlation to 0.01
_MOST_PARTS_SHOWN, _WORST = 40, 10


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitCheck:
    """Data beside draws from a model, as `check_fit` returns them. Arrays are read-only.

    Attributes:
        parts: The names of the p columns: "part 0", ... if neither fit nor data had any.
        observed: The data's rows, as proportions or unit vectors.
        simulated: The draws, on the same scale.
        counts: How the draws were put on the count scale: "rounded", "multinomial" or "none".
            It is "censored" if they were given the data's limits instead.
        statistic: Each part's two-sample Kolmogorov-Smirnov statistic.
        pvalue: Its asymptotic p-value. Ties, and fitting to the same data, make it too large.
        observed_mean: Each part's mean, and `simulated_mean` likewise.
        observed_sd: Each part's standard deviation, dividing by n - 1, and `simulated_sd` likewise.
    """

    parts: tuple[str, ...]
    observed: np.ndarray
    simulated: np.ndarray
    counts: str
    statistic: np.ndarray
    pvalue: np.ndarray
    observed_mean: np.ndarray
    simulated_mean: np.ndarray
    observed_sd: np.ndarray
    simulated_sd: np.ndarray

    def __post_init__(self) -> None:
        for array in (self.observed, self.simulated, *self._columns().values()):
            array.flags.writeable = False

    @functools.cached_property
    def observed_correlation(self) -> np.ndarray:
        """The parts' rank correlations, from up to 10000 rows. A part that never varies has 0."""
        return _rank_correlations(self.observed)

    @functools.cached_property
    def simulated_correlation(self) -> np.ndarray:
        """The same for the draws."""
        return _rank_correlations(self.simulated)

    def to_frame(self) -> "pd.DataFrame":
        """The tests, means and standard deviations, one row a part."""
        pandas = require("pandas", "tables")
        return pandas.DataFrame(self._columns(), index=pandas.Index(self.parts, name="part"))

    def __repr__(self) -> str:
        return self._sheet().text()

    def _repr_html_(self) -> str:
        return self._sheet().html()

    def _columns(self) -> dict[str, np.ndarray]:
        moments = ["observed_mean", "simulated_mean", "observed_sd", "simulated_sd"]
        return {name: getattr(self, name) for name in ["statistic", "pvalue", *moments]}

    def _sheet(self) -> Sheet:
        above = [
            "Kolmogorov-Smirnov tests and moments, by part",
            f"{len(self.observed)} observed rows; {len(self.simulated)} simulated, "
            + (_COUNTS | _CENSORED)[self.counts],
        ]
        p, pairs = len(self.parts), np.triu_indices(len(self.parts), 1)
        observed, simulated = self.observed_correlation[pairs], self.simulated_correlation[pairs]
        size, gap = (np.sqrt(np.mean(x**2)) for x in (observed, simulated - observed))
        below = [
            f"Rank correlations of pairs, as a root mean square: {size:.2f} observed, and the "
            f"simulated differ by {gap:.2f}. Chance gives about {len(self.observed) ** -0.5:.2f}."
        ]
        shown = np.arange(p) if p <= _MOST_PARTS_SHOWN else np.argsort(-self.statistic)[:_WORST]
        if len(shown) < p:
            mean = self.statistic.mean()
            below += [f"These {_WORST} of {p} parts fit worst. The mean statistic is {mean:.2f}."]
        return Sheet(above, table_cells("part", self.parts, self._columns(), shown.tolist()), below)


def _rank_correlations(points: np.ndarray) -> np.ndarray:
    from scipy.stats import rankdata  # slow to import

    ranks = rankdata(points[:: -(-len(points) // _MOST_RANKED)], axis=0)
    ranks -= ranks.mean(axis=0)
    ranks /= np.linalg.norm(ranks, axis=0).clip(np.finfo(float).tiny)
    correlations = ranks.T @ ranks
    correlations.flags.writeable = False
    return correlations


def check_fit(
    fit: Fit | Model,
    data: Any = None,
    *,
    params: Mapping[str, Any] | None = None,
    n: int = 100_000,
    key: int | jax.Array = 0,
    covariates: Any = None,
    counts: Literal["auto", "rounded", "multinomial", "none"] = "auto",
    limits: Any = None,
) -> FitCheck:
    """Simulate from a fit, and compare each part's distribution with the data's.

    Args:
        fit: A `Fit`, or a `Model` together with `params`.
        data: The rows fitted or held-out ones, in any form that `fit` takes. They are loaded
            whole. Named columns are matched to the fit's parts by name. A regression knows its
            own rows, which are the default, and their metadata.
        params: The parameters, if `fit` is a `Model`. Held entries may be left out.
        n: The number of rows to simulate.
        key: An int or a JAX key. The same key gives the same result.
        covariates: One row for each row of `data`. Each draw borrows the covariates and the
            total of one observed row, and all rows lend equally often. Named columns are matched
            to the fit's by name. For a regression, give the metadata of any new rows.
        counts: How a draw u meets a total m. "rounded" is round(u m) / m, "multinomial" is
            Multinomial(m, u) / m, and "none" leaves u. "auto" is "none" unless the data are
            counts; then it is "multinomial" for a fit that models a composition behind them, as
            `fit_counts` does, and otherwise "rounded".
        limits: Detection limits, as for `fit_censored`; by default the table's own, or else the
            fit's. Each draw then borrows the limits and the gaps of one observed row, and on both
            sides a value below its limit or not measured counts as 0.

    >>> from jaxscore import models
    >>> u = np.random.default_rng(0).dirichlet([1, 2, 3], size=500)
    >>> check = check_fit(models.dirichlet(3), u, params={"beta": [0, 2, 1]}, n=5000)
    >>> (check.pvalue < 0.001).tolist()
    [False, True, True]
    """
    density = fitted(fit, params)
    model, params = density.model, density.params
    n = whole_number("n", n, 2)
    if counts not in ("auto", *_COUNTS):
        raise unknown("counts option", counts, ["auto", *_COUNTS])
    latent = isinstance(fit, Fit) and fit.is_latent
    if isinstance(fit, Fit):
        data, covariates = fit._rows(data, covariates)
    covariates = covariates_by_name(covariates, getattr(fit, "covariate_names", None))
    observed = rows_as_fitted(fit, density, data, covariates, limits)
    if len(observed.points) < 2:
        raise BadData("data has one row, which has no spread to compare.", "give at least 2")
    if observed.totals is None and counts not in ("auto", "none"):
        raise BadArgument(
            Phrase("{counts=} needs the rows' totals, but the data are not counts.", counts=counts),
            "pass the raw counts, or leave the option out",
        )
    if counts == "auto":
        counts = "none" if observed.totals is None else "multinomial" if latent else "rounded"
    if observed.censored is not None:
        counts, latent = "censored", True  # type: ignore[assignment]
    if model.support is not None and not latent and counts != "multinomial":
        with double_precision():
            check_inside(checked_support(spec_of(model)), open_dataset(observed.points, model.dim))

    # Shuffled, so that the first draws are representative even if the data are sorted.
    donors = np.resize(np.random.default_rng(0).permutation(len(observed.points)), n)
    totals = None if observed.totals is None or counts == "none" else observed.totals[donors]
    simulated = sample(
        model,
        params,
        n,
        key=key,
        totals=totals if counts == "multinomial" else None,
        covariates=None if observed.covariates is None else observed.covariates[donors],
    )
    if totals is not None:
        m = totals[:, None]
        simulated = (np.round(simulated * m) if counts == "rounded" else simulated) / m
    if observed.censored is not None:
        simulated = censored_like(observed.censored, donors, simulated)

    from scipy import stats  # slow to import, and most fits do not need it

    test = stats.ks_2samp(observed.points, simulated, method="asymp")
    return FitCheck(
        parts=observed.parts,
        observed=observed.points,
        simulated=simulated,
        counts=counts,
        statistic=test.statistic,
        pvalue=test.pvalue,
        observed_mean=observed.points.mean(axis=0),
        simulated_mean=simulated.mean(axis=0),
        observed_sd=observed.points.std(axis=0, ddof=1),
        simulated_sd=simulated.std(axis=0, ddof=1),
    )


class _Observed(NamedTuple):
    """Checked rows as proportions or unit vectors. `totals` is None unless they were counts."""

    parts: tuple[str, ...]
    points: np.ndarray
    totals: np.ndarray | None
    covariates: np.ndarray | None
    censored: Observations | None = None


def rows_as_fitted(
    fit: Fit | Model, density: Fitted, data: Any, covariates: Any = None, limits: Any = None
) -> _Observed:
    """Read `data` as the fit did, with its columns in the order of the fit's parts."""
    model, on_sphere = density.model, density.model.on == "sphere"
    inputs = loaded(Inputs.plain(data, covariates), model.dim, density.parts)
    table = inputs.data
    names = density.parts or table.parts or unnamed_parts(model.dim)
    if limits is not None or table.limits is not None or getattr(fit, "observed", "") == "censored":
        is_unstated = limits is None and table.limits is None and density.reading.limits is None
        with double_precision():
            seen = density.observe(inputs, Reading(False, "smallest" if is_unstated else limits))
        censored = seen if seen.kind == "censored" else None
        return _Observed(names, closed(seen.values), None, seen.covariates, censored)

    dataset = open_dataset(table, model.dim, covariates=inputs.covariates)
    rows = table.values[:, column_order(table.parts, density.parts)]
    if not summarise_rows(dataset, on_sphere).n:
        raise BadData("data has no rows.", "give one row a sample")
    sizes = np.linalg.norm(rows, axis=1) if on_sphere else rows.sum(axis=1)
    totals = sizes if Reading().kind(table, on_sphere) == "counts" else None
    return _Observed(
        names, rows / sizes[:, None], totals, next(dataset.batches(len(rows))).covariates
    )


def unnamed_parts(p: int) -> tuple[str, ...]:
    return tuple(f"part {j}" for j in range(p))
