"""One pass over the rows that refuses bad ones and notes what the automatic choices need."""

from typing import NamedTuple

import numpy as np

from jaxscore._base.data import cells
from jaxscore._base.data.dataset import Batch, Dataset
from jaxscore._base.errors import BadData, Phrase
from jaxscore._base.messages import listing

ZERO = 1e-60  # a proportion at or below this is a zero
_WEIGHT_RANGE = 1e100  # of the total sample weight, which the errors square

# Fixed bins of log10(smallest z), so that quantiles do not depend on how the rows are split.
_BINS_PER_DECADE, _DECADES = 50, 30
_BATCH_ENTRIES = 2**17  # a batch of this size stays in the cache
_ROUNDING = 1e-13  # relative differences below this come from dividing by the totals


class Summary(NamedTuple):
    """Sums over rows, which add up across batches and hosts."""

    n: int
    total_weight: float
    rows_with_zero: int
    batches_with_fractions: int
    mean: np.ndarray
    smallest: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def is_counts(self) -> bool:
        return self.batches_with_fractions == 0

    def smallest_z(self, quantile: float, power: int) -> float | None:
        """A quantile of min(z)**power among the rows free of zeros, if there are any."""
        cumulative = np.cumsum(self.smallest)
        if cumulative[-1] == 0:
            return None
        index = np.searchsorted(cumulative, quantile * cumulative[-1] * (1 - 1e-9))
        return float(10 ** (power * ((index + 0.5) / _BINS_PER_DECADE - _DECADES)))


def summarise_rows(dataset: Dataset, on_sphere: bool) -> Summary:
    """Check and summarise this host's rows."""
    p = dataset.dim
    no_rows = np.full(p, np.inf)
    total = Summary(0, 0, 0, 0, np.zeros(p), _histogram([], []), no_rows, -no_rows)
    for batch in dataset.batches(max(1, _BATCH_ENTRIES // p)):
        place = dataset.place(total.n)
        _check_companions(dataset, batch, place)
        points = cells.normalised_columns(batch.rows, on_sphere, place)
        total = merge(total, _summarise(batch, points))
    for name in ("sample_weight", "covariates", "groups"):
        cells.check_length(name, getattr(dataset, name), total.n)
    return total


def merge(a: Summary, b: Summary) -> Summary:
    sums = [x + y for x, y in zip(a[:-2], b[:-2], strict=True)]  # type: ignore[operator]
    return Summary._make([*sums, np.minimum(a.low, b.low), np.maximum(a.high, b.high)])


def check_summary(summary: Summary, dataset: Dataset, on_sphere: bool) -> None:
    """Refuse data that no model could be fitted to."""
    if summary.n < 2:
        raise BadData(f"data has too few rows: {summary.n}. A fit needs at least 2; add rows.")
    if summary.total_weight and not 1 / _WEIGHT_RANGE < summary.total_weight < _WEIGHT_RANGE:
        raise BadData(
            f"The sample weights add up to {summary.total_weight:.3g}, which is too extreme.",
            "divide them by the largest, since only their ratios matter",
        )
    if summary.total_weight == 0:
        raise BadData("sample_weight is zero for every row.", "give some rows a positive weight")
    absent = np.flatnonzero(summary.high <= ZERO)
    if len(absent) and not on_sphere:
        raise cells.absent_parts(listing(map(dataset.part, absent)))
    if (summary.high - summary.low <= _ROUNDING * np.abs(summary.high)).all():
        raise BadData(
            f"All {summary.n} rows are identical once divided by their totals, so they have no "
            "spread to fit.",
            "give distinct samples",
        )


def _summarise(batch: Batch, points: np.ndarray) -> Summary:
    counted = batch.sample_weight > 0
    kept, sample_weight = (
        (points, batch.sample_weight)
        if counted.all()
        else (points[:, counted], batch.sample_weight[counted])
    )
    smallest = kept.min(axis=0)
    has_zero = smallest <= ZERO
    whole = (batch.rows[0] == np.rint(batch.rows[0])).all() and (
        batch.rows == np.rint(batch.rows)
    ).all()
    return Summary(
        n=len(batch.rows),
        total_weight=float(sample_weight.sum()),
        rows_with_zero=int(has_zero.sum()),
        batches_with_fractions=int(not whole),
        mean=np.einsum("pn,n->p", kept, sample_weight),
        smallest=_histogram(smallest[~has_zero], sample_weight[~has_zero]),
        low=kept.min(axis=1, initial=np.inf),
        high=kept.max(axis=1, initial=-np.inf),
    )


def _histogram(
    proportions: np.ndarray | list[float], sample_weight: np.ndarray | list[float]
) -> np.ndarray:
    bins = ((np.log10(proportions) / 2 + _DECADES) * _BINS_PER_DECADE).astype(int)
    return np.bincount(bins, sample_weight, _BINS_PER_DECADE * _DECADES + 1).astype(float)


def _check_companions(dataset: Dataset, batch: Batch, place: cells.Place) -> None:
    for name in ("sample_weight", "covariates"):
        value = getattr(batch, name)
        if value is not None and len(value) != len(batch.rows):
            raise cells.wrong_length(name, getattr(dataset, name))
    cells.check_sample_weight(batch.sample_weight, place)
    if batch.covariates is not None:
        cells.check_covariates(batch.covariates, place)


_BATCH = 1024


def check_counts(dataset: Dataset, summary: Summary) -> None:
    if summary.is_counts:
        return
    place = "a value on another host"
    for number, batch in enumerate(dataset.batches(_BATCH)):
        if len(cells := np.argwhere(batch.rows != np.rint(batch.rows))):
            row, part = cells[0].tolist()
            place = f"{batch.rows[row, part]:g} in {dataset.place(_BATCH * number)(row, part)},"
            break
    raise BadData(
        f"This call needs integer counts, but {place} is not a whole number.",
        "give the raw counts",
        Phrase("use {fit} for proportions"),
    )
