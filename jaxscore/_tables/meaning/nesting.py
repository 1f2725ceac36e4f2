"""Finding the parts that are included in other parts, from their names and their values."""

import re

import numpy as np
from scipy import sparse

from jaxscore._base.data.tables import dense
from jaxscore._tables.cells import Amounts
from jaxscore._tables.words.lineages import TOP_DOWN, Lineage, is_lineage, prefix_of

ROUNDING = 1e-3  # relative error of a sum of rounded percentages

_ORGANISM = re.compile(r"[gs]__.*|unclassified|[A-Z][a-z]+[ _][a-z].*")
_MOST = 0.9
_BEYOND_CHANCE = 5  # taxa that each exceed all that is listed below them, in every sample


def strata(names: list[str]) -> dict[int, str]:
    """The organism of each part named function|organism, if HUMAnN's total is there too."""
    if any(name.count("|") > 1 for name in names):
        return {}
    known = {name for name in names if "|" not in name}
    found = {}
    for j, name in enumerate(names):
        function, _, organism = name.partition("|")
        if function in known and _ORGANISM.fullmatch(organism) and not is_lineage(function):
            found[j] = organism
    return found


def parents_of(table: Amounts, lineages: list[Lineage]) -> dict[int, int]:
    """For each part that is counted again in a higher one, that one.

    QIIME also lists a genus beside its species, but for the reads that go no deeper. So names
    propose, and values decide.
    """
    if all(len(lineage) == 1 for lineage in lineages):
        return _by_rank_totals(table, [prefix_of(lineage[0]) for lineage in lineages])
    position = {lineage: j for j, lineage in enumerate(lineages)}
    if len(position) < _MOST * len(lineages):  # sequence variants, many to a taxon
        return {}
    parents = {}
    for j, lineage in enumerate(lineages):
        above = (lineage[:depth] for depth in range(len(lineage) - 1, 0, -1))
        if nearest := next(filter(position.__contains__, above), None):
            parents[j] = position[nearest]
    if not parents:
        return {}
    includes, is_filled = _compare(table, parents)
    if not len(includes) or includes.mean() < _MOST:
        return {}
    has_parent = [lineage[:-1] in position for lineage in lineages if len(lineage) > 1]
    is_whole_tree = len(includes) > 1 and np.mean(has_parent) >= _MOST
    is_nested = is_filled.mean() >= 0.5 or is_whole_tree or len(includes) >= _BEYOND_CHANCE
    return parents if is_nested else {}


def membership(groups: dict[int, int], parts: int) -> sparse.csr_array:
    """The matrix that adds each part to its group."""
    members, targets = list(groups), list(groups.values())
    shape = (parts, max(targets) + 1)
    return sparse.csr_array((np.ones(len(groups)), (members, targets)), shape=shape)


def _compare(table: Amounts, parents: dict[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """For each parent, whether it is at least its children's sum, and whether they fill half."""
    order = {parent: k for k, parent in enumerate(sorted(set(parents.values())))}
    children = membership({j: order[parent] for j, parent in parents.items()}, len(table.columns))
    below = np.nan_to_num(dense(table.values @ children))
    own = np.nan_to_num(dense(table.values[:, list(order)]))
    slack = ROUNDING * (own + ROUNDING * own.max(initial=0)) if (own % 1).any() else 0
    telling = below.any(axis=0)
    includes = (own + slack >= below).all(axis=0)
    is_filled = 2 * below.sum(axis=0) >= own.sum(axis=0)
    return includes[telling], is_filled[telling]


def _by_rank_totals(table: Amounts, prefixes: list[str]) -> dict[int, int]:
    """Kraken's report gives ranks but no lineages. Each rank adds up to most of the one above."""
    ranks = [letter for letter in TOP_DOWN if letter in prefixes]
    if len(ranks) < 2:
        return {}
    groups = {j: ranks.index(letter) for j, letter in enumerate(prefixes) if letter in ranks}
    totals = np.nan_to_num(dense(table.values @ membership(groups, len(prefixes))))
    top, others = totals[:, 0], totals[:, 1:].max(axis=1)
    if not top.any() or (others > top * (1 + ROUNDING)).any() or others.sum() < top.sum() / 2:
        return {}
    first = prefixes.index(ranks[0])
    return {j: first for j, letter in enumerate(prefixes) if letter not in ("", ranks[0])}
