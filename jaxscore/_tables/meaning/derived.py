"""Refusing the columns that are functions of the others, or that lie outside their whole."""

from collections.abc import Iterator

import numpy as np

from jaxscore._tables.cells import GLANCE, Amounts, names
from jaxscore._tables.meaning.summaries import total_at_edge
from jaxscore._tables.meaning.suspects import not_parts
from jaxscore._tables.words import chemistry

_LEAST_ROWS = 6  # distinct values, below which a relation may be chance
_ROUNDING = 0.005  # relative error of a sum or a ratio of rounded values
_NEARLY = 0.05  # analyses add up to between 95 and 105
_EXPLAINED = 0.1  # the share of a column's spread that a relation may leave
_MOST_COLUMNS = 100  # for the search among all triples
_WHOLES = (1, 100)

Finding = tuple[int, str]


def check_derived(table: Amounts, drop: list[str]) -> None:
    """Refuse totals, subtotals and ratios, whatever their names."""
    if (j := total_at_edge(np.nan_to_num(table.values).T)) is not None:
        raise ValueError(
            f"The values in {table.columns[j]} are the sums of all other parts. Pass "
            f"drop={[*drop, table.columns[j].name]!r}, or name the parts with parts=."
        )
    values, heads = _glance(table), names(table.columns)
    if (values >= 0).all():
        found = [*_total_iron(values, heads), *_subtotals(values, heads), *_of_pairs(values, heads)]
        _refuse(found or list(_near_totals(values)), table, drop)


def check_one_whole(table: Amounts, drop: list[str]) -> None:
    """Refuse the columns beside a run that has a constant total without them."""
    values, heads = _glance(table), names(table.columns)
    if len(values) < _LEAST_ROWS or (values < 0).any():
        return
    if (run := _closed_run(values)) is not None:
        reason = f"outside the constant total of {heads[run[0]]!r} to {heads[run[-1]]!r}"
        # Oxides are often scaled to 100 without the volatiles, which are parts all the same.
        outside = [
            j for j in range(len(heads)) if j not in run and not chemistry.is_chemical(heads[j])
        ]
        if np.median(values[:, outside].sum(axis=1)) > _NEARLY * np.median(
            values[:, run].sum(axis=1)
        ):
            _refuse([(j, reason) for j in outside], table, drop)


def _refuse(found: list[Finding], table: Amounts, drop: list[str]) -> None:
    if found:
        reasons = {table.columns[j]: reason for j, reason in sorted(found)}
        raise not_parts(reasons, table.columns, drop)


def _glance(table: Amounts) -> np.ndarray:
    values = np.nan_to_num(table.values[:: 1 + len(table.rows) // (2 * GLANCE)])
    return values[values.any(axis=1)]


def _equals(column: np.ndarray, other: np.ndarray) -> bool:
    """Whether two columns agree but for rounding, in a way that their spread does not explain."""
    column, other = column[column > 0], other[column > 0]
    if len(np.unique(column)) < _LEAST_ROWS:
        return False
    gaps = np.abs(column - other)
    if not (column % 1).any() and not (other % 1).any():
        return not gaps.any()
    return bool(
        (gaps <= _ROUNDING * column).mean() >= 0.9
        and np.median(gaps) < _EXPLAINED * np.median(np.abs(column - np.median(column)))
    )


def _subtotals(values: np.ndarray, heads: list[str]) -> Iterator[Finding]:
    """The columns that add up a run of their neighbours, on either side."""
    p = len(heads)
    for order in (np.arange(p), np.arange(p)[::-1]):
        ordered = values[:, order]
        sums = ordered.sum(axis=0)
        before = np.concatenate([[0], np.cumsum(sums)])
        # The run is found from the sums of the columns, which keeps the search linear.
        starts = np.searchsorted(before, before[:-1] - sums * (1 + _ROUNDING))
        running = np.column_stack([np.zeros(len(values)), np.cumsum(ordered, axis=1)])
        for j in np.flatnonzero(np.count_nonzero(ordered, axis=0) >= _LEAST_ROWS):
            for start in range(starts[j], min(starts[j] + 5, j - 1)):
                if before[j] - before[start] < sums[j] * (1 - _ROUNDING):
                    break
                total = running[:, j] - running[:, start]
                is_one_column = sums[start:j].max() > sums[j] * (1 - _ROUNDING)
                if not is_one_column and _equals(ordered[:, j], total):
                    first, last = sorted(order[[start, j - 1]])
                    yield order[j], f"the sum of {heads[first]!r} to {heads[last]!r}"
                    break


def _near_totals(values: np.ndarray) -> Iterator[Finding]:
    """A reported total of about 100, which also counts parts that the table leaves out."""
    if len(values) < 3 or values.shape[1] < 3:
        return
    totals = values.sum(axis=1)
    for whole in _WHOLES:
        for j in np.flatnonzero(_is_about(values, whole)):
            rest = totals - values[:, j]
            is_half = _is_about(totals, 2 * whole) and np.ptp(totals) > _ROUNDING * whole / 10
            follows = (
                np.ptp(rest) > 0
                and np.ptp(values[:, j]) > 0
                and np.corrcoef(rest, values[:, j])[0, 1] > 0
            )
            if is_half and (follows or (values % 1).any()):
                yield j, "about the sum of the others"


def _is_about(values: np.ndarray, whole: float) -> np.ndarray:
    return (np.abs(values - whole) <= _NEARLY * whole).mean(axis=0) >= 0.8


def _of_pairs(values: np.ndarray, heads: list[str]) -> Iterator[Finding]:
    """The columns that are the sum or the ratio of two others, wherever those stand."""
    full = np.flatnonzero((values > 0).mean(axis=0) > 0.9) if len(values) else []
    if not 3 <= len(full) <= _MOST_COLUMNS:
        return
    rows = values[:, full][(values[:, full] > 0).all(axis=1)][: GLANCE // 4]
    if len(rows) < _LEAST_ROWS:
        return
    logs = np.log(rows) - np.log(rows).mean(axis=0)
    spread = logs.std(axis=0)
    for j, column in enumerate(full):
        gaps = np.abs(rows[:, :, None] + rows[:, None, :] - rows[:, j, None, None]).sum(axis=0)
        for a, b in np.argwhere(np.triu(gaps < _ROUNDING * rows[:, j].sum(), 1)):
            is_minor = min(rows[:, a].sum(), rows[:, b].sum()) < 2 * _ROUNDING * rows[:, j].sum()
            if not is_minor and _equals(values[:, column], values[:, full[a]] + values[:, full[b]]):
                yield column, f"the sum of {heads[full[a]]!r} and {heads[full[b]]!r}"
        # Each of the three is a function of the other two, and the ratio is written last.
        left = (logs[:, :j, None] - logs[:, None, :j] - logs[:, j, None, None]).std(axis=0)
        least = np.minimum(np.minimum.outer(spread[:j], spread[:j]), spread[j])
        for a, b in np.argwhere(
            (left < _ROUNDING * 2) & (left < _EXPLAINED**2 * 3 * least) & (least > _ROUNDING)
        )[:1]:
            yield column, f"the ratio of {heads[full[a]]!r} to {heads[full[b]]!r}"


def _total_iron(values: np.ndarray, heads: list[str]) -> Iterator[Finding]:
    """FeOt restates FeO and Fe2O3, in the rows that have both."""
    iron = [j for j, name in enumerate(heads[: 10 * GLANCE]) if chemistry.is_iron_oxide(name)]
    for j in reversed(iron[:]):
        others = [k for k in iron if k != j]
        if (
            chemistry.is_total_iron(heads[j])
            and (values[:, j] * values[:, others].sum(axis=1)).any()
        ):
            iron.remove(j)
            yield j, f"counts the iron of {heads[others[0]]!r} again"


def _closed_run(values: np.ndarray) -> range | None:
    """Neighbouring columns whose total varies far less than they do, and than the table's."""
    p = values.shape[1]
    running = np.column_stack([np.zeros(len(values)), np.cumsum(values, axis=1)])
    variances = np.concatenate([[0], np.cumsum(_spread(values) ** 2)])
    ends = np.union1d(np.arange(min(p, GLANCE) + 1), np.arange(max(0, p - GLANCE // 2), p + 1))
    best, least = None, _NEARLY
    for start in range(min(p - 1, GLANCE // 2)):
        stops = ends[ends > start + 1][::-1]
        totals = running[:, stops] - running[:, [start]]
        middle, spread = np.median(totals, axis=0), _spread(totals)
        apart = np.sqrt(variances[stops] - variances[start])
        is_exact = (np.ptp(totals, axis=0) <= _ROUNDING / 10 * middle) & (
            spread < _EXPLAINED**2 * apart
        )
        is_whole = sum(np.abs(middle - whole) <= _NEARLY * whole for whole in _WHOLES) > 0
        is_tight = (
            (spread < apart / 2) & (spread < _spread(running[:, -1]) / 3) & (values % 1).any()
        )
        for k in np.flatnonzero((middle > 0) & (is_exact | (is_whole & is_tight))):
            if spread[k] / middle[k] < least - 1e-9:
                best, least = range(start, stops[k]), spread[k] / middle[k]
    return best


def _spread(values: np.ndarray) -> np.ndarray:
    """A distance from the median that a few failed analyses do not change."""
    return np.quantile(np.abs(values - np.median(values, axis=0)), 0.8, axis=0)
