"""What a row is: its point itself, counts drawn from that, or amounts of which some are unseen."""

import dataclasses
from typing import Any, Literal

import numpy as np

from jaxscore._base.data.tables import Table, dense
from jaxscore._base.errors import BadArgument, BadData, Phrase
from jaxscore._base.messages import switch

RowKind = Literal["proportions", "directions", "counts", "censored"]


@dataclasses.dataclass(frozen=True)
class Reading:
    """How a call is asked to take its rows: `counts` and `limits`, as in `fit_likelihood`."""

    counts: bool | Literal["auto"] = "auto"
    limits: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "counts", switch("counts", self.counts, "auto"))

    def kind(self, table: Table, on_sphere: bool) -> RowKind:
        """Whole numbers are counts, unless they have limits or are said to be amounts."""
        self.check(table.limits is not None, on_sphere)
        if on_sphere:
            return "directions"
        values = dense(table.values[:])
        may_be_counts = self.counts == "auto" and not self._has_limits(table)
        if self.counts is True or (may_be_counts and not (np.nan_to_num(values) % 1).any()):
            return "counts"
        return "proportions" if (values > 0).all() else "censored"

    def check(self, table_has_limits: bool, on_sphere: bool) -> None:
        if self.counts is True and on_sphere:
            raise BadArgument(
                "Counts are of a composition, but the model is on the sphere.", Phrase("use {fit}")
            )
        if self.limits is not None and (self.counts is True or on_sphere):
            raise BadArgument(
                "Detection limits are for measured amounts, not for counts or directions.",
                Phrase("leave out {limits}"),
            )
        if table_has_limits and (self.counts is True or on_sphere):
            raise BadData(
                "Detection limits are for measured amounts, not for counts or directions, and "
                "this table came with some.",
                Phrase("use {fit_censored}"),
                "remove them with table.attrs.clear()",
            )

    def or_smallest(self, table: Table, on_sphere: bool) -> "Reading":
        """For calls that ask for no limits: zeros are then below their parts' smallest values."""
        is_unstated = not self._has_limits(table) and self.kind(table, on_sphere) == "censored"
        return Reading(self.counts, "smallest") if is_unstated else self

    def remembered(self, table: Table, limits: np.ndarray | None) -> "Reading":
        """What holds for other rows too, once `table` has been read with these cells' limits."""
        if not self._has_limits(table):
            return Reading(False if self.counts is False else "auto")
        if self.limits is None or isinstance(self.limits, str):
            return Reading(False, self.limits)
        assert limits is not None
        is_by_part = np.array_equal(limits[1:], limits[:-1], equal_nan=True)
        return Reading(False, limits[0].copy() if is_by_part else None)

    def following(self, earlier: "Reading", table: Table) -> "Reading":
        """What this leaves open is taken from a fit's reading. A table's own limits come first."""
        counts = earlier.counts if self.counts == "auto" else self.counts
        is_settled = counts is True or self._has_limits(table)
        return Reading(counts, self.limits if is_settled else earlier.limits)

    def _has_limits(self, table: Table) -> bool:
        return self.limits is not None or table.limits is not None
