"""Refusing the rows that summarise the samples, by their names or by their values."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from jaxscore._base.errors import Phrase
from jaxscore._base.messages import listing
from jaxscore._tables.cells import Amounts, Cells, Label, names
from jaxscore._tables.names import drop_with_rows
from jaxscore._tables.refusals import Trial, Unreadable
from jaxscore._tables.words import vocabulary
from jaxscore._tables.words.numbers import is_text

_LONGEST_BLOCK = 12  # rows of statistics at the top or the bottom
_COLUMNS_COMPARED = 16  # the fullest ones say most
_MOST_ROWS = 100_000  # larger tables come from programs, which add no statistics
_LEAST_SAMPLES = 3
_BY_CHANCE = 1e-5  # for a row whose name says nothing; about a hundred comparisons are made
_BY_CHANCE_IF_NAMED = 1e-2
_BY_CHANCE_IN_A_GROUP = 1e-4  # for a named row, which is compared with many groups
_LARGEST_GROUP = 30
_FAR_SMALLER = 0.25  # of the smallest sample's total, for a row named like a spread or a limit
_FAR_SMALLER_UNNAMED = 0.01


def check_named_rows(cells: Cells, drop: list[str], exempt: int | None) -> None:
    """Refuse the rows whose names or text show them, with the doubtful names next to those."""
    ids = names(cells.rows)
    found = {i for i, name in enumerate(ids) if name and _is_no_sample(name, cells.text[i])}
    for i, pair in enumerate(pairwise(name.lower().rstrip(".") for name in ids)):
        if pair in [("min", "max"), ("max", "min")]:
            found.add(i)
    for i in sorted(found):
        for step in (1, -1):
            k = i + step
            while 0 <= k < len(ids) and k not in found and _is_doubtful(ids[k]):
                found.add(k)
                k += step
    if refused := sorted(found - {exempt}):
        raise _not_samples(refused, cells.rows, cells.columns, drop, "totals or descriptions")


def check_summary_values(table: Amounts, drop: list[str]) -> None:
    """Refuse the rows that are functions of the others, whatever their language."""
    values = np.nan_to_num(table.values)
    if (i := total_at_edge(values)) is not None:
        without = drop_with_rows(drop, [i], table.rows, table.columns)
        raise Unreadable(
            f"The values on {table.rows[i]} are the sums of all other samples.",
            Phrase("delete it or pass {drop=}", drop=without),
            "move it among the others if it is a sample",
            trials=[Trial({"drop": without})],
        )
    if not _LEAST_SAMPLES < len(values) <= _MOST_ROWS:
        return
    fullest = np.argsort(-np.count_nonzero(values, axis=0), kind="stable")[:_COLUMNS_COMPARED]
    compared, last = values[:, fullest], len(values) - 1
    doubtful = [i for i, row in enumerate(table.rows) if vocabulary.may_name_summary(row.name)]
    found = {
        *_final_block(compared, set(doubtful)),
        *(last - i for i in _final_block(compared[::-1], {last - i for i in doubtful})),
        *(i for i in doubtful[:_LARGEST_GROUP] if _summarises_a_group(compared, i)),
        *(i for i in doubtful if (compared[i] == last).all()),  # the number of samples
        *_far_smaller(values, doubtful[:_LONGEST_BLOCK]),
    }
    if found:
        what = "statistics or detection limits by their values"
        raise _not_samples(sorted(found), table.rows, table.columns, drop, what)


def total_at_edge(values: np.ndarray) -> int | None:
    """The first or last row if it is the total, in a table too large for that to be chance."""
    if len(values) < 3 or np.count_nonzero(values) < 9 or (values == values[:, :1]).all():
        return None
    half = values.sum(axis=0) / 2
    edges = (len(values) - 1, 0)
    return next((i for i in edges if np.allclose(values[i], half, rtol=1e-4, atol=0)), None)


def _is_no_sample(name: str, text: np.ndarray) -> bool:
    is_description = len(text) > 1 and all(map(is_text, text))
    return is_description or vocabulary.names_summary(name) or vocabulary.names_ids(name)


def _is_doubtful(name: str) -> bool:
    """A number after the word, as in Min-3, makes it a sample's name."""
    return vocabulary.may_name_summary(name) and not re.fullmatch(r"\D{2,}\d+", name)


def _not_samples(
    found: list[int], rows: list[Label], columns: list[Label], drop: list[str], what: str
) -> Unreadable:
    without = drop_with_rows(drop, found, rows, columns)
    return Unreadable(
        f"These look like {what}, not samples: {listing(rows[i] for i in found)}.",
        Phrase("leave them out with {drop=}", drop=without),
        "rename them and move them among the others if they are samples",
        trials=[Trial({"drop": without})],
    )


def _final_block(values: np.ndarray, doubtful: set[int]) -> range:
    """The last rows, if most of them are statistics of the rows before them."""
    n = len(values)
    for start in range(max(_LEAST_SAMPLES, n - _LONGEST_BLOCK), n):
        chances = _chances(values[start:], values[:start])
        allowed = [_BY_CHANCE_IF_NAMED if i in doubtful else _BY_CHANCE for i in range(start, n)]
        matched = chances < _BY_CHANCE_IF_NAMED
        is_beyond_chance = (chances < allowed).any() or chances[matched].prod() < _BY_CHANCE**2
        starts_here = matched[0] or start in doubtful
        if is_beyond_chance and starts_here and matched.mean() >= 0.5:
            return range(start, n)
    return range(0)


def _summarises_a_group(values: np.ndarray, i: int) -> bool:
    """Whether row `i` is a statistic of some rows just above it, before any other statistics."""
    for end in range(i, max(1, i - 3), -1):
        for start in range(max(0, end - _LARGEST_GROUP), end - 1):
            if _chances(values[[i]], values[start:end])[0] < _BY_CHANCE_IN_A_GROUP:
                return True
    return False


def _chances(rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """For each row, how likely a sample is to match a statistic as well as it does, or 1."""
    tolerance = _rounding(rows)
    spread = samples.std(axis=0)
    best = np.ones(len(rows))
    for statistic in _statistics(samples):
        for k in np.flatnonzero((np.abs(rows - statistic) <= tolerance).all(axis=1)):
            ties = (np.abs(samples - statistic) <= tolerance[k]).mean(axis=0)
            window = np.divide(tolerance[k], spread, out=np.ones_like(spread), where=spread > 0)
            # The centre of a designed mixture is a mean, and so is a replicate of a sample.
            if np.ptp(rows[k]) > 0 and not (samples == rows[k]).all(axis=1).any():
                best[k] = min(best[k], np.clip(np.maximum(ties, window), 0, 1).prod())
    return best


def _statistics(samples: np.ndarray) -> Iterator[np.ndarray]:
    deviation = samples.std(axis=0, ddof=1)
    error = deviation / np.sqrt(len(samples))
    yield from (samples.mean(axis=0), samples.sum(axis=0), samples.std(axis=0))
    yield from np.quantile(samples, [0, 0.25, 0.5, 0.75, 1], axis=0)
    yield from (deviation, 2 * deviation, deviation**2, error, 2 * error)


def _rounding(values: np.ndarray) -> np.ndarray:
    """A little over half of the last digit that each value shows."""
    step = np.zeros_like(values)
    for decimals in range(8, -1, -1):
        step[np.round(values, decimals) == values] = 10.0**-decimals
    return 0.6 * step + 1e-6 * np.abs(values)


def _far_smaller(values: np.ndarray, doubtful: list[int]) -> Iterator[int]:
    """Spreads and limits are small beside any analysis. A shallow sample of counts is too."""
    if (values < 0).any() or not (values % 1).any():
        return
    for i in {int(values.sum(axis=1).argmin()), *doubtful}:
        others = np.delete(values, [i, *doubtful], axis=0)
        others = others[others.any(axis=1)]
        if len(others) < _LEAST_SAMPLES or not values[i].any():
            continue
        totals = others.sum(axis=1)
        share = values[i].sum() / totals.min()
        floors = np.where(others > 0, others, np.inf).min(axis=0)
        is_a_floor = ((values[i] > 0) & (values[i] <= floors)).all() and np.ptp(
            totals
        ) < totals.min()
        if share < (_FAR_SMALLER if i in doubtful else _FAR_SMALLER_UNNAMED * is_a_floor):
            yield i
