"""Long tables, which have a row for each sample and part, and one column of amounts.

What tells one from a wide table with repeated samples is that it has just one amount: any other
column goes with the sample or with the part, or gives that amount again as a share.
"""

import unicodedata
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxscore._base.errors import BadFile, Phrase
from jaxscore._base.files import MOST_CELLS, check_filled, check_size
from jaxscore._base.optional import require
from jaxscore._tables.cells import GLANCE, Cells, Label, names
from jaxscore._tables.layout.annotations import find_lineages
from jaxscore._tables.layout.measures import are_shares
from jaxscore._tables.layout.values import rough_values
from jaxscore._tables.request import Request
from jaxscore._tables.words import features, vocabulary
from jaxscore._tables.words.numbers import is_amount, is_missing, is_text
from jaxscore._tables.words.units import is_unit

_FEW_COLUMNS, _MOST_COLUMNS = 20, 500  # with all of a study's metadata
_MOST_MEASURES = 4  # of one amount, such as a count, a share, a percentage and an error
_NEARLY_ALL = 0.9  # of the pairs of a sample and a part, when only that shows what the parts are
_LEAST_ROWS = 16  # in fewer, the counts of a part may differ within each subject by chance
_ALSO_PARTS = ("name", "label", "group")  # which in a wide table describe the samples


class Keys(NamedTuple):
    """The positions of the columns of a long table."""

    sample: int
    part: int
    amount: int


class _Columns:
    """What is asked of the columns again and again."""

    def __init__(self, cells: Cells):
        factorize = require("pandas", "tables").factorize
        self.text, self.heads, self.n = cells.text, names(cells.columns), len(cells.rows)
        self.has_amount = any(vocabulary.amount_rank(name) is not None for name in self.heads)
        self.codes = cache(lambda j: factorize(cells.text[:, j])[0])
        self.pairs = cache(lambda j, k: len(factorize(self.codes(j) * self.n + self.codes(k))[1]))
        self.levels = cache(lambda j: int(self.codes(j).max()) + 1)
        self.glance = cache(
            lambda j: list(dict.fromkeys(cells.text[:: 1 + self.n // 10**4, j]))[:GLANCE]
        )

    def follows(self, j: int, key: int) -> bool:
        return self.levels(j) <= self.levels(key) == self.pairs(j, key)

    def is_a_grid(self, j: int, k: int) -> bool:
        """Whether nearly every pair of their values is there, and once."""
        most = max(self.n, self.levels(j) * self.levels(k))
        return self.levels(j) > 2 and self.pairs(j, k) >= _NEARLY_ALL * most

    def has_numbers(self, j: int) -> bool:
        return sum(map(is_amount, self.glance(j))) > sum(map(is_text, self.glance(j)))

    def names_parts(self, j: int) -> bool:
        seen = self.glance(j)
        by_cells = not self.has_numbers(j) and (
            features.evident_parts(seen) or features.likely_parts(seen)
        )
        return vocabulary.names_parts(self.heads[j]) or bool(by_cells)

    def names_samples(self, j: int) -> bool:
        name = self.heads[j]
        by_name = vocabulary.names_ids(name) or vocabulary.names_samples(name)
        return not self.names_parts(j) and (
            by_name or features.are_numbered_as_samples(self.glance(j))
        )


def long_keys(cells: Cells, request: Request) -> Keys | None:
    """None unless the table is long."""
    heads = names(cells.columns)
    is_named_wide = request.parts is not None and set(request.parts) <= set(heads)
    if is_named_wide or request.index is False or not 3 <= len(heads) <= _MOST_COLUMNS:
        return None
    columns, repeating = _Columns(cells), None
    if len(heads) > _FEW_COLUMNS and columns.levels(0) == columns.n and not columns.has_numbers(0):
        return None  # each row has a name of its own, which spares a wide table the search
    for sample, part in _candidates(columns, request):
        if (amount := _amount(columns, sample, part, request)) is None:
            continue
        keys = Keys(sample, part, amount)
        if columns.pairs(sample, part) == columns.n:
            _check_roles(columns, keys, request)
            return keys
        repeating = repeating or keys
    if repeating and heads[repeating.part] not in request.drop:
        are_few = columns.pairs(repeating.sample, repeating.part) >= _NEARLY_ALL * columns.n
        if columns.names_parts(repeating.part) or (are_few and columns.has_amount):
            raise _repeated_pair(cells, columns, repeating)
    return None


def pivoted(cells: Cells, keys: Keys, request: Request) -> Cells:
    """Samples by parts, each in the order of first mention."""
    columns = _Columns(cells)
    heads, rows, parts = columns.heads, columns.codes(keys.sample), columns.codes(keys.part)
    for j in (keys.sample, keys.part):
        for i in np.flatnonzero(cells.text[:, j] == "")[:1]:
            raise BadFile(
                f"There is no name on {cells.rows[i].place}, in {cells.columns[j]}.",
                "fill it in",
                "delete the line if it is a total or a note",
            )
    shape = columns.levels(keys.sample), columns.levels(keys.part)
    check_size(shape[0] * shape[1], MOST_CELLS, "cells")
    check_filled(columns.n, shape[0] * shape[1], "pool the rare parts first", "save it as BIOM")
    sample, part, amount = (heads[j] for j in keys)
    request.notes.append(
        f"pivoted a long table, with the parts in {part!r} and amounts in {amount!r}"
    )
    others = [j for j in range(len(heads)) if j not in keys and heads[j]]
    request.note_left_out((heads[j] for j in others), "not the amounts")

    labels = _part_labels(cells, columns, keys, request)
    text = np.full(shape, "", object)
    # A list that has zeros of its own, or is of assays, lacks what was not measured.
    is_tally = not (rough_values(cells.text[:, keys.amount]) == 0).any()
    is_tally &= not features.are_chemical(names(labels)) and not any(one.unit for one in labels)
    if text.size > columns.n and request.empty is None and is_tally:
        for j in (keys.sample, keys.part):
            _check_one_spelling(cells, j)
        request.notes.append(f"took 0 for the {text.size - columns.n} amounts that are not listed")
        text[:] = "0"
    text[rows, parts] = cells.text[:, keys.amount]
    ids = cells.text[np.unique(rows, return_index=True)[1], keys.sample]
    return Cells(
        text, [Label(name, f"{sample or 'sample'} {i}") for i, name in enumerate(ids, 1)], labels
    )


def _candidates(columns: _Columns, request: Request) -> Iterator[tuple[int, int]]:
    """Columns that may name the samples and the parts. Those whose names say so come first."""
    heads = columns.heads
    every = range(len(heads))
    samples = [j for j in every if heads[j] == request.index]
    if request.index is None:
        samples = [j for j in every if heads[j] not in request.drop and not columns.names_parts(j)]
        named = [j for j in samples if columns.names_samples(j)]
        if any(columns.levels(j) == columns.n for j in named):
            return
        samples = named or samples
    may_be_any = columns.has_amount and len(heads) <= 2 + _MOST_MEASURES
    # pivot_longer calls the parts "name", which is also a heading of ids.
    for sample in sorted(samples, key=lambda j: (heads[j].lower() == "name", -columns.levels(j))):
        is_evident = (
            request.index or columns.names_samples(sample) or not columns.has_numbers(sample)
        )
        if 1 < columns.levels(sample) < columns.n and (is_evident or may_be_any):
            parts = [j for j in every if _may_be_parts(columns, j, sample)]
            parts = [j for j in parts if is_evident or columns.is_a_grid(j, sample)]
            parts.sort(key=lambda j: (heads[j] in request.drop, not columns.names_parts(j)))
            yield from ((sample, part) for part in parts)


def _may_be_parts(columns: _Columns, j: int, sample: int) -> bool:
    name, levels = columns.heads[j], columns.levels(j)
    if not 1 < levels < columns.n or columns.follows(j, sample) or columns.follows(sample, j):
        return False
    is_named = columns.names_parts(j)
    if not is_named and vocabulary.names_descriptor(name) and name.lower() not in _ALSO_PARTS:
        return False
    if not columns.has_numbers(j) or vocabulary.names_taxon_ids(name):
        return True
    # Whole numbers may be the counts of a part, in a wide table of two.
    if not all(map(str.isdigit, columns.glance(j))):
        return False
    if columns.is_a_grid(j, sample) or (is_named and columns.has_amount):
        return True
    is_half_full = 2 * columns.n >= levels * columns.levels(sample)
    is_beyond_chance = levels > 2 and columns.pairs(j, sample) == columns.n >= _LEAST_ROWS
    return is_half_full and is_beyond_chance and (is_named or columns.has_amount)


def _amount(columns: _Columns, sample: int, part: int, request: Request) -> int | None:
    """The column of amounts, if there is just one amount."""
    heads, numeric, varying = columns.heads, [], []
    for j, name in enumerate(heads):
        if (
            name
            and j not in (sample, part)
            and columns.has_numbers(j)
            and not vocabulary.names_ids(name)
        ):
            numeric.append(j)
            if not (columns.follows(j, sample) or columns.follows(j, part)):
                varying += [j] * (name not in request.drop)
            if len(varying) > _MOST_MEASURES:
                return None
    ranks = {j: rank for j in varying if (rank := vocabulary.amount_rank(heads[j])) is not None}
    if not varying:
        return None
    values = np.nan_to_num(rough_values(columns.text[:, varying]))
    if len(varying) == 1:
        is_shown = (ranks or columns.names_parts(part)) and heads[part] not in request.drop
        return varying[0] if is_shown or numeric == varying else None
    best = int(np.argmax(~(values % 1).any(axis=0)))  # counts say more than their shares
    groups = columns.codes(sample)
    blocks = (values[groups == group] for group in range(min(GLANCE, columns.levels(sample))))
    if values.any(axis=0).all() and all(are_shares(block, block[:, [best]]) for block in blocks):
        return varying[best]
    if len(varying) > 2 and len(ranks) < 2:
        return None
    if ranks and columns.names_parts(part) and heads[part] not in request.drop:
        return min(ranks, key=ranks.__getitem__)
    return None


def _check_roles(columns: _Columns, keys: Keys, request: Request) -> None:
    sample, part, amount = (columns.heads[j] for j in keys)
    cause = f"This is a long table, with one amount in {amount!r} for each {sample!r} and {part!r}."
    if part in request.drop:
        raise BadFile(cause, Phrase("take {!r} out of {drop=}, so that it is pivoted", part))
    if request.index is None and not (
        columns.names_samples(keys.sample) or columns.names_parts(keys.part)
    ):
        choices = (Phrase("{index=}", index=name) for name in (sample, part))
        raise BadFile(cause, Phrase("pass {} or {}, whichever names the samples", *choices))


def _repeated_pair(cells: Cells, columns: _Columns, keys: Keys) -> BadFile:
    pairs = columns.codes(keys.sample) * columns.n + columns.codes(keys.part)
    again = np.flatnonzero(require("pandas", "tables").Index(pairs).duplicated())[0]
    first = np.flatnonzero(pairs == pairs[again])[0]
    sample, part, _ = cells.text[again, list(keys)]
    return BadFile(
        f"This seems to be a long table, but {cells.rows[first].place} and "
        f"{cells.rows[again].place} both give {part!r} for {sample!r}.",
        "add them up if they are of one sample",
        "give each sample an id of its own, such as the subject and the day together",
    )


def _check_one_spelling(cells: Cells, j: int) -> None:
    """A name that is typed in two ways would become two parts, with zeros for each other."""
    seen: dict[str, str] = {}
    for name in dict.fromkeys(cells.text[:, j]):
        other = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name:
            raise BadFile(
                f"{cells.locate(name)} holds {name!r}, and another holds {other!r}.",
                "spell them alike",
                Phrase("pass {empty=0} if they are different"),
            )


def _part_labels(cells: Cells, columns: _Columns, keys: Keys, request: Request) -> list[Label]:
    """With the lineage and the unit that other columns give each part."""
    first = cells.with_rows(np.unique(columns.codes(keys.part), return_index=True)[1].tolist())
    labels = [Label(name, f"part {j}") for j, name in enumerate(first.text[:, keys.part], start=1)]
    others = [
        j for j, name in enumerate(columns.heads) if j not in keys and name not in request.drop
    ]
    texts = [j for j in others if not columns.has_numbers(j)]
    own = [j for j in texts if columns.follows(j, keys.part)]
    if lineages := find_lineages(first._replace(rows=labels), [*own, keys.part], request.rank):
        labels = [one._replace(lineage=text) for one, text in zip(labels, lineages, strict=True)]
    for j in texts:
        stated = [text for text in columns.glance(j) if not is_missing(text)]
        is_headed = vocabulary.squeezed(columns.heads[j]) in ("unit", "units", "uom")
        if is_headed and j not in own:
            raise BadFile(f"A part has several units in {cells.columns[j]}.", "convert it to one")
        if j in own and stated and (is_headed or all(map(is_unit, stated))):
            units = ("" if is_missing(text) else text for text in first.text[:, j])
            labels = [one._replace(unit=unit) for one, unit in zip(labels, units, strict=True)]
    return labels
