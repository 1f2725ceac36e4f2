"""The rows of a regression: a table joined to its metadata, less what cannot be used."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxscore._base.data.ids import NO_PARTNER, as_text, examples, in_row_order
from jaxscore._base.data.tables import Table, as_table, dense, is_table
from jaxscore._base.jax_settings import double_precision
from jaxscore._base.optional import require
from jaxscore._core.declare.model import Model
from jaxscore._data.groups import unit_numbers
from jaxscore._matching.setup.inputs import Inputs
from jaxscore._montecarlo.latent.observations import observe
from jaxscore._regression.design import Design, with_baselines
from jaxscore._regression.formula import parse_formula
from jaxscore._regression.joining import beside, metadata_rows
from jaxscore._regression.varying import centred_normal
from jaxscore._support.messages import listing
from jaxscore._tables.metadata import as_labels, as_metadata, typed
from jaxscore._tables.zeros import default_limits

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
        return unit_numbers(self.groups, len(self.table.values))

    @property
    def weights(self) -> np.ndarray:
        """They average 1."""
        given = (
            np.ones(len(self.table.values)) if self.sample_weight is None else self.sample_weight
        )
        return given / given.mean()


class Joined(NamedTuple):
    """The usable rows, and their `positions` in the table as it was given."""

    table: Table
    positions: np.ndarray
    variables: "pd.DataFrame"
    groups: np.ndarray | None
    sample_weight: np.ndarray | None
    warnings: list[str]
    remarks: list[str]


def join(
    table: Table,
    metadata: Any,
    formula: str | None,
    on_sphere: bool = False,
    groups: Any = None,
    sample_weight: Any = None,
) -> Joined:
    """Leave out, and say so, each row with no metadata, a missing value or nothing in it."""
    pandas, metadata, n = require("pandas", "tables"), as_metadata(metadata), len(table.values)
    terms = {} if formula is None else parse_formula(formula, list(metadata))[1]
    variables = list(dict.fromkeys(name for used in terms.values() for name in used))
    rows, remarks = metadata_rows(metadata, table.samples, n, variables)
    ids = pandas.Index(as_text(range(n) if table.samples is None else table.samples))
    used = metadata.iloc[rows[rows != NO_PARTNER]].set_axis(np.flatnonzero(rows != NO_PARTNER))
    columns = pandas.DataFrame({name: typed(used, name) for name in variables}).reindex(range(n))
    extra = pandas.DataFrame(index=range(n))
    for name, value in {"groups": groups, "sample_weight": sample_weight}.items():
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
    weights = None if sample_weight is None else _weights(extra["sample_weight"][kept], ids[kept])
    if weights is not None and not (counted := weights > 0).all():
        kept[kept], weights = counted, weights[counted]
        remarks.append(f"Left out {(~counted).sum()} rows whose sample_weight is 0.")
    labels = None if groups is None else extra["groups"][kept].to_numpy(str)
    table, columns = _cut(table._replace(samples=ids), kept), columns.set_axis(ids)[kept]
    return Joined(table, np.flatnonzero(kept), columns, labels, weights, warnings, remarks)


def gather(
    data: Any,
    formula: str,
    metadata: Any,
    *,
    model: Model | None,
    baseline: Mapping[str, Any] | None,
    counts: Any,
    limits: Any,
    groups: Any,
    sample_weight: Any,
) -> tuple[Study, list[str], list[str]]:
    """The study, and the warnings and remarks on how it was put together."""
    whole, on_sphere = in_memory(data), model is not None and model.on == "sphere"
    joined = join(whole, metadata, formula, on_sphere, groups, sample_weight)
    design = Design.of(formula, with_baselines(joined.variables, baseline))
    table, limits = joined.table, _limits_of_rows(limits, whole, joined)
    limits = limits if on_sphere else default_limits(table, counts, limits)
    with double_precision():
        model = model or centred_normal(table.values.shape[1])
        observed = observe(model, Inputs.plain(table), counts, limits)
    table = table._replace(limits=None if observed.limits is None else np.array(observed.limits))
    study = Study(table, observed.kind, design, joined.groups, joined.sample_weight)
    # The first remark counts the zeros, as the fit will again.
    return study, joined.warnings, [*joined.remarks, *observed.remarks[1:]]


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
    return dataclasses.replace(study, table=table), [absent_parts(names[~is_present])]


def absent_parts(names: Iterable[str]) -> str:
    return f"Left out parts that are in none of the rows: {listing(map(repr, names))}."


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


def _limits_of_rows(limits: Any, whole: Table, joined: Joined) -> Any:
    """Limits that have a row for each of the table's lose the same rows."""
    if np.ndim(limits) != 2 or len(limits) != len(whole.values):
        return limits
    values, parts, *_ = as_table(in_row_order("limits", limits, whole.samples), "limits")
    values, frame = dense(values)[joined.positions], require("pandas", "tables").DataFrame
    return values if parts is None else frame(values, joined.table.samples, parts)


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
