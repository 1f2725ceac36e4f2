"""The rows of a regression: a table joined to its metadata, less what cannot be used."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxscore._data.dataset import open_dataset
from jaxscore._data.ids import NO_PARTNER, as_text, examples
from jaxscore._data.tables import Table, as_table, dense, is_table
from jaxscore._latent.limits import cell_limits
from jaxscore._regression.design import Design, with_baselines
from jaxscore._regression.formula import parse_formula
from jaxscore._regression.joining import beside, metadata_rows
from jaxscore._setup.inputs import Inputs
from jaxscore._support.messages import listing
from jaxscore._support.optional import require
from jaxscore._tables.metadata import as_labels, as_metadata, typed

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True)
class Study:
    """`kind` is that of `Observations`. A censored table has a limit for each of its zeros."""

    table: Table
    kind: str
    design: Design
    groups: np.ndarray | None
    sample_weight: np.ndarray | None

    def inputs(self, chunk_size: int | None = None, devices: Any = None) -> Inputs:
        pandas = require("pandas", "tables")
        covariates = pandas.DataFrame(self.design.matrix, self.table.samples, self.design.columns)
        return Inputs(self.table, self.sample_weight, covariates, self.groups, chunk_size, devices)

    @property
    def units(self) -> np.ndarray:
        """The independent unit of each row, counted from 0."""
        rows = np.arange(len(self.table.values))
        return np.unique(rows if self.groups is None else self.groups, return_inverse=True)[1]

    @property
    def weights(self) -> np.ndarray:
        """They average 1."""
        given = (
            np.ones(len(self.table.values)) if self.sample_weight is None else self.sample_weight
        )
        return given / given.mean()


class Joined(NamedTuple):
    """The usable rows. `beside` has their groups and weights, where those were given."""

    table: Table
    variables: "pd.DataFrame"
    beside: "pd.DataFrame"
    warnings: list[str]
    remarks: list[str]


def join(
    table: Table, metadata: Any, variables: list[str], on_sphere: bool, **companions: Any
) -> Joined:
    """Leave out, and say so, each row with no metadata, a missing value or nothing in it."""
    pandas, metadata, n = require("pandas", "tables"), as_metadata(metadata), len(table.values)
    rows, remarks = metadata_rows(metadata, table.samples, n, variables)
    ids = pandas.Index(as_text(range(n) if table.samples is None else table.samples))
    used = metadata.iloc[rows[rows != NO_PARTNER]].set_axis(np.flatnonzero(rows != NO_PARTNER))
    columns = pandas.DataFrame({name: typed(used, name) for name in variables}).reindex(range(n))
    extra = pandas.DataFrame(index=range(n))
    for name, value in companions.items():
        if value is not None:
            extra[name] = as_labels(beside(name, value, metadata, rows, table.samples))

    faults = {"no partner in the metadata": rows == NO_PARTNER}
    for name, column in [*columns.items(), *extra.items()]:
        faults[f"a missing value of {name}"] = column.isna().to_numpy()
    faults["nothing but zeros"] = ~np.nan_to_num(table.values).any(axis=1) & (not on_sphere)
    kept, said = np.ones(n, bool), []
    for fault, has_it in faults.items():
        if (lost := kept & has_it).any():
            said.append(f"{lost.sum()} with {fault} ({examples(ids[lost])})")
        kept &= ~has_it
    warnings = [f"Left out {n - kept.sum()} of {n} rows: {'; '.join(said)}."] * bool(said)
    if kept.sum() < 2:
        raise ValueError(" ".join([*warnings, "Too few rows are left. Give metadata for more."]))
    if spare := len(metadata) - len(np.unique(rows[rows != NO_PARTNER])):
        remarks.append(
            f"{spare} of {len(metadata)} rows of the metadata have no partner in the table."
        )
    table = _cut(table._replace(samples=ids), kept)
    return Joined(table, columns.set_axis(ids)[kept], extra[kept], warnings, remarks)


def gather(
    data: Any,
    formula: str,
    metadata: Any,
    *,
    on_sphere: bool,
    baseline: Mapping[str, Any] | None,
    counts: Any,
    limits: Any,
    groups: Any,
    sample_weight: Any,
) -> tuple[Study, list[str], list[str]]:
    """The study, and the warnings and remarks on how it was put together."""
    metadata = as_metadata(metadata)
    terms = parse_formula(formula, list(metadata))[1]
    names = list(dict.fromkeys(name for used in terms.values() for name in used))
    table, kind, on_limits = _with_limits(in_memory(data), on_sphere, counts, limits)
    table, variables, extra, warnings, remarks = join(
        table, metadata, names, on_sphere, groups=groups, sample_weight=sample_weight
    )
    weights = None if sample_weight is None else _weights(extra["sample_weight"], table.samples)
    if weights is not None and not (counted := weights > 0).all():
        table, variables, extra = _cut(table, counted), variables[counted], extra[counted]
        weights = weights[counted]
        remarks.append(f"Left out {(~counted).sum()} rows whose sample_weight is 0.")
    if kind == "censored" and (table.values > 0).all():
        table, kind = table._replace(limits=None), "proportions"
    design = Design.of(formula, with_baselines(variables, baseline))
    labels = None if groups is None else extra["groups"].to_numpy(str)
    return Study(table, kind, design, labels, weights), warnings, remarks + on_limits


def in_memory(data: Any) -> Table:
    if not is_table(data):
        raise ValueError(
            f"data must be one table, not {type(data).__name__}. Read a file with "
            "read_table(path), and join batches together."
        )
    table = as_table(data)
    return table._replace(values=dense(table.values[:]))


def without_absent_parts(study: Study) -> tuple[Study, list[str]]:
    """A rare part is often in none of a few rows, and then there is nothing to say about it."""
    values, parts = study.table.values, study.table.parts
    is_present = np.nan_to_num(values).any(axis=0)
    if is_present.all() or is_present.sum() < 2:
        return study, []
    names = np.array(parts or as_text(range(len(is_present))), object)
    table = _cut(study.table, np.s_[:], is_present)._replace(parts=tuple(names[is_present]))
    warning = (
        f"Left out parts that are in none of the rows: {listing(map(repr, names[~is_present]))}."
    )
    return dataclasses.replace(study, table=table), [warning]


def with_parts(table: Table, fitted: Table) -> Table:
    """Without the parts that were left out of `fitted` as absent, if they are absent here too."""
    names = np.array(table.parts or as_text(range(table.values.shape[1])), object)
    is_fitted = np.isin(names, fitted.parts or names)
    if is_fitted.all() or np.nan_to_num(table.values[:, ~is_fitted]).any():
        return table
    return _cut(table, np.s_[:], is_fitted)._replace(parts=tuple(names[is_fitted]))


def _cut(table: Table, rows: Any, columns: Any = np.s_[:]) -> Table:
    samples = None if table.samples is None else table.samples[rows]
    limits = None if table.limits is None else table.limits[rows][:, columns]
    return Table(table.values[rows][:, columns], table.parts, samples, limits)


def _with_limits(
    table: Table, on_sphere: bool, counts: Any, limits: Any
) -> tuple[Table, str, list[str]]:
    """Whole numbers are counts. Other zeros are below a limit: by default, the smallest value."""
    if counts not in ("auto", True, False):
        raise ValueError(f'counts must be "auto", True or False, not {counts!r}.')
    has_limits = limits is not None or table.limits is not None
    if has_limits and (counts is True or on_sphere):
        raise ValueError("Counts and directions have no detection limits. Leave out limits=.")
    if on_sphere:
        return table, "directions", []
    is_whole = (np.nan_to_num(table.values) % 1 == 0).all()
    if counts is True or (counts == "auto" and is_whole and not has_limits):
        return table, "counts", []
    dataset = open_dataset(table, table.values.shape[1])
    given = limits if has_limits else "smallest"
    each, remarks = cell_limits(given, table.limits, table.values, dataset)
    return table._replace(limits=np.array(each)), "censored", remarks


def _weights(labels: "pd.Series", ids: Any) -> np.ndarray:
    weights = require("pandas", "tables").to_numeric(labels, errors="coerce").to_numpy(float)
    for row in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        raise ValueError(
            f"sample_weight is {labels.iloc[row]} for the row {ids[row]!r}. Weights must be "
            "finite numbers, and not negative."
        )
    if np.count_nonzero(weights) < 2:
        raise ValueError("sample_weight is zero for nearly every row. Give more a positive weight.")
    return weights
