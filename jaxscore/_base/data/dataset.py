"""The rows of a fit, with what goes beside them, re-cut into batches of any size."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxscore._base.data.cells import Place, per_row_numbers
from jaxscore._base.data.ids import ids_of, in_row_order, is_numbering
from jaxscore._base.data.tables import Table, as_table, dense, is_table
from jaxscore._base.errors import BadData, Phrase
from jaxscore._base.messages import listing

_SAMPLE_ROWS, _SAMPLING_ENTRIES = 256, 2**18


class Batch(NamedTuple):
    """Consecutive rows as the user gave them, their sample weights, and their covariates."""

    rows: Any
    sample_weight: Any
    covariates: Any = None


@dataclasses.dataclass(frozen=True)
class Dataset:
    """This host's rows. `tables()` starts a new pass over them; nothing is loaded whole."""

    tables: Callable[[], Iterable[Table]]
    dim: int
    parts: tuple[str, ...] | None = None
    samples: Sequence[Any] | None = None
    sample_weight: Any = None
    covariates: Any = None
    groups: np.ndarray | None = None
    covariate_names: tuple[str, ...] | None = None
    has_limits: bool = False  # whether the first table came with detection limits

    def batches(self, size: int) -> Iterator[Batch]:
        """Batches of exactly `size` rows, but for the last."""
        start = 0
        for rows in self._blocks(size):
            span = slice(start, start + len(rows))
            start = span.stop
            yield Batch(
                rows,
                np.ones(len(rows))
                if self.sample_weight is None
                else dense(self.sample_weight[span]),
                None if self.covariates is None else dense(self.covariates[span]),
            )

    def whole(self) -> Table:
        """All the rows in memory, with the detection limits of every batch."""
        values, limits, has_limits = [np.zeros((0, self.dim))], [np.zeros((0, self.dim))], False
        for table in self.tables():
            self._check_columns(table)
            values.append(dense(table.values[:]).copy())  # a source may refill its buffer
            has_limits |= table.limits is not None
            limits.append(
                np.broadcast_to(np.nan if table.limits is None else table.limits, values[-1].shape)
            )
        stated = np.concatenate(limits) if has_limits else None
        return Table(np.concatenate(values), self.parts, self.samples, stated)

    @functools.cached_property
    def sample(self) -> Batch:
        """A few hundred of the rows that have any weight, at random and in random order."""
        random = np.random.default_rng(0)
        kept, priorities = Batch(np.zeros((0, self.dim)), np.zeros(0)), np.zeros(0)
        for batch in self.batches(max(_SAMPLE_ROWS, _SAMPLING_ENTRIES // self.dim)):
            drawn = np.where(batch.sample_weight > 0, random.random(len(batch.rows)), np.inf)
            bar = priorities[-1] if len(priorities) == _SAMPLE_ROWS else np.inf
            if len(drawn) > _SAMPLE_ROWS:
                bar = min(bar, np.partition(drawn, _SAMPLE_ROWS)[_SAMPLE_ROWS])
            chosen = np.flatnonzero(drawn < bar)
            priorities = np.concatenate([priorities, drawn[chosen]])
            order = np.argsort(priorities)[:_SAMPLE_ROWS]
            kept = _chosen(_joined([kept, _chosen(batch, chosen)]), order)
            priorities = priorities[order]
        return kept

    def take(self, numbers: np.ndarray) -> Batch:
        """The rows with these numbers."""
        wanted, order = np.unique(numbers, return_inverse=True)
        found, start = [], 0
        for batch in self.batches(max(1, _SAMPLING_ENTRIES // self.dim)):
            stop = start + len(batch.rows)
            found.append(_chosen(batch, wanted[(wanted >= start) & (wanted < stop)] - start))
            start = stop
            if stop > wanted[-1]:
                break
        return _chosen(_joined(found), order)

    def counted_groups(self) -> np.ndarray:
        """The distinct labels among the rows that have any weight."""
        assert self.groups is not None
        return np.unique(
            self.groups if self.sample_weight is None else self.groups[self.sample_weight > 0]
        )

    def part(self, index: int | np.integer) -> str:
        """A part as messages name it."""
        return f"part {index}" if self.parts is None else f"part {self.parts[index]!r}"

    def row(self, index: int | np.integer) -> str:
        """A row as messages name it: its position from 0, and its label if it has one."""
        label = None if self.samples is None else str(self.samples[int(index)])
        return f"row {index}" if label in (None, str(index)) else f"row {index} ({label!r})"

    def place(self, offset: int = 0) -> Place:
        """Names the rows and cells of a batch that starts at row `offset`."""
        return lambda row, *part: ", ".join([self.row(offset + row), *map(self.part, part)])

    def _blocks(self, size: int) -> Iterator[np.ndarray]:
        held: list[np.ndarray] = []
        count = 0
        for table in self.tables():
            self._check_columns(table)
            start = 0
            while start < table.values.shape[0]:
                rows = dense(table.values[start : start + size - count])
                start, count = start + len(rows), count + len(rows)
                # A source may refill its buffer, so rows that wait for more are copied.
                held.append(rows if table.values.shape[0] - start >= size else rows.copy())
                if count == size:
                    yield np.concatenate(held) if len(held) > 1 else held[0]
                    held, count = [], 0
        if held:
            yield np.concatenate(held)

    def _check_columns(self, table: Table) -> None:
        check_width(table.values.shape, self.dim)
        if None not in (table.parts, self.parts) and table.parts != self.parts:
            raise BadData(
                f"A batch has the columns {listing(table.parts or ())}, but the first had "
                f"{listing(self.parts or ())}.",
                "give every batch the same columns in one order",
            )


def _chosen(batch: Batch, rows: np.ndarray) -> Batch:
    return Batch._make(None if field is None else field[rows] for field in batch)


def _joined(batches: list[Batch]) -> Batch:
    fields = ([x for x in field if x is not None] for field in zip(*batches, strict=True))
    return Batch._make(np.concatenate(field) if field else None for field in fields)


def open_dataset(
    data: Any, dim: int, sample_weight: Any = None, covariates: Any = None, groups: Any = None
) -> Dataset:
    """Wrap one table, or a source of tables that can be iterated again and again."""
    if isinstance(data, str | bytes | os.PathLike):
        raise BadData("data must be a table, not a path.", "read the file with read_table(path)")
    if is_table(data):
        table = as_table(data)
        dataset = Dataset(
            lambda: [table], dim, table.parts, table.samples, has_limits=table.limits is not None
        )
    else:
        dataset = _open_source(data, dim)
        if not all(is_numbering(ids_of(value)) for value in (sample_weight, covariates, groups)):
            dataset = dataclasses.replace(dataset, samples=_ids_of_source(dataset))
    sample_weight = in_row_order("sample_weight", sample_weight, dataset.samples)
    covariates = in_row_order("covariates", covariates, dataset.samples)
    groups = in_row_order("groups", groups, dataset.samples)
    return dataclasses.replace(
        dataset,
        sample_weight=per_row_numbers("sample_weight", sample_weight),
        covariates=per_row_numbers("covariates", covariates),
        groups=None if groups is None else _labels(groups),
        covariate_names=_column_names(covariates),
    )


def width_of(data: Any) -> int:
    """The number of parts, for a call that makes its own model."""
    first = next(iter(open_dataset(data, 0).tables()), None)
    if first is None:
        raise BadData("data has no rows.", "give one row a sample")
    return first.values.shape[1]


def covariates_by_name(covariates: Any, names: Sequence[str] | None) -> Any:
    """A frame's columns in the order of a fit's `names`. Unnamed ones are matched by position."""
    columns = _column_names(covariates)
    if names is None or columns is None or columns == tuple(names):
        return covariates
    odd = [
        name for name in dict.fromkeys(names) if not columns.count(name) == names.count(name) == 1
    ]
    if odd:
        raise BadData(
            f"The columns of covariates are not those of the fit: {listing(map(repr, odd))} must "
            "be in both, once each.",
            f"give a frame with the columns {listing(map(repr, names), 12)}",
        )
    return covariates[[covariates.columns[columns.index(name)] for name in names]]


def _column_names(frame: Any) -> tuple[str, ...] | None:
    return tuple(map(str, frame.columns)) if hasattr(frame, "columns") else None


def check_width(shape: Sequence[int], dim: int) -> None:
    if shape[1] != dim:
        remedy = (
            "its rows look like parts: transpose it, so that each row is a sample"
            if shape[0] == dim
            else Phrase(
                "drop any column that is no part, declare the model with {} parts, or pool "
                "columns with {select_parts}",
                shape[1],
            )
        )
        raise BadData(f"data has {shape[1]} columns, but the model has {dim} parts.", remedy)


def _open_source(source: Any, dim: int) -> Dataset:
    if isinstance(source, Iterator):
        raise BadData(
            "data is an iterator, which can be read only once, and a fit takes several passes.",
            "pass a re-iterable source: a list of batches, an object with __iter__, or a "
            "function that returns a new generator",
        )
    if isinstance(source, dict) or not (isinstance(source, Iterable) or callable(source)):
        raise BadData(
            f"data must be a table or a re-iterable source of tables, not {type(source).__name__}."
        )

    marks: list[int] = []

    def tables() -> Iterator[Table]:
        for index, batch in enumerate(source if isinstance(source, Iterable) else source()):
            table = as_table(batch, "A batch of data")
            mark = hash((dense(table.values[:1]).tobytes(), dense(table.values[-1:]).tobytes()))
            if index == len(marks):
                marks.append(mark)
            if mark != marks[index]:
                raise BadData(
                    f"Batch {index} of the source of data differs from its first pass. It must "
                    "give the same rows each time, in the same order: turn off any shuffling."
                )
            yield table

    first = next(tables(), None)
    if first is None:
        return Dataset(tables, dim)
    return Dataset(tables, dim, first.parts, has_limits=first.limits is not None)


def _labels(groups: Any) -> np.ndarray:
    if np.ndim(groups) != 1:
        raise BadData("groups must hold one label for each row of data.")
    labels = np.asarray(groups).astype(str)
    if len(rows := np.flatnonzero(np.isin(labels, ["nan", "None", "<NA>", "NaT"]))):
        places = listing((f"row {row}" for row in rows), 3)
        raise BadData(f"groups is missing in {places}.", "give every row a label")
    return labels


def _ids_of_source(dataset: Dataset) -> Any:
    """The ids of all its batches, unless some have none, or each counts its own rows from 0."""
    ids = [table.samples for table in dataset.tables()]
    if any(some is None for some in ids) or all(map(is_numbering, ids)):
        return None
    return np.concatenate([np.asarray(some) for some in ids])


def unit_numbers(groups: np.ndarray | None, n: int) -> np.ndarray:
    """For each of `n` rows, the number of its group from 0, or its own if there are no groups."""
    return np.arange(n) if groups is None else np.unique(groups, return_inverse=True)[1]


def column_order(
    columns: tuple[str, ...] | None, parts: tuple[str, ...] | None
) -> list[int] | slice:
    """What puts `columns` in the order of `parts`. Unnamed ones go by position."""
    if columns is None or parts is None or columns == parts:
        return slice(None)
    if sorted(columns) != sorted(set(parts)):
        odd = {
            name for name in parts + columns if not parts.count(name) == columns.count(name) == 1
        }
        raise BadData(
            f"The columns of data are not the fit's parts: {listing(map(repr, sorted(odd)))} "
            "must be in both, once each.",
            "select or rename the columns to match fit.parts",
        )
    return [columns.index(part) for part in parts]
