"""What was observed of each row: the point itself, counts drawn from it, or some of its parts."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from scipy.special import gammaln

from jaxscore._base.data.dataset import Batch, column_order
from jaxscore._base.data.kinds import Reading, RowKind
from jaxscore._base.data.summary import Summary, check_counts
from jaxscore._base.data.tables import Table
from jaxscore._base.errors import BadArgument, BadData, Phrase
from jaxscore._core.declare.checks import check_model
from jaxscore._core.declare.model import Model
from jaxscore._core.engine import region
from jaxscore._core.engine.blocks import Blocks, take
from jaxscore._core.engine.points import check_precision
from jaxscore._core.engine.rows import Rows
from jaxscore._matching.guards.support import check_inside
from jaxscore._matching.setup.inputs import Inputs, loaded, open_problem, open_rows
from jaxscore._montecarlo.latent.limits import cell_limits, closing_total
from jaxscore._montecarlo.sampling.charts import Censored, Logits
from jaxscore._montecarlo.sampling.densities import Improper

# Only starting values use these: Jeffreys' half a count, and the usual fraction of a limit.
_PSEUDOCOUNT, _OF_LIMIT = 0.5, 0.65


@dataclasses.dataclass(frozen=True)
class Observations:
    """A table held in memory. `rows` and `summary` describe it as the engine does.

    Attributes:
        values: (n, p). In a censored table 0 is below its limit, and NaN is not measured.
        total: What each row of a closed, censored table adds up to. Otherwise infinite.
        reading: How other rows are to be taken, so that they mean what these do.
        single: Whether their chains follow trajectories in float32.
    """

    kind: RowKind
    rows: Rows
    summary: Summary
    values: np.ndarray
    sample_weight: np.ndarray
    covariates: np.ndarray | None
    limits: np.ndarray | None = None
    total: float = np.inf
    remarks: tuple[str, ...] = ()
    reading: Reading = dataclasses.field(default_factory=Reading)
    single: bool = False

    def check_support(self) -> None:
        """Refuse an exact row outside the support. A latent one is only evidence of a point."""
        if not self.is_latent.any():
            check_inside(self.rows.criterion.spec, self.rows.dataset)
        for row in np.flatnonzero(~self.is_latent & ~self.is_inside(self.filled))[:1]:
            raise BadData(
                f"data is outside the model's support in {self.rows.dataset.row(row)}.",
                "drop such rows, or widen the support",
            )

    def check_unseen(self, alpha: np.ndarray) -> None:
        """Refuse these exponents of the latent rows if a part that is unseen has infinite mass."""
        unseen = ~(self.values[self.is_latent] > 0)
        for _, part in np.argwhere(unseen & (alpha < 1e-9))[:1]:
            name = self.rows.dataset.part(part)
            raise Improper(f"its exponent (beta) is at or below -1 for {name}, which has zeros")

    def is_inside(self, points: np.ndarray) -> np.ndarray:
        return region.is_inside(self.rows.criterion.spec, points)

    @property
    def weights(self) -> np.ndarray:
        """The sample weights, as fractions."""
        return self.sample_weight / self.sample_weight.sum()

    @property
    def blocks(self) -> Blocks:
        return Blocks(self.rows.devices, self.rows.chunk_size, self.single)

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
        return self.amounts / self.amounts.sum(axis=1, keepdims=True)

    @functools.cached_property
    def amounts(self) -> np.ndarray:
        """The values, with a rough guess at each that is unseen."""
        return self.values + _PSEUDOCOUNT if self.kind == "counts" else self._amounts(_OF_LIMIT)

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

    def chart(self, alpha: np.ndarray) -> Logits | Censored:
        """Coordinates for the latent rows, whose densities have these exponents."""
        if self.kind == "counts":
            return Logits.of(alpha, self.values)
        everywhere = np.ones(self.values.shape)
        everywhere[self.is_latent] = alpha
        return take(self.censored_chart(everywhere), self.is_latent)

    def censored_chart(self, alpha: np.ndarray) -> Censored:
        """For every row. One that is measured in full has no coordinate that moves it."""
        values, tails = self.values, 1 / np.clip(alpha, np.finfo(float).eps, 1)
        totals = np.full(len(values), self.total)
        return Censored(np.log(self._amounts(1.0)), values == 0, np.isnan(values), tails, totals)

    def in_precision(self, precision: str) -> "Observations":
        check_precision(precision)
        return dataclasses.replace(self, single=precision == "float32")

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
            raise BadData(
                "The rows lie outside the model's support.",
                "check the signs of support, or widen it",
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


def as_they_stand(model: Model, inputs: Inputs) -> Observations:
    """The rows as `fit` takes them: each is its point, zeros and all."""
    inputs = loaded(inputs, model.dim)
    rows, summary = open_problem(model, inputs)
    kind: RowKind = "directions" if model.on == "sphere" else "proportions"
    return Observations(kind, rows, summary, *next(rows.dataset.batches(rows.n)))


def observe(
    model: Model, inputs: Inputs, reading: Reading, opener: Any = open_rows
) -> Observations:
    """Load the rows, decide what they are, and check them with `opener`."""
    check_model(model)
    if jax.process_count() > 1:
        raise BadArgument(
            "Monte Carlo fits run on one host.",
            "call this without jax.distributed",
            Phrase("use {fit}"),
        )
    inputs = loaded(inputs, model.dim)
    table = inputs.data
    kind, values = reading.kind(table, model.on == "sphere"), table.values
    if kind == "censored":  # elsewhere NaN is an error, as in `fit`
        measured = table._replace(values=np.where(np.isnan(values), 0, values))
        inputs = dataclasses.replace(inputs, data=measured)
    rows, summary = opener(model, inputs, latent=True)
    if not rows.n:
        raise BadData("data has no rows.", "give one row a sample")
    _, sample_weight, covariates = next(rows.dataset.batches(rows.n))
    observed = Observations(kind, rows, summary, values, sample_weight, covariates)
    if kind == "counts":
        check_counts(rows.dataset, summary)
    if kind in ("counts", "directions"):
        return observed
    limits, remarks = cell_limits(reading.limits, table.limits, values, rows.dataset)
    observed = dataclasses.replace(observed, reading=reading.remembered(table, limits))
    if kind == "proportions":
        return observed
    below, missing = (values == 0).sum(), np.isnan(values).sum()
    counted = f"{below} values are below their limits, and {missing} were not measured."
    return dataclasses.replace(
        observed, limits=limits, total=closing_total(values), remarks=(counted, *remarks)
    )
