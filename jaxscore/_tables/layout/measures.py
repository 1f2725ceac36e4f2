"""Tables that give each sample in several measures, as reads, as a share and as coverage."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from jaxscore._tables.cells import Cells, Label, names
from jaxscore._tables.layout.values import rough_values
from jaxscore._tables.request import Request
from jaxscore._tables.words.numbers import is_missing
from jaxscore._tables.words.vocabulary import amount_rank, split_measure

_SUFFIXED = re.compile(r"(.+)[\s_.-]\(?([^\s_.()-]+)\)?")
_SHARE_ROUNDING = 0.02  # of the largest share, since those of rare taxa are rounded to zero

Measures = dict[str, dict[str, int]]  # for each suffix, the column of each sample


def one_column_a_sample(cells: Cells, request: Request) -> Cells:
    """Keep one measure of each sample, under the sample's own name."""
    heads = names(cells.columns)
    free = [j for j, name in enumerate(heads) if name not in request.drop]
    amounts = [j for j in free if amount_rank(heads[j]) is not None]
    if len(free) > 1 and 2 * len(amounts) >= len(free):
        kept = _best({heads[j]: [j] for j in amounts}, cells)
        again = [j for j in free if heads[j] != kept]
        request.note_left_out((heads[j] for j in again), "the same sample again")
        return cells.without_columns(again)
    if found := _counts_beside_shares(cells, free):
        measures, kept = found
    elif measures := _named_measures(heads, request.drop) or _by_prefix(heads, request.drop):
        known = [suffix for suffix in measures if amount_rank(suffix) is not None]
        kept = _best({suffix: list(measures[suffix].values()) for suffix in known}, cells)
        request.notes.append(f"took {kept!r} off the names of the samples")
    else:
        return cells
    columns = list(cells.columns)
    for stem, j in measures.pop(kept).items():
        if heads[j] not in request.drop:
            columns[j] = Label(stem, columns[j].place, columns[j].unit)
    again = [j for own in measures.values() for j in own.values() if heads[j] not in request.drop]
    request.note_left_out((heads[j] for j in again), "the same samples again")
    return cells._replace(columns=columns).without_columns(again)


def are_shares(shares: np.ndarray, amounts: np.ndarray) -> bool:
    """Whether each column of `shares` is that of `amounts` on another scale."""
    totals = amounts.sum(axis=0)
    scaled = amounts * shares.sum(axis=0) / np.where(totals > 0, totals, 1)
    return bool((np.abs(scaled - shares) <= _SHARE_ROUNDING * shares.max(axis=0)).all())


def _best(measures: dict[str, list[int]], cells: Cells) -> str:
    """The one that is most like an amount, of those with no gaps."""

    def demerit(name: str) -> tuple[bool, int | None]:
        return any(map(is_missing, set(cells.text[:, measures[name]].flat))), amount_rank(name)

    return min(measures, key=demerit)


def _counts_beside_shares(cells: Cells, free: list[int]) -> tuple[Measures, str] | None:
    """Two suffixes of any spelling, as Bracken's, and that of the counts."""
    measures: Measures = defaultdict(dict)
    for j in free:
        if found := _SUFFIXED.fullmatch(cells.columns[j].name):
            measures[found[2]][found[1]] = j
    for (suffix, own), (other, again) in (
        permutations(measures.items()) if len(measures) == 2 else ()
    ):
        if set(own) != set(again):
            break
        counts, shares = (
            np.nan_to_num(rough_values(cells.text[:, [columns[stem] for stem in own]]))
            for columns in (own, again)
        )
        is_kraken = (suffix, other) == ("all", "lvl")
        if is_kraken or (
            not (counts % 1).any() and (shares % 1).any() and are_shares(shares, counts)
        ):
            return measures, suffix
    return None


def _by_prefix(heads: list[str], drop: Sequence[str]) -> Measures:
    """As in Intensity S1. One prefix alone may be the samples' own, as in count_1."""

    def turned(name: str) -> str:
        return "".join(re.split(r"([\s_.:-]+)", name)[::-1])

    found = _named_measures(list(map(turned, heads)), list(map(turned, drop)))
    measures = {
        turned(prefix): {turned(stem): j for stem, j in own.items()}
        for prefix, own in found.items()
    }
    return measures if len(measures) > 1 else {}


def _named_measures(heads: list[str], drop: Sequence[str]) -> Measures:
    """Every suffix that all samples have, if one of those names an amount."""
    by_suffix: Measures = defaultdict(dict)
    for j, (stem, suffix) in enumerate(map(split_measure, heads)):
        if suffix:
            by_suffix[suffix][stem] = j
    stems = max(by_suffix.values(), key=len, default={})
    if not stems or not stems.keys().isdisjoint(heads):
        return {}
    position, first = {name: j for j, name in enumerate(heads)}, next(iter(stems))
    measures = {}
    for ending in [name.removeprefix(first) for name in heads if name.startswith(first)]:
        if not ending[0].isalnum() and all(stem + ending in position for stem in stems):
            measures[ending.lstrip(" _.-:")] = {stem: position[stem + ending] for stem in stems}
    covered = {j for own in measures.values() for j in own.values()}
    others = [name for j, name in enumerate(heads) if j not in covered and name not in drop]
    wanted = {
        suffix: own
        for suffix, own in measures.items()
        if not all(heads[j] in drop for j in own.values())
    }
    has_amount = any(amount_rank(suffix) is not None for suffix in wanted)
    return wanted if has_amount and len(others) < len(stems) else {}
