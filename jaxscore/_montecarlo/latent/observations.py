"""What was observed of each row: the point itself, counts drawn from it, or some of its parts."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from scipy.special import gammaln

from jaxscore._base.data.dataset import Batch
from jaxscore._base.data.summary import Summary
from jaxscore._base.data.tables import Table, as_table, dense, is_table
from jaxscore._core.declare.checks import check_model
from jaxscore._core.declare.model import Model
from jaxscore._core.engine import region
from jaxscore._core.engine.blocks import Blocks, take
from jaxscore._core.engine.rows import Rows
from jaxscore._data.counts import check_counts
from jaxscore._data.parts import column_order
from jaxscore._matching.guards.support import check_inside
from jaxscore._matching.setup.inputs import Inputs, open_rows
from jaxscore._montecarlo.latent.limits import cell_limits, closing_total
from jaxscore._montecarlo.sampling.charts import Censored, Sticks

# Only starting values use these: Jeffreys' half a count, and the usual fraction of a limit.
_PSEUDOCOUNT, _OF_LIMIT = 0.5, 0.65


@dataclasses.dataclass(frozen=True)
class Observations:
    """A table held in memory. `rows` and `summary` describe it as the engine does.

    Attributes:
        kind: "proportions", "directions", "counts" or "censored".
        values: (n, p). In a censored table 0 is below its limit, and NaN is not measured.
        total: What each row of a closed, censored table adds up to. Otherwise infinite.
    """

    kind: str
    rows: Rows
    summary: Summary
    values: np.ndarray
    sample_weight: np.ndarray
    covariates: np.ndarray | None
    limits: np.ndarray | None = None
    total: float = np.inf
    remarks: tuple[str, ...] = ()

    def check_support(self) -> None:
        """Refuse an exact row outside the support. A latent one is only evidence of a point."""
        if not self.is_latent.any():
            check_inside(self.rows.criterion.spec, self.rows.dataset)
        for row in np.flatnonzero(~self.is_latent & ~self.is_inside(self.filled))[:1]:
            raise ValueError(
                f"data is outside the model's support in {self.rows.dataset.row(row)}. Drop such "
                "rows, or widen the support."
            )

    def is_inside(self, points: np.ndarray) -> np.ndarray:
        return region.is_inside(self.rows.criterion.spec, points)

    @property
    def weights(self) -> np.ndarray:
        """The sample weights, as fractions."""
        return self.sample_weight / self.sample_weight.sum()

    @property
    def blocks(self) -> Blocks:
        return Blocks(self.rows.devices, self.rows.chunk_size)

    @functools.cached_property
    def is_latent(self) -> np.ndarray:
        """Which rows leave their point unknown."""
        if self.kind == "censored":
            return ~np.all(self.values > 0, axis=1)
        return np.full(len(self.values), self.kind == "counts")

    @functools.cached_property
    def filled(self) -> np.ndarray:
        """Each row as a composition or a unit vector: exact, or a rough guess if it is latent."""
        if self.kind == "directions":
            return self.values / np.linalg.norm(self.values, axis=1, keepdims=True)
        amounts = self.values + _PSEUDOCOUNT if self.kind == "counts" else self._amounts(_OF_LIMIT)
        return amounts / amounts.sum(axis=1, keepdims=True)

    @property
    def points(self) -> np.ndarray:
        """`filled`, as the samplers hold points."""
        return self.filled if self.kind == "directions" else np.log(self.filled)

    @property
    def log_constant(self) -> np.ndarray:
        """What the log-likelihood of each row has beside the density of its log-ratios."""
        if self.kind == "directions":
            return np.zeros(len(self.values))
        if self.kind == "counts":
            return gammaln(self.values.sum(axis=1) + 1) - gammaln(self.values + 1).sum(axis=1)
        measured = self.values / np.nansum(self.values, axis=1, keepdims=True)
        return -np.log(np.where(measured > 0, measured, 1)).sum(axis=1)

    def chart(self, alpha: np.ndarray) -> Sticks | Censored:
        """Coordinates for the latent rows, whose densities have these exponents."""
        values = self.values[self.is_latent]
        if self.kind == "counts":
            return Sticks.of(alpha, values)
        log_amount = np.log(self._amounts(1.0)[self.is_latent])
        tails = 1 / np.clip(alpha, np.finfo(float).eps, 1)
        return Censored(
            log_amount, values == 0, np.isnan(values), tails, np.full(len(values), self.total)
        )

    def subset(self, chosen: np.ndarray) -> "Observations":
        """Some of the rows, such as a fold, taken as independent."""
        arrays = self.values, self.sample_weight, self.covariates, self.limits
        values, sample_weight, covariates, limits = take(arrays, chosen)
        return dataclasses.replace(
            self,
            rows=self.rows.over(Batch(np.nan_to_num(values), sample_weight, covariates)),
            summary=self.summary._replace(n=len(values), total_weight=sample_weight.sum()),
            values=values,
            sample_weight=sample_weight,
            covariates=covariates,
            limits=limits,
        )

    def in_order(self, parts: tuple[str, ...] | None) -> "Observations":
        """With named columns in the order of a fit's `parts`."""
        dataset = self.rows.dataset
        order = column_order(dataset.parts, parts)
        values, limits = take((self.values, self.limits), np.s_[:, order])
        rows = self.rows.but(dataset=dataclasses.replace(dataset, parts=parts or dataset.parts))
        return dataclasses.replace(self, rows=rows, values=values, limits=limits)

    def rows_of(
        self, model: Model, points: np.ndarray, owner: np.ndarray, sample_weight: np.ndarray
    ) -> tuple[Rows, Summary]:
        """Rows of the engine that stand in for the rows `owner`, with their covariates.

        Points outside the support are left out.
        """
        inside = self.is_inside(points)
        if inside.sum() < 2:
            raise ValueError(
                "The rows lie outside the model's support. Check the signs of support, or widen it."
            )
        table = Table(points[inside], self.rows.dataset.parts)
        beside = sample_weight[inside], take(self.covariates, owner[inside]), None
        return open_rows(model, Inputs(table, *beside, self.rows.chunk_size, self.rows.devices))

    def _amounts(self, of_limit: float) -> np.ndarray:
        """The values, with a fraction of each limit, and each missing part at its usual share."""
        if self.limits is None:
            return self.values
        amounts = np.where(self.values == 0, of_limit * self.limits, self.values)
        totals = np.nansum(amounts, axis=1, keepdims=True)
        shares = np.ma.median(np.ma.masked_invalid(amounts / totals), axis=0).filled(1e-3)
        return np.where(np.isnan(amounts), shares * totals, amounts)


def observe(
    model: Model, inputs: Inputs, counts: Any, limits: Any, opener: Any = open_rows
) -> Observations:
    """Check the rows with `opener`, and decide what they are. `counts` is True, False or "auto"."""
    check_model(model)
    if jax.process_count() > 1:
        raise ValueError(
            "Monte Carlo fits run on one host. Call this without jax.distributed, or use fit."
        )
    if counts is True and model.on == "sphere":
        raise ValueError("Counts are of a composition, but the model is on the sphere. Use fit.")
    if counts not in ("auto", True, False):
        raise ValueError(f'counts must be "auto", True or False, not {counts!r}.')
    table = as_table(inputs.data) if is_table(inputs.data) else None
    own_limits = None if table is None else table.limits
    has_limits = limits is not None or own_limits is not None
    if has_limits and (counts is True or model.on == "sphere"):
        raise ValueError(
            "Detection limits are for measured amounts, not for counts or directions. Leave out "
            "limits."
        )
    is_missing = _missing_cells(table, model, may_be_counts=counts is not False and not has_limits)
    if is_missing is not None:
        inputs = dataclasses.replace(inputs, data=_with_zeros_for(is_missing, table))
    rows, summary = opener(model, inputs, latent=True)
    if not rows.n:
        raise ValueError("data has no rows. Give one row a sample.")
    values, sample_weight, covariates = next(rows.dataset.batches(rows.n))
    make = functools.partial(
        Observations, rows=rows, summary=summary, sample_weight=sample_weight, covariates=covariates
    )
    if model.on == "sphere":
        return make("directions", values=values)
    if counts is True or (counts == "auto" and summary.is_counts and not has_limits):
        check_counts(rows.dataset, summary)
        return make("counts", values=values)
    values = values if is_missing is None else np.where(is_missing, np.nan, values)
    limits, remarks = cell_limits(limits, own_limits, values, rows.dataset)
    below, missing = int((values == 0).sum()), int(np.isnan(values).sum())
    if not below + missing:
        return make("proportions", values=values)
    remarks.insert(0, f"{below} values are below their limits, and {missing} were not measured.")
    total = closing_total(values)
    return make("censored", values=values, limits=limits, total=total, remarks=tuple(remarks))


def _missing_cells(table: Table | None, model: Model, may_be_counts: bool) -> np.ndarray | None:
    """Where a table of amounts is NaN. In counts or directions that is an error, as in `fit`."""
    if table is None or model.on == "sphere":
        return None
    values = dense(table.values[:])
    is_missing = np.isnan(values)
    are_counts = may_be_counts and (values == np.rint(values))[~is_missing].all()
    return is_missing if is_missing.any() and not are_counts else None


def _with_zeros_for(is_missing: np.ndarray, table: Any) -> Table:
    return table._replace(values=np.where(is_missing, 0, dense(table.values[:])))
