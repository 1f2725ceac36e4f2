"""Counting each read once: one rank of a taxonomy, and HUMAnN's totals without their strata."""

import re
from collections import Counter

import numpy as np
from scipy import sparse

from jaxscore._base.errors import BadArgument, BadFile, Phrase
from jaxscore._base.messages import listing
from jaxscore._tables.cells import Amounts, Label, names
from jaxscore._tables.meaning.levels import depths_of
from jaxscore._tables.meaning.nesting import ROUNDING, membership, parents_of, strata
from jaxscore._tables.request import Request
from jaxscore._tables.words.features import are_variants
from jaxscore._tables.words.lineages import RANKS, Lineage, depth_of, split_lineage, top_down

_REST = "unclassified"


def at_one_rank(table: Amounts, request: Request) -> Amounts:
    """Pool the parts by `rank`. With none, refuse parts that contain each other."""
    table = _without_strata(table, request)
    texts = [column.lineage or column.name for column in table.columns]
    if request.rank is None and not any(re.search(r"[;|]|__", text) for text in texts):
        return table
    lineages = [top_down(split_lineage(text)) for text in texts]
    parents = {} if are_variants(names(table.columns)) else parents_of(table, lineages)
    if request.rank is not None:
        return _pooled(table, lineages, parents, request)
    if parents:
        child, parent = next(iter(parents.items()))
        raise BadFile(
            f"The parts are nested, as {table.columns[parent].name!r} and "
            f"{table.columns[child].name!r} show, so each read would be counted at several ranks.",
            *_choices(lineages),
        )
    return table


def _without_strata(table: Amounts, request: Request) -> Amounts:
    organisms = strata(names(table.columns))
    if not organisms:
        return table
    rows = range(len(table.rows))
    totals = [j for j in range(len(table.columns)) if j not in organisms]
    if request.rank is None:
        request.notes.append(f"left out {len(organisms)} strata, which their totals include")
        return table.taking(rows, totals)
    request.notes.append(f"left out {len(totals)} community totals, to pool their strata")
    columns = [table.columns[j]._replace(lineage=name) for j, name in organisms.items()]
    return table.taking(rows, list(organisms))._replace(columns=columns)


def _pooled(
    table: Amounts, lineages: list[Lineage], parents: dict[int, int], request: Request
) -> Amounts:
    rank = str(request.rank).lower()
    depths = depths_of(rank, lineages, request)
    if not any(depths):
        raise BadArgument(f"No part has the rank {request.rank!r}.", *_choices(lineages))
    taxa: dict[Lineage, int] = {}
    groups = {
        j: taxa.setdefault(lineages[j][:depth], len(taxa))
        for j, depth in enumerate(depths)
        if depth and not (j in parents and depths[parents[j]])
    }
    repeats = Counter(taxon[-1] for taxon in taxa)
    heads = [taxon[-1] if repeats[taxon[-1]] == 1 else ";".join(taxon) for taxon in taxa]
    request.notes.append(
        f"pooled {len(lineages)} rows of the taxonomy into {len(heads)} at the rank {rank}"
    )

    pooling = membership(groups, len(lineages))
    values = table.values @ pooling
    limits = None if table.limits is None else table.limits @ pooling
    if (rest := _rest(table, groups, parents)).any():
        request.notes.append(f"pooled what has no such rank as {_REST!r}")
        heads.append(_REST)
        is_sparse = sparse.issparse(values)
        values = sparse.hstack([values, rest], "csr") if is_sparse else np.hstack([values, rest])
        limits = None if limits is None else np.hstack([limits, np.full_like(rest, np.nan)])
    columns = [Label(name, f"taxon {j}") for j, name in enumerate(heads, start=1)]
    return Amounts(values, table.rows, columns, limits)


def _rest(table: Amounts, groups: dict[int, int], parents: dict[int, int]) -> np.ndarray:
    """What each sample has beside the pooled taxa, as a column."""

    def total(columns: list[int]) -> np.ndarray:
        return np.asarray(table.values[:, columns].sum(axis=1)).reshape(-1, 1)

    tops = [j for j in range(len(table.columns)) if j not in parents]
    if not parents:
        return total([j for j in tops if j not in groups])
    whole = total(tops)
    rest = whole - total(list(groups))
    is_counts = not (np.nan_to_num(rest) % 1).any()
    return np.where(rest <= (0 if is_counts else ROUNDING * whole), 0, rest)


def _choices(lineages: list[Lineage]) -> list[str]:
    ranks = [rank for rank in RANKS if any(depth_of(rank, lineage) for lineage in lineages)]
    if not ranks:
        return [
            Phrase(
                "as the table has no taxonomy with ranks, leave out {rank=} and name the parts "
                "with {parts=}"
            ),
            Phrase("give the file that has one with {taxonomy=}"),
        ]
    example = "genus" if "genus" in ranks else ranks[-1]
    return [Phrase("choose one of {}, as in {rank=}", listing(ranks, len(RANKS)), rank=example)]
