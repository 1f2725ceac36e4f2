"""A table joined to its metadata, less the rows and parts that cannot be used."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxscore._base.data.ids import NO_PARTNER, as_text, examples
from jaxscore._base.data.tables import Table, as_table, dense, is_table
from jaxscore._base.errors import BadData, Kind, Message, Phrase
from jaxscore._base.messages import listing
from jaxscore._base.optional import require
from jaxscore._regression.covariates import (
    described,
    levels_of,
    like,
    read_variable,
    with_baselines,
)
from jaxscore._regression.design import Design
from jaxscore._regression.formula import Formula, parse_formula
from jaxscore._regression.joining import beside, metadata_rows
from jaxscore._regression.repeats import groups_from_ids
from jaxscore._tables.metadata import as_labels, as_metadata

if TYPE_CHECKING:
    import pandas as pd

_SAME_COLUMN = 0.8  # the correlation of a part with its namesake, even if the rows were closed


class Joined(NamedTuple):
    """The usable rows, and their `positions` in the table as it was given.

    Attributes:
        metadata: All of its columns, for those rows.
        not_parts: The columns of the table that were left out as variables.
        source: A sentence that says which ids were used.
        messages: Warnings, and remarks.
    """

    table: Table
    positions: np.ndarray
    formula: Formula | None
    variables: "pd.DataFrame"
    metadata: "pd.DataFrame"
    groups: np.ndarray | None
    sample_weight: np.ndarray | None
    not_parts: list[str]
    source: str
    messages: list[Message]

    @property
    def what_was_read(self) -> list[str]:
        lines = [described(column, self.formula) for _, column in self.variables.items()]  # type: ignore[arg-type]
        if self.groups is not None:
            lines.append(f"The {len(self.groups)} rows are in {len(set(self.groups))} groups.")
        return [self.source, *lines]

    def design(self, baseline: Mapping[str, Any] | None = None) -> Design:
        assert self.formula is not None
        return Design.of(self.formula.text, with_baselines(self.variables, baseline, self.formula))


def in_memory(data: Any) -> Table:
    if not is_table(data):
        raise BadData(
            f"data must be one table, not {type(data).__name__}.",
            "read a file with read_table(path)",
            "join batches together",
        )
    table = as_table(data)
    return table._replace(values=dense(table.values[:]))


def join(
    table: Table,
    metadata: Any,
    formula: str | None,
    on_sphere: bool = False,
    groups: Any = None,
    sample_weight: Any = None,
    fitted: "pd.DataFrame | None" = None,
) -> Joined:
    """Leave out, and say so, each row with no metadata, a missing value or nothing in it.

    `fitted` has the variables of a fit, whose types the metadata is to take.
    """
    pandas, metadata, n = require("pandas", "tables"), as_metadata(metadata), len(table.values)
    parsed = None if formula is None else parse_formula(formula, list(metadata))
    rows, source = metadata_rows(metadata, table.samples, n, parsed.variables if parsed else [])
    heading, found = getattr(table.samples, "name", None), np.flatnonzero(rows != NO_PARTNER)
    ids = pandas.Index(as_text(range(n) if table.samples is None else table.samples), name=heading)

    variables, messages = _variables(
        metadata.iloc[rows[found]].set_axis(ids[found]), parsed, fitted
    )
    variables = variables.set_axis(found).reindex(range(n))
    given = {"groups": groups, "sample_weight": sample_weight}
    extra = pandas.DataFrame(index=range(n))
    for name, value in given.items():
        if value is not None and (name != "groups" or value is not False):
            extra[name] = as_labels(beside(name, value, metadata, rows, table.samples))
    named = [
        (given[name], column) for name, column in extra.items() if isinstance(given[name], str)
    ]
    not_parts = [] if on_sphere else _among_parts(table, [*variables.items(), *named])
    if not_parts:
        table = cut(table, np.s_[:], ~np.isin(names_of(table), not_parts))
        messages.append(not_parts_warning(not_parts))

    faults = {"no partner in the metadata": rows == NO_PARTNER}
    for name, column in [*variables.items(), *extra.items()]:
        faults[f"a missing value of {name}"] = column.isna().to_numpy()
    faults["nothing but zeros"] = ~np.nan_to_num(table.values).any(axis=1) & (not on_sphere)
    kept, left_out = _without(faults, ids)
    messages = left_out + messages
    if spare := len(metadata) - len(np.unique(rows[found])):
        remark = f"{spare} of {len(metadata)} rows of the metadata have no partner in the table."
        messages.append(Message(Kind.REMARK, remark))
    weights = None if sample_weight is None else _weights(extra["sample_weight"][kept], ids[kept])
    if weights is not None and not (counted := weights > 0).all():
        kept[kept], weights = counted, weights[counted]
        remark = f"Left out {(~counted).sum()} rows whose sample_weight is 0."
        messages.append(Message(Kind.REMARK, remark))

    variables = variables.set_axis(ids)[kept]
    labels = extra["groups"][kept].to_numpy(str) if "groups" in extra else None
    if groups is None and table.samples is not None:
        coded = parsed.categories if parsed else ()
        categories = [name for name in variables if name in coded or levels_of(variables[name])]
        labels, repeats = groups_from_ids(table.samples, kept, variables, categories)
        messages += repeats
    return Joined(
        cut(table._replace(samples=ids), kept),
        np.flatnonzero(kept),
        parsed,
        variables,
        metadata.iloc[rows[kept]],
        labels,
        weights,
        not_parts,
        source,
        messages,
    )


def not_parts_warning(names: list[str]) -> Message:
    return Message(
        Kind.LEFT_OUT,
        "Left out of the parts, since the metadata has the same column: "
        f"{listing(map(repr, names))}. It would have been regressed on itself.",
        "leave it out of the table, with any other column that is no part",
    )


def names_of(table: Table) -> np.ndarray:
    return np.array(table.parts or as_text(range(table.values.shape[1])), object)


def cut(table: Table, rows: Any, columns: np.ndarray | None = None) -> Table:
    """If only some `columns` stay, parts with no names keep their numbers."""
    samples = None if table.samples is None else table.samples[rows]
    parts = table.parts if columns is None else tuple(names_of(table)[columns])
    kept = np.s_[:] if columns is None else columns
    limits = None if table.limits is None else table.limits[rows][:, kept]
    return Table(table.values[rows][:, kept], parts, samples, limits)


def _variables(
    metadata: "pd.DataFrame", formula: Formula | None, fitted: "pd.DataFrame | None"
) -> tuple["pd.DataFrame", list[Message]]:
    variables, messages = metadata[[]].copy(), []
    for name in formula.variables if formula else []:
        if fitted is None:
            variables[name], doubts = read_variable(metadata, name, formula)  # type: ignore[arg-type]
            messages += doubts
        else:
            variables[name] = like(fitted[name], metadata)
    return variables, messages


def _among_parts(table: Table, columns: list[tuple[str, "pd.Series"]]) -> list[str]:
    """The parts that are one of these columns: under its name, or value for value."""
    to_numeric, found = require("pandas", "tables").to_numeric, []
    for name, column in columns:
        numbers = to_numeric(column.astype(object), errors="coerce").to_numpy(float)
        is_known = np.isfinite(numbers)
        numbers, values = numbers[is_known], np.nan_to_num(table.values[is_known])
        if (distinct := len(np.unique(numbers))) < 2:
            continue
        for part, own in zip(names_of(table), values.T, strict=True):
            is_namesake = part.strip().casefold() == name.casefold() and np.ptp(own) > 0
            is_copy = distinct > 2 and np.array_equal(own, numbers)
            if is_copy or (is_namesake and np.corrcoef(own, numbers)[0, 1] > _SAME_COLUMN):
                found.append(part)
    return list(dict.fromkeys(found))


def _without(faults: dict[str, np.ndarray], ids: Any) -> tuple[np.ndarray, list[Message]]:
    """The rows that have none of the faults, and a warning that counts the others."""
    kept, said = np.ones(len(ids), bool), []
    for fault, has_it in faults.items():
        if (lost := kept & has_it).any():
            said.append(f"{lost.sum()} with {fault} ({examples(ids[lost])})")
        kept &= ~has_it
    left_out = [f"Left out {(~kept).sum()} of {len(ids)} rows: {'; '.join(said)}."] * bool(said)
    if kept.sum() < 2:
        raise BadData(" ".join([*left_out, "Too few rows are left."]), "give metadata for more")
    return kept, [Message(Kind.LEFT_OUT, cause) for cause in left_out]


def _weights(labels: "pd.Series", ids: Any) -> np.ndarray:
    numerals = labels.replace({"True": "1", "False": "0"})
    weights = require("pandas", "tables").to_numeric(numerals, errors="coerce").to_numpy(float)
    for row in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        raise BadData(
            Phrase("{sample_weight} is {} for the row {!r}.", labels.iloc[row], ids[row]),
            "give weights that are finite numbers, and not negative",
        )
    if np.count_nonzero(weights) < 2:
        raise BadData(
            Phrase("{sample_weight} is zero for nearly every row."), "give more a positive weight"
        )
    return weights
