"""`select_parts`: keep some parts, pool the rest and put the reference last."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxscore._base.data.limits import attach_limits
from jaxscore._base.data.tables import as_table, dense
from jaxscore._base.errors import BadArgument, BadData, Phrase
from jaxscore._base.messages import whole_number
from jaxscore._base.optional import require
from jaxscore._tables.frames import labelled
from jaxscore._tables.names import Names, as_names, find, in_full
from jaxscore._tables.request import plain

if TYPE_CHECKING:
    import pandas as pd


def select_parts(
    table: Any,
    keep: Names | None = None,
    *,
    top: int | None = None,
    reference: str | int | None = None,
    pooled: str | bool | None = "other",
) -> "pd.DataFrame":
    """Keep some parts of a table, add the rest up into one, and put the reference part last.

    The result has the same samples, and integer counts stay integers. A missing value makes its
    sample's pooled part missing too. Detection limits are kept, and added up for the pooled part.

    Args:
        table: Samples by parts: a pandas or polars frame, AnnData, biom table, array or sparse
            matrix. Parts that have no names are called "0", "1", ...
        keep: The parts to keep, in this order. With neither `keep` nor `top`, all are kept.
        top: Instead of `keep`, how many parts to keep: those with the largest mean proportion,
            in the table's order.
        reference: The part to put last, which is kept in any case. The default is the pooled one.
        pooled: The name for the sum of the rest, if any are left, or None or False to drop them.
    """
    pandas = require("pandas", "tables")
    if isinstance(plain(pooled), bool):
        pooled = "other" if pooled else None
    values, parts, samples, limits = as_table(table, "table")
    values = dense(values) if np.ma.is_masked(values) else values[:]  # loads a table left on disk
    names = list(parts or map(str, range(values.shape[1])))
    reference = None if reference is None else in_full([str(reference)], names)[0]

    kept = _chosen(values, names, keep, top)
    if reference is not None and (reference != pooled or len(kept) == len(names)):
        kept = list(dict.fromkeys(kept + find([reference], names)))
    rest = sorted(set(range(len(names))) - set(kept))

    heads = [names[j] for j in kept]
    if isinstance(table, pandas.DataFrame):  # its columns each keep their own type
        result = table.iloc[:, kept].set_axis(heads, axis=1).copy()
    else:
        result = labelled(values[:, kept], samples, heads).copy()

    if rest and pooled is not None:
        if pooled in heads:
            raise BadArgument(
                f"A kept part is already named {pooled!r}.", Phrase("choose another {pooled=}")
            )
        if isinstance(table, pandas.DataFrame) and not hasattr(values, "toarray"):
            result[str(pooled)] = table.iloc[:, rest].sum(axis=1, skipna=False).array
        else:
            result[str(pooled)] = _row_sums(values[:, rest])
    order = np.argsort(result.columns == reference, kind="stable")
    result = result if reference is None else result.iloc[:, order].copy()
    if limits is not None:
        # A pooled zero is below the sum of the limits of what it pools.
        limits = np.column_stack([limits[:, kept], limits[:, rest].sum(axis=1)])[:, order]
    attach_limits(result, limits)
    return result


def _chosen(values: Any, names: list[str], keep: Names | None, top: int | None) -> list[int]:
    if top is None:
        wanted = names if keep is None else as_names(keep)
        if not wanted:
            raise BadArgument(
                "There is no part to keep.", Phrase("name some with {keep=}"), Phrase("pass {top=}")
            )
    elif keep is not None:
        raise BadArgument("The parts are chosen twice.", Phrase("pass {keep=} or {top=}, not both"))
    else:
        count = whole_number("top=", top, 1)
        wanted = [names[j] for j in sorted(np.argsort(-_abundance(values), kind="stable")[:count])]
    return find(wanted, names)


def _abundance(values: Any) -> np.ndarray:
    """Each part's proportions, summed over samples, so that deep samples do not count for more."""
    totals = _row_sums(values).astype(np.float64)
    if not np.isfinite(totals).all() or (values < 0).sum():
        raise BadData(
            Phrase(
                "{top=} ranks parts by proportion, but the table has missing, infinite or "
                "negative values."
            ),
            "remove those samples",
            Phrase("name the parts with {keep=}"),
        )
    return np.asarray(
        np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0) @ values
    ).ravel()


def _row_sums(values: Any) -> np.ndarray:
    return np.asarray(values.sum(axis=1)).ravel()
