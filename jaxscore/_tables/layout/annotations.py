"""In a table with a row for each part, the columns that are not samples."""

from collections import Counter

import numpy as np

from jaxscore._tables.cells import GLANCE, Cells, names
from jaxscore._tables.layout.measures import one_column_a_sample
from jaxscore._tables.request import Request
from jaxscore._tables.words import vocabulary
from jaxscore._tables.words.lineages import PREFIX, is_lineage, joined, rank_letter, with_rank
from jaxscore._tables.words.numbers import is_amount, is_missing, is_text

_BRACKEN_ESTIMATE = "new_est_reads"
_BRACKEN_WORKINGS = ("kraken_assigned_reads", "added_reads", "fraction_total_reads")
_KRAKEN_WORKINGS = ("#perc", "tot_all", "tot_lvl")  # of combine_kreports.py


def without_annotations(cells: Cells, ids: int | None, request: Request) -> Cells:
    """Move the taxonomy into the labels of the rows, and keep one column for each sample."""
    heads = names(cells.columns)
    # A column with no name holds the row labels of R or pandas, and is never data.
    labels = [j for j, name in enumerate(heads) if not name or j == ids]
    others = sorted(set(range(len(heads))).difference(labels))
    free = [j for j in others if heads[j] not in request.drop]
    about_parts = [j for j in others if _describes_parts(heads[j], cells.text[:, j])]
    describing = [j for j in about_parts if heads[j] not in request.drop]
    cells = _told_apart(cells, about_parts, request)
    # The parts may be named by one of the ranks.
    own_rank = (
        [ids] if ids is not None and any(heads[j].lower() in PREFIX for j in describing) else []
    )
    own_rank = [j for j in own_rank if heads[j].lower() in PREFIX]
    if lineages := find_lineages(cells, describing + own_rank, request.rank):
        rows = [row._replace(lineage=text) for row, text in zip(cells.rows, lineages, strict=True)]
        cells = cells._replace(rows=rows)
    describing += _workings(cells, free)
    request.note_left_out((heads[j] for j in describing), "not samples")
    return one_column_a_sample(cells.without_columns(describing + labels), request)


def holds_ranks(text: np.ndarray) -> bool:
    """Whether a column gives the rank of each row, as S or species."""
    letters = [rank_letter(cell) for cell in text[:GLANCE]]
    main = sum(letter not in (None, "x") for letter in letters)
    return 2 * main > len(letters) or (main > 0 and None not in letters)


def find_lineages(cells: Cells, among: list[int], rank: str | None = None) -> list[str] | None:
    """The lineage of each row: from one column, from one for each rank, or from its own rank.

    A `rank` that is not among the usual ones, such as a subphylum, is the column of that name.
    """
    heads = names(cells.columns)
    for j in among:
        heads[j] = vocabulary.as_rank(heads[j])
        if rank and rank.isalpha() and heads[j].lower() == rank.lower() not in PREFIX:
            return [f"{rank.lower()}__{taxon}" for taxon in cells.text[:, j]]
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


def _told_apart(cells: Cells, describing: list[int], request: Request) -> Cells:
    """Taxa that share a name, as the bacterium and the insect Bacillus do, have their own ids."""
    kept = {
        i: row.name
        for i, row in enumerate(cells.rows)
        if {row.name, row.place}.isdisjoint(request.drop)
    }
    counts = Counter(kept.values())
    shared = [i for i, name in kept.items() if counts[name] > 1]
    for j in describing if shared else ():
        name, rows = cells.columns[j].name, list(cells.rows)
        for i in shared:
            rows[i] = rows[i]._replace(name=f"{rows[i].name} [{cells.text[i, j]}]")
        is_id = vocabulary.names_taxon_ids(name) or vocabulary.names_ids(name)
        if is_id and len({rows[i].name for i in shared}) == len(shared):
            request.notes.append(f"told {len(shared)} parts that share names apart by {name!r}")
            return cells._replace(rows=rows)
    return cells
