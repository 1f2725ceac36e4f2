"""One pass over the rows that refuses bad ones and notes what the automatic choices need."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxscore._data.dataset import Batch, Dataset
from jaxscore._support.messages import listing

ZERO = 1e-60  # a proportion at or below this is a zero

# Fixed bins of log10(smallest z), so that quantiles do not depend on how the rows are split.
_BINS_PER_DECADE, _DECADES = 50, 30
_BATCH_ENTRIES = 2**17


class Survey(NamedTuple):
    """Sums over rows, which add up across batches and hosts."""

    n: int
    mass: float
    rows_with_zero: int
    rows_with_two_zeros: int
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


def survey_rows(dataset: Dataset, on_sphere: bool) -> Survey:
    """Check and summarise this host's rows."""
    p = dataset.dim
    total = Survey(0, 0, 0, 0, 0, np.zeros(p), _histogram([], []), *np.outer([1, -1], [np.inf] * p))
    for batch in dataset.batches(max(1, _BATCH_ENTRIES // p)):
        _check_companions(dataset, batch, total.n)
        total = merge(total, _summarise(batch, _points(dataset, batch.rows, total.n, on_sphere)))
    for name in ("mass", "covariates", "groups"):
        value = getattr(dataset, name)
        if value is not None and len(value) != total.n:
            raise _wrong_length(name, len(value))
    return total


def merge(a: Survey, b: Survey) -> Survey:
    sums = [x + y for x, y in zip(a[:-2], b[:-2], strict=True)]  # type: ignore[operator]
    return Survey._make([*sums, np.minimum(a.low, b.low), np.maximum(a.high, b.high)])


def check_survey(survey: Survey, dataset: Dataset, on_sphere: bool) -> None:
    """Refuse data that no model could be fitted to."""
    if survey.n < 2:
        raise ValueError(f"data has too few rows: {survey.n}. A fit needs at least 2; add rows.")
    if survey.mass == 0:
        raise ValueError("sample_weight is zero for every row. Give some rows a positive weight.")
    absent = np.flatnonzero(survey.high <= ZERO)
    if len(absent) and not on_sphere:
        raise ValueError(
            f"Absent (zero) in every row: {listing(map(dataset.part, absent))}. The data say "
            "nothing about such a part: drop its column, or pool it with select_parts."
        )
    if (survey.high - survey.low <= 1e-13 * np.abs(survey.high)).all():
        raise ValueError(
            f"All {survey.n} rows are identical once divided by their totals, so they have no "
            "spread to fit. Give distinct samples."
        )


def _points(dataset: Dataset, rows: np.ndarray, offset: int, on_sphere: bool) -> np.ndarray:
    """The rows as proportions or unit vectors, one a column: NumPy reduces short rows slowly."""

    def refuse(bad: np.ndarray, say: Callable[..., str]) -> None:
        for row, *part in np.argwhere(bad.T)[:1].tolist() if bad.any() else ():
            place = ", ".join([dataset.row(offset + row), *map(dataset.part, part)])
            raise ValueError(say(place, rows[row, part[0]] if part else size[row]))

    columns = np.ascontiguousarray(rows.T)
    with np.errstate(all="ignore"):
        size = np.sqrt((columns**2).sum(axis=0)) if on_sphere else columns.sum(axis=0)
    if not np.isfinite(size).all():
        refuse(
            ~np.isfinite(columns),
            lambda at, x: (
                f"data is {'missing (NaN)' if np.isnan(x) else 'not finite'} in {at}. "
                "Drop the row or fill in the value; write 0 only if the part was absent."
            ),
        )
        refuse(~np.isfinite(size), lambda at, _: f"The total of {at} overflows. Rescale the row.")
    if on_sphere:
        refuse(
            np.abs(size - 1) > 0.01,
            lambda at, x: (
                f"Data on the sphere must be unit vectors, but {at} has length {x:g}. "
                "Divide each row by its length, and drop rows of zeros."
            ),
        )
    else:
        refuse(
            columns < 0,
            lambda at, x: (
                f"data is negative ({x:g}) in {at}. Give counts, percentages or "
                'proportions, not log-ratios; for directions, declare the model with on="sphere".'
            ),
        )
        refuse(
            size == 0, lambda at, _: f"data is all zero in {at}: it has no composition. Drop it."
        )
    return columns / size


def _summarise(batch: Batch, points: np.ndarray) -> Survey:
    counted = batch.mass > 0
    kept, mass = (
        (points, batch.mass) if counted.all() else (points[:, counted], batch.mass[counted])
    )
    smallest = kept.min(axis=0)
    has_zero = smallest <= ZERO
    whole = (batch.rows[0] == np.rint(batch.rows[0])).all() and (
        batch.rows == np.rint(batch.rows)
    ).all()
    return Survey(
        n=len(batch.rows),
        mass=float(mass.sum()),
        rows_with_zero=int(has_zero.sum()),
        rows_with_two_zeros=int(((kept[:, has_zero] <= ZERO).sum(axis=0) > 1).sum()),
        batches_with_fractions=int(not whole),
        mean=np.einsum("pn,n->p", kept, mass),
        smallest=_histogram(smallest[~has_zero], mass[~has_zero]),
        low=kept.min(axis=1, initial=np.inf),
        high=kept.max(axis=1, initial=-np.inf),
    )


def _histogram(proportions: np.ndarray | list[float], mass: np.ndarray | list[float]) -> np.ndarray:
    bins = ((np.log10(proportions) / 2 + _DECADES) * _BINS_PER_DECADE).astype(int)
    return np.bincount(bins, mass, _BINS_PER_DECADE * _DECADES + 1).astype(float)


def _check_companions(dataset: Dataset, batch: Batch, offset: int) -> None:
    for name in ("mass", "covariates"):
        value = getattr(batch, name)
        if value is not None and len(value) != len(batch.rows):
            raise _wrong_length(name, len(getattr(dataset, name)))
    for row in np.flatnonzero(~(np.isfinite(batch.mass) & (batch.mass >= 0)))[:1]:
        raise ValueError(
            f"sample_weight is {batch.mass[row]:g} in {dataset.row(offset + row)}. "
            "Weights must be finite and not negative."
        )
    if batch.covariates is not None:
        for row, *_ in np.argwhere(~np.isfinite(batch.covariates))[:1]:
            raise ValueError(
                f"covariates are missing or not finite in {dataset.row(offset + row)}. "
                "Fill in the value, or drop that row from both data and covariates."
            )


def _wrong_length(field: str, length: int) -> ValueError:
    name = "sample_weight" if field == "mass" else field
    return ValueError(
        f"{name} has {length} rows, which is not the number of rows in data. Give one for each."
    )
