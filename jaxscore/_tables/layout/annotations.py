"""In a table with a row for each part, the columns that are not samples."""

import re
from collections import defaultdict
from itertools import permutations

import numpy as np

from jaxscore._tables.cells import GLANCE, Cells, Label, names
from jaxscore._tables.layout.values import rough_values
from jaxscore._tables.request import Request
from jaxscore._tables.words import vocabulary
from jaxscore._tables.words.lineages import PREFIX, is_lineage, joined, rank_letter, with_rank
from jaxscore._tables.words.numbers import is_amount, is_missing, is_text

_SUFFIXED = re.compile(r"(.+)[\s_.-]\(?([^\s_.()-]+)\)?")
_SHARE_ROUNDING = 0.02  # of the largest share, since those of rare taxa are rounded to zero
_BRACKEN_ESTIMATE = "new_est_reads"
_BRACKEN_WORKINGS = ("kraken_assigned_reads", "added_reads", "fraction_total_reads")
_KRAKEN_WORKINGS = ("#perc", "tot_all", "tot_lvl")  # of combine_kreports.py


def without_annotations(cells: Cells, request: Request) -> Cells:
    """Move the taxonomy into the labels of the rows, and keep one column for each sample."""
    free = [j for j, name in enumerate(names(cells.columns)) if name not in request.drop]
    describing = [j for j in free if _describes_parts(cells.columns[j].name, cells.text[:, j])]
    if lineages := find_lineages(cells, describing):
        rows = [row._replace(lineage=text) for row, text in zip(cells.rows, lineages, strict=True)]
        cells = cells._replace(rows=rows)
    describing += _workings(cells, free)
    request.note_left_out((cells.columns[j].name for j in describing), "not samples")
    return _one_column_a_sample(cells.without_columns(describing), request)


def holds_ranks(text: np.ndarray) -> bool:
    """Whether a column gives the rank of each row, as S or species."""
    letters = [rank_letter(cell) for cell in text[:GLANCE]]
    main = sum(letter not in (None, "x") for letter in letters)
    return 2 * main > len(letters) or (main > 0 and None not in letters)


def find_lineages(cells: Cells, among: list[int]) -> list[str] | None:
    """The lineage of each row: from one column, from one for each rank, or from its own rank."""
    heads = names(cells.columns)
    ranks = [j for j in among if heads[j].lower() in PREFIX]
    for j in [j for j in among if len(ranks) < 2 or j not in ranks]:
        is_announced = j not in ranks and vocabulary.names_lineage(heads[j])
        if is_announced or np.mean(list(map(is_lineage, cells.text[:GLANCE, j]))) >= 0.5:
            return list(cells.text[:, j])
    if ranks:
        return [joined([heads[j] for j in ranks], taxa) for taxa in cells.text[:, ranks]]
    for j in among:
        if holds_ranks(cells.text[:, j]):
            return list(map(with_rank, names(cells.rows), cells.text[:, j]))
    return None


def _describes_parts(name: str, text: np.ndarray) -> bool:
    """A sample may be named like a rank, but it has numbers."""
    if vocabulary.names_taxon_ids(name) or vocabulary.names_measure_of_parts(name):
        return True
    if vocabulary.names_lineage(name):
        numbers_the_rows = len(text) > 3 and list(text[:4]) == list("1234")
        filled = sum(not is_missing(cell) for cell in text)
        return numbers_the_rows or 2 * sum(map(is_amount, text)) <= filled
    return not any(map(is_amount, text)) and any(map(is_text, text))


def _workings(cells: Cells, free: list[int]) -> list[int]:
    """The columns that Bracken and Kraken write beside their results."""
    heads = names(cells.columns)
    if _BRACKEN_ESTIMATE in heads:
        return [j for j in free if heads[j] in _BRACKEN_WORKINGS]
    is_combined = set(_KRAKEN_WORKINGS) <= set(heads)
    return [j for j in free if is_combined and heads[j] in _KRAKEN_WORKINGS]


def _one_column_a_sample(cells: Cells, request: Request) -> Cells:
    """Keep the counts of a table that also gives each sample as fractions, as Bracken's does."""
    groups: dict[str, dict[str, int]] = defaultdict(dict)
    for j, name in enumerate(names(cells.columns)):
        found = _SUFFIXED.fullmatch(name)
        if found and name not in request.drop:
            groups[found[2]][found[1]] = j
    if len(groups) != 2:
        return cells
    for (suffix, counts), (other, shares) in permutations(groups.items()):
        if set(counts) != set(shares):
            break
        kept, again = list(counts.values()), [shares[stem] for stem in counts]
        is_kraken = (suffix, other) == ("all", "lvl")
        if is_kraken or _are_shares(cells.text[:, again], cells.text[:, kept]):
            request.note_left_out((cells.columns[j].name for j in again), "the same samples again")
            columns = list(cells.columns)
            for stem, j in counts.items():
                columns[j] = Label(stem, columns[j].place)
            return cells._replace(columns=columns).without_columns(again)
    return cells


def _are_shares(share_text: np.ndarray, count_text: np.ndarray) -> bool:
    shares, counts = (np.nan_to_num(rough_values(text)) for text in (share_text, count_text))
    if (counts % 1).any() or not (shares % 1).any():
        return False
    scaled = counts * shares.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    return bool((np.abs(scaled - shares) <= _SHARE_ROUNDING * shares.max(axis=0)).all())
