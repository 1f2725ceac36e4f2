"""What a regression is fitted to: its rows, what they are taken for, and its design."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxscore._base.data.dataset import unit_numbers
from jaxscore._base.data.ids import in_row_order
from jaxscore._base.data.kinds import Reading
from jaxscore._base.data.tables import Table, as_table, dense
from jaxscore._base.errors import Kind, Message
from jaxscore._base.jax_settings import double_precision
from jaxscore._base.messages import announce, listing
from jaxscore._base.optional import require
from jaxscore._core.declare.model import Model
from jaxscore._matching.setup.inputs import Inputs
from jaxscore._montecarlo.latent.observations import observe
from jaxscore._regression.depth import allowing_for_depth
from jaxscore._regression.design import Design
from jaxscore._regression.reads import recovered_counts
from jaxscore._regression.repeats import unnamed_subjects
from jaxscore._regression.round_off import without_round_off
from jaxscore._regression.rows import Joined, cut, in_memory, join, names_of
from jaxscore._regression.varying import centred_normal


@dataclasses.dataclass(frozen=True)
class Study:
    """`kind` is that of `Observations`. A censored table has a limit for each of its zeros."""

    table: Table
    kind: str
    design: Design
    groups: np.ndarray | None
    sample_weight: np.ndarray | None
    reading: Reading = dataclasses.field(default_factory=Reading)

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


def gather(
    data: Any,
    formula: str,
    metadata: Any,
    *,
    model: Model | None,
    baseline: Mapping[str, Any] | None,
    reading: Reading,
    groups: Any,
    sample_weight: Any,
) -> tuple[Study, list[Message]]:
    """The study, and the warnings and remarks on how it was put together."""
    whole, on_sphere = in_memory(data), model is not None and model.on == "sphere"
    joined = join(whole, metadata, formula, on_sphere, groups, sample_weight)
    for line in joined.what_was_read:  # first, since it may explain a refusal
        announce(line)
    design = joined.design(baseline)
    table, messages = joined.table, [*joined.messages, Message(Kind.REMARK, joined.source)]
    reading = Reading(reading.counts, _limits_of_rows(reading.limits, whole, joined))
    if not on_sphere:
        table, of_round_off = without_round_off(table)
        table, of_depth = allowing_for_depth(table, design, reading)
        messages += of_round_off + of_depth
    with double_precision():
        model = model or centred_normal(table.values.shape[1])
        observed = observe(model, Inputs.plain(table), reading.or_smallest(table, on_sphere))
    table = table._replace(limits=None if observed.limits is None else np.array(observed.limits))
    if groups is None and joined.groups is None:
        others = joined.metadata.drop(columns=list(design.variables))
        messages += unnamed_subjects(table.values, on_sphere, design, others)
    # The first remark counts the zeros, as the fit will again.
    messages += [Message(Kind.REMARK, remark) for remark in observed.remarks[1:]]
    beside = joined.groups, joined.sample_weight
    return Study(table, observed.kind, design, *beside, observed.reading), messages


def without_absent_parts(study: Study) -> tuple[Study, list[Message]]:
    """A rare part is often in none of a few rows, and then there is nothing to say about it."""
    is_present = np.nan_to_num(study.table.values).any(axis=0)
    if is_present.all() or is_present.sum() < 2:
        return study, []
    warning = absent_parts(names_of(study.table)[~is_present])
    return dataclasses.replace(study, table=cut(study.table, np.s_[:], is_present)), [warning]


def absent_parts(names: Iterable[str]) -> Message:
    return Message(
        Kind.LEFT_OUT, f"Left out parts that are in none of the rows: {listing(map(repr, names))}."
    )


def as_studied(table: Table, study: Study) -> Table:
    """Other rows, taken as those of the study were: its absent parts too, if absent here."""
    if study.kind == "directions":
        return table
    table = without_round_off(table)[0]
    may_be_shares = study.kind == "counts" and (table.values % 1).any()
    if may_be_shares and (counts := recovered_counts(table.values)) is not None:
        table = table._replace(values=counts)
    is_fitted = np.isin(names_of(table), study.table.parts or names_of(table))
    if is_fitted.all() or np.nan_to_num(table.values[:, ~is_fitted]).any():
        return table
    return cut(table, np.s_[:], is_fitted)


def _limits_of_rows(limits: Any, whole: Table, joined: Joined) -> Any:
    """Limits that have a row for each of the table's lose the same rows."""
    if np.ndim(limits) != 2 or len(limits) != len(whole.values):
        return limits
    values, parts, *_ = as_table(in_row_order("limits", limits, whole.samples), "limits")
    values, frame = dense(values)[joined.positions], require("pandas", "tables").DataFrame
    return values if parts is None else frame(values, joined.table.samples, parts)
