"""Counting each read once: one rank of a taxonomy, and HUMAnN's totals without their strata."""

import re
from collections import Counter

import numpy as np
from scipy import sparse

from jaxscore._data.tables import dense
from jaxscore._support.messages import listing
from jaxscore._tables.cells import Amounts, Label, names
from jaxscore._tables.request import Request
from jaxscore._tables.words.lineages import (
    PREFIX,
    RANKS,
    Lineage,
    depth_of,
    is_lineage,
    split_lineage,
)

_REST = "unclassified"
_ORGANISM = re.compile(r"[gs]__.*|unclassified|[A-Z][a-z]+[ _][a-z].*")
_BETWEEN_RANKS = "x__"  # see the lineages of a Kraken report
_ROUNDING = 1e-3  # relative error of a sum of rounded percentages
_MOST = 0.9
_BEYOND_CHANCE = 5  # taxa that each exceed all that is listed below them, in every sample


def at_one_rank(table: Amounts, request: Request) -> Amounts:
    """Pool the parts by `rank`. With none, refuse parts that contain each other."""
    table = _without_strata(table, request)
    texts = [column.lineage or column.name for column in table.columns]
    if request.rank is None and not any(re.search(r"[;|]|__", text) for text in texts):
        return table
    lineages = list(map(split_lineage, texts))
    parents = _nesting(table, lineages)
    if request.rank is not None:
        return _pooled(table, lineages, parents, request)
    if parents:
        child, parent = max(parents.items(), key=lambda pair: -len(lineages[pair[0]]))
        ranks = _ranks_in(lineages)
        raise ValueError(
            f"The parts are nested: {table.columns[parent].name!r} includes "
            f"{table.columns[child].name!r}, so the same reads would be counted several times. "
            f"Choose one of the ranks {listing(ranks, len(RANKS))}, as in "
            f"rank={'genus' if 'genus' in ranks else ranks[-1]!r}."
        )
    return table


def _without_strata(table: Amounts, request: Request) -> Amounts:
    """HUMAnN lists each function, and then its share in each organism as function|organism."""
    heads = names(table.columns)
    known, strata = set(heads), {}
    for j, name in enumerate(heads):
        function, _, organism = name.partition("|")
        if (
            function in known
            and _ORGANISM.fullmatch(organism)
            and not is_lineage(function)
            and "|" not in organism
        ):
            strata[j] = organism
    if not strata or any(name.count("|") > 1 for name in heads):
        return table
    rows = range(len(table.rows))
    if request.rank is None:
        request.notes.append(f"left out {len(strata)} strata, which the community totals include")
        return table.taking(rows, [j for j in range(len(heads)) if j not in strata])
    request.notes.append(f"left out {len(heads) - len(strata)} community totals, for their strata")
    table = table.taking(rows, list(strata))
    columns = [
        c._replace(lineage=text) for c, text in zip(table.columns, strata.values(), strict=True)
    ]
    return table._replace(columns=columns)


def _nesting(table: Amounts, lineages: list[Lineage]) -> dict[int, int]:
    """Each part's parent, if the values show that parents include their children.

    QIIME also lists a genus beside its species, but for the reads that go no deeper.
    """
    position = {lineage: j for j, lineage in enumerate(lineages)}
    parents = {}
    for j, lineage in enumerate(lineages):
        above = (position.get(lineage[:depth]) for depth in range(len(lineage) - 1, 0, -1))
        if (parent := next((k for k in above if k is not None), None)) is not None:
            parents[j] = parent
    if (
        not parents
        or len(position) < _MOST * len(lineages)
        and not any(c.lineage.startswith(_BETWEEN_RANKS) for c in table.columns)
    ):
        return {}

    heads = {j: k for k, j in enumerate(sorted(set(parents.values())))}
    below = dense(
        table.values @ _membership({j: heads[k] for j, k in parents.items()}, len(lineages))
    )
    own = dense(table.values[:, list(heads)])
    below, own = np.nan_to_num(below), np.nan_to_num(own)
    telling = below.any(axis=0)
    slack = _ROUNDING * (own + own.max() * _ROUNDING) * bool((own % 1).any())
    includes = (own + slack >= below).all(axis=0)[telling]
    equals = (np.abs(own - below) <= slack).all(axis=0)[telling]
    if not telling.any() or includes.mean() < _MOST:
        return {}
    inner = [lineage for lineage in lineages if len(lineage) > 1]
    is_whole_tree = (
        len(heads) > 1 and np.mean([lineage[:-1] in position for lineage in inner]) >= _MOST
    )
    return (
        parents if equals.mean() >= 0.5 or is_whole_tree or len(includes) >= _BEYOND_CHANCE else {}
    )


def _pooled(
    table: Amounts, lineages: list[Lineage], parents: dict[int, int], request: Request
) -> Amounts:
    rank = str(request.rank).lower()
    is_known = rank in PREFIX or (rank.isascii() and rank.isdigit())
    depths = [
        depth_of(rank, lineage) if is_known and _is_taxon(lineage) else None for lineage in lineages
    ]
    if not any(depths):
        raise _no_such_rank(request.rank, lineages)

    taxa: dict[Lineage, int] = {}
    groups = {
        j: taxa.setdefault(lineages[j][:depth], len(taxa))
        for j, depth in enumerate(depths)
        if depth and not (j in parents and depths[parents[j]])
    }
    membership = _membership(groups, len(lineages))
    values = table.values @ membership
    repeats = Counter(taxon[-1] for taxon in taxa)
    heads = [taxon[-1] if repeats[taxon[-1]] == 1 else ";".join(taxon) for taxon in taxa]
    limits = None if table.limits is None else table.limits @ membership

    tops = [
        j
        for j, lineage in enumerate(lineages)
        if j not in parents and not lineage[0].startswith(_BETWEEN_RANKS)
    ]
    rest = _rest(
        table, values, tops if parents else [j for j in tops if j not in groups], bool(parents)
    )
    request.notes.append(f"pooled {len(lineages)} parts into {len(heads)} at the rank {rank}")
    if rest.any():
        request.notes.append(f"what has no such rank is {_REST!r}")
        stack = sparse.hstack if sparse.issparse(values) else np.hstack
        values, heads = stack([values, rest[:, None]]), [*heads, _REST]
        limits = None if limits is None else np.column_stack([limits, np.full(len(rest), np.nan)])
    values = values.tocsr() if sparse.issparse(values) else values
    return Amounts(values, table.rows, [Label(name, "a pooled part") for name in heads], limits)


def _rest(table: Amounts, pooled: np.ndarray, tops: list[int], nested: bool) -> np.ndarray:
    """What each sample has beside the pooled taxa. Nested `tops` include those."""
    whole = np.asarray(table.values[:, tops].sum(axis=1)).ravel()
    if not nested:
        return whole
    rest = whole - np.asarray(pooled.sum(axis=1)).ravel()
    is_counts = not (np.nan_to_num(rest) % 1).any()
    return np.where(rest <= (0 if is_counts else _ROUNDING * whole), 0, rest)


def _is_taxon(lineage: Lineage) -> bool:
    """A bare name, such as ASV_1, is not a domain."""
    return (
        len(lineage) > 1
        or is_lineage(lineage[0])
        or lineage[0] in ("Bacteria", "Archaea", "Eukaryota", "Fungi", "Viruses")
    )


def _ranks_in(lineages: list[Lineage]) -> list[str]:
    taxa = list(filter(_is_taxon, lineages))
    named = [rank for rank in RANKS if any(depth_of(rank, lineage) for lineage in taxa)]
    return named or [
        str(level)
        for level in range(1, 1 + max(map(len, taxa), default=0))
        if any(depth_of(str(level), lineage) for lineage in taxa)
    ]


def _no_such_rank(rank: str | None, lineages: list[Lineage]) -> ValueError:
    if ranks := _ranks_in(lineages):
        return ValueError(
            f"No part has the rank {rank!r}. Choose from {listing(ranks, len(RANKS))}, as in "
            f"rank={ranks[-1]!r}."
        )
    return ValueError(
        "This table has no taxonomy to pool by. Leave out rank=, or add the taxonomy first, as "
        "'biom add-metadata' and 'qiime taxa collapse' do."
    )


def _membership(groups: dict[int, int], parts: int) -> sparse.csr_array:
    """The matrix that adds each part to its group."""
    places = (list(groups), list(groups.values()))
    return sparse.csr_array((np.ones(len(groups)), places), shape=(parts, max(places[1]) + 1))
