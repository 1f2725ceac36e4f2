"""Refusing the columns that are sums or ratios of the others, whatever their names."""

from collections.abc import Iterator

import numpy as np

from jaxscore._base.errors import Phrase
from jaxscore._tables.cells import GLANCE, Amounts, names
from jaxscore._tables.meaning.own_scales import on_own_scales
from jaxscore._tables.meaning.summaries import total_at_edge
from jaxscore._tables.meaning.suspects import not_parts
from jaxscore._tables.refusals import Trial, Unreadable
from jaxscore._tables.words import chemistry, features

LEAST_ROWS = 6  # distinct values, below which a relation may be chance
NEARLY = 0.05  # analyses add up to between 95 and 105
WHOLES = (1, 100)

_ROUNDING = 0.005  # relative error of a sum of rounded values
_RATIO_ROUNDING = 0.01  # ratios are published to fewer digits
_SUM_LEAVES, _RATIO_LEAVES = 0.1, 0.03  # the share of a column's spread left unexplained
_MOST_ROWS = 0.8  # the rest may be failed analyses
_RUNS_TRIED = 5  # several fit the sums of the columns when the first parts are traces
_MOST_APART = 12  # columns from the edge, for a total that is not next to its parts
_PAIRED_COLUMNS, _PAIRED_ROWS = 100, 25  # bounds on the search among all triples

Finding = tuple[int, str]


def check_derived(table: Amounts, drop: list[str]) -> None:
    if (j := total_at_edge(np.nan_to_num(table.values).T)) is not None:
        without = [*drop, table.columns[j].name]
        raise Unreadable(
            f"The values in {table.columns[j]} are the sums of all other parts.",
            Phrase("pass {drop=}", drop=without),
            Phrase("name the parts with {parts=}"),
            trials=[Trial({"drop": without})],
        )
    values, heads = some_rows(table), names(table.columns)
    if not len(values) or (values < 0).any():
        return
    found = [*_total_iron(values, heads), *_subtotals(values, heads), *_of_pairs(values, heads)]
    if found := found or [
        *_far_totals(values, heads),
        *on_own_scales(values, heads),
        *_near_totals(values),
    ]:
        reasons = {table.columns[j]: reason for j, reason in sorted(found)}
        raise not_parts(reasons, table.columns, drop)


def some_rows(table: Amounts) -> np.ndarray:
    """Rows from all over the table that are not empty, with 0 for what is missing."""
    values = np.nan_to_num(table.values[:: 1 + len(table.rows) // (2 * GLANCE)])
    return values[values.any(axis=1)]


def _is_sum(column: np.ndarray, total: np.ndarray) -> bool:
    """Whether they agree but for rounding, and far better than the column's spread explains."""
    if not (column % 1).any() and not (total % 1).any() and (column != total).any():
        return False
    column, total = column[column > 0], total[column > 0]
    if len(np.unique(column)) < LEAST_ROWS:
        return False
    gaps, spread = np.abs(column - total), np.median(np.abs(column - np.median(column)))
    return (gaps <= _ROUNDING * column).mean() > _MOST_ROWS and np.median(
        gaps
    ) < _SUM_LEAVES * spread


def _subtotals(values: np.ndarray, heads: list[str]) -> Iterator[Finding]:
    """The columns that add up a run of their neighbours, on either side."""
    last = len(heads) - 1
    for j, start in _sums_of_preceding(values):
        yield j, f"the sum of {heads[start]!r} to {heads[j - 1]!r}"
    for j, start in _sums_of_preceding(values[:, ::-1]):
        yield last - j, f"the sum of {heads[last - j + 1]!r} to {heads[last - start]!r}"


def _sums_of_preceding(values: np.ndarray) -> Iterator[tuple[int, int]]:
    """Each such column and the start of its run, which the sums of the columns point to."""
    running = np.column_stack([np.zeros(len(values)), np.cumsum(values, axis=1)])
    sums, before = values.sum(axis=0), running.sum(axis=0)
    first = np.searchsorted(before, before[:-1] - sums * (1 + _ROUNDING))
    beyond = np.searchsorted(before, before[:-1] - sums * (1 - _ROUNDING), side="right")
    for j in np.flatnonzero(np.count_nonzero(values, axis=0) >= LEAST_ROWS).tolist():
        for start in range(first[j], min(beyond[j], j - 1))[:_RUNS_TRIED]:
            is_a_copy = sums[start:j].max() > sums[j] * (1 - _ROUNDING)
            if not is_a_copy and _is_sum(values[:, j], running[:, j] - running[:, start]):
                yield j, start
                break


def _far_totals(values: np.ndarray, heads: list[str]) -> Iterator[Finding]:
    """A total of the first or last columns, with others between, such as a fit's statistics."""
    for order in (list(range(len(heads))), list(reversed(range(len(heads))))):
        running = np.cumsum(values[:, order], axis=1)
        sums = running.sum(axis=0)
        for j in range(max(0, len(order) - _MOST_APART), len(order)):
            column = values[:, order[j]]
            is_near = np.isclose(sums[: max(j - 1, 0)], column.sum(), _ROUNDING, 0)
            ends = [k for k in np.flatnonzero(is_near).tolist()[::-1] if k > 1]
            for end in [k for k in ends[:_RUNS_TRIED] if _is_sum(column, running[:, k])][:1]:
                first, last = sorted([order[0], order[end]])
                yield order[j], f"the sum of {heads[first]!r} to {heads[last]!r}"
                # Those between are parts if they complete a whole, as sleep does the waking hours.
                wholes = running[:, end + 1 : j]
                is_whole = (np.ptp(wholes, axis=0) < NEARLY * wholes.min(axis=0)).any()
                if not is_whole and not features.are_chemical(heads):
                    yield from (
                        (k, "between the parts and their total") for k in order[end + 1 : j]
                    )


def _near_totals(values: np.ndarray) -> Iterator[Finding]:
    """A reported total of about 100, which also counts parts that the table leaves out."""
    if min(values.shape) < 3 or not (values % 1).any():
        return
    for whole in WHOLES:
        rests = values.sum(axis=1, keepdims=True) - values
        are_whole = np.isclose(values, whole, NEARLY) & np.isclose(rests, whole, 2 * NEARLY)
        for j in np.flatnonzero(are_whole.mean(axis=0) > _MOST_ROWS).tolist():
            yield j, "about the sum of the others"


def _of_pairs(values: np.ndarray, heads: list[str]) -> Iterator[Finding]:
    """The columns that are the sum or the ratio of two others, wherever those stand."""
    full = np.flatnonzero((values > 0).mean(axis=0) > _MOST_ROWS).tolist()
    rows = values[:, full][(values[:, full] > 0).all(axis=1)]
    if len(full) > _PAIRED_COLUMNS or len(rows) < LEAST_ROWS:
        return
    shown = [repr(heads[j]) for j in full]
    for j, a, b in _pair_sums(rows[:_PAIRED_ROWS]):
        if _is_sum(values[:, full[j]], values[:, full[a]] + values[:, full[b]]):
            yield full[j], f"the sum of {shown[a]} and {shown[b]}"
    for j, a, b in _ratios(rows[:_PAIRED_ROWS]):
        yield full[j], f"the ratio of {shown[a]} to {shown[b]}"


def _pair_sums(rows: np.ndarray) -> Iterator[tuple[int, int, int]]:
    sums = rows.sum(axis=0)
    for j, column in enumerate(rows.T):
        gaps = np.abs(rows[:, :, None] + rows[:, None, :] - column[:, None, None]).sum(axis=0)
        both_matter = np.minimum.outer(sums, sums) > 2 * _ROUNDING * sums[j]
        for a, b in np.argwhere(np.triu(both_matter & (gaps < _ROUNDING * sums[j]), 1)).tolist():
            yield j, a, b


def _ratios(rows: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """Each of the three is a function of the other two, but the ratio is written last."""
    logs = np.log(rows)
    varies = np.array([len(np.unique(column)) >= LEAST_ROWS for column in rows.T])
    spread = logs.std(axis=0) * varies
    for j in range(2, len(spread)):
        left = (logs[:, :j, None] - logs[:, None, :j] - logs[:, j, None, None]).std(axis=0)
        least = np.minimum(np.minimum.outer(spread[:j], spread[:j]), spread[j])
        explained = (left < np.minimum(_RATIO_ROUNDING, _RATIO_LEAVES * least)) & (
            least > _ROUNDING
        )
        for a, b in np.argwhere(explained)[:1].tolist():
            yield j, a, b


def _total_iron(values: np.ndarray, heads: list[str]) -> Iterator[Finding]:
    """FeOt restates FeO and Fe2O3, in the rows that have both."""
    iron = [j for j, name in enumerate(heads[: 10 * GLANCE]) if chemistry.is_iron_oxide(name)]
    for j in [j for j in reversed(iron) if chemistry.is_total_iron(heads[j])]:
        others = [k for k in iron if k != j]
        if (values[:, j] * values[:, others].sum(axis=1)).any():
            iron = others
            yield j, f"counts the iron of {heads[others[0]]!r} again"
