"""Refusing the columns that describe the samples, by their names and their text."""

from itertools import islice

import numpy as np

from jaxscore._base.errors import Phrase
from jaxscore._base.messages import listing
from jaxscore._tables.cells import GLANCE, Cells, Label, names
from jaxscore._tables.refusals import Trial, Unreadable
from jaxscore._tables.words import chemistry, features, vocabulary
from jaxscore._tables.words.lineages import is_lineage
from jaxscore._tables.words.numbers import is_amount, is_text, is_zero_padded
from jaxscore._tables.words.units import split_unit


def check_parts(cells: Cells, drop: list[str], transposed: bool) -> None:
    heads = names(cells.columns)
    is_chemistry = features.are_chemical(
        [name for name in heads[: 5 * GLANCE] if _may_be_a_part(name)]
    )
    among_genes = transposed and not is_chemistry
    stems = {split_unit(name)[0] for name in heads}
    odd = set(filter(vocabulary.has_unit_of_no_amount, heads))
    odd = odd if 2 * len(odd) < len(heads) and not among_genes else set()
    scores = set(filter(vocabulary.names_score, heads))
    scores = scores if 2 * len(scores) < len(heads) and not among_genes else set()
    suspects = {}
    for column, text in zip(cells.columns, cells.text.T, strict=True):
        reason = (
            _by_text(list(islice(filter(None, text), GLANCE)))
            or _by_name(column.name, stems, among_genes, is_chemistry)
            or (column.name in odd and "by its unit")
            or (column.name in scores and "by its name")
            or _by_numbers(text[:GLANCE], transposed)
        )
        if reason:
            suspects[column] = reason
    # Rows of a table of taxa are seldom anything else, so another row must show that they may be.
    if suspects or not transposed:
        strays = dict.fromkeys(_beside_lineages(cells.columns), "no lineage, unlike the others")
        found = strays | suspects
        suspects = {c: found[c] for c in cells.columns if c in found}
    if suspects:
        # A database's export has many, and they would each stop the next attempt.
        empty = (
            column
            for column, text in zip(cells.columns, cells.text.T, strict=True)
            if not any(text)
        )
        raise not_parts(suspects | dict.fromkeys(empty, "empty"), cells.columns, drop)


def not_parts(suspects: dict[Label, str], columns: list[Label], drop: list[str]) -> Unreadable:
    found = listing((f"{c.name!r} ({reason})" for c, reason in suspects.items()), 12)
    refused = names(list(suspects))
    angles = list(filter(vocabulary.names_angle, refused))
    trials, naming = [], Phrase("name the parts with {parts=}")
    if len(columns) - len(suspects) >= 2:
        without = [*drop, *refused]
        trials.append(Trial({"drop": without}))
        dropping = Phrase(
            "leave them out with {drop=}, adding any others that describe the samples", drop=without
        )
        remedies = [dropping, naming]
    elif len(angles) == 2:
        converting = Phrase(
            "to fit positions on the globe, read them with {parts=} and convert them with "
            "{directional.from_latitude_longitude}",
            parts=angles,
        )
        remedies = [converting]
    else:
        remedies = [Phrase("check the file, since fewer than two others are left"), naming]
    remedies.append(Phrase("to use a column as the ids, name it with {index=}"))
    return Unreadable(f"These do not look like parts: {found}.", *remedies, trials=trials)


def _beside_lineages(columns: list[Label]) -> list[Label]:
    """QIIME's bar plots give all of the metadata after the taxa, and it may outnumber them."""
    lineages = [j for j, column in enumerate(columns) if is_lineage(column.name)]
    if len(lineages) < 2:
        return []
    others = [j for j, column in enumerate(columns) if not features.may_be_a_taxon(column.name)]
    are_apart = not any(lineages[0] < j < lineages[-1] for j in others)
    return [columns[j] for j in others] if are_apart or len(others) < len(lineages) else []


def _may_be_a_part(name: str) -> bool:
    return not (vocabulary.names_descriptor(name) or vocabulary.names_position(name))


def _by_text(text: list[str]) -> str | None:
    words = list(filter(is_text, text))
    return f"holds text such as {words[0]!r}" if len(words) > sum(map(is_amount, text)) else None


def _by_name(name: str, stems: set[str], among_genes: bool, is_chemistry: bool) -> str | None:
    if vocabulary.names_descriptor(name, among_genes):
        return "by its name"
    if not among_genes and chemistry.is_ratio(name):
        return "a ratio, by its name"
    measured = vocabulary.uncertainty_of(name)
    if measured and split_unit(measured)[0] in stems:
        return f"the uncertainty of {measured!r}"
    is_axis = name.lower() in ("x", "y", "z") and {"X", "x"} & stems  # Y alone is yttrium
    return "a position" if is_chemistry and (is_axis or vocabulary.names_position(name)) else None


def _by_numbers(text: np.ndarray, transposed: bool) -> str | None:
    if any(map(is_zero_padded, text)):
        return "has leading zeros"
    if len(text) > 3 and text[0] in ("0", "1"):
        counts_up = all(cell == str(i) for i, cell in enumerate(text, int(text[0])))
        return f"numbers the {'columns' if transposed else 'rows'}" if counts_up else None
    return None
