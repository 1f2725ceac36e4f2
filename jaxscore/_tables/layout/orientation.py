"""Deciding from the evidence in a table whether its rows are samples or parts."""

import numpy as np

from jaxscore._base.errors import BadFile, Phrase
from jaxscore._tables.cells import GLANCE, Cells, names
from jaxscore._tables.layout.annotations import holds_ranks
from jaxscore._tables.layout.values import rough_values
from jaxscore._tables.request import Orientation, Request
from jaxscore._tables.words import features, vocabulary
from jaxscore._tables.words.lineages import PREFIX, is_lineage

_WHOLES = (1, 100, 1e6)  # proportions, percentages and parts per million
_NEARLY = 0.03  # analyses add up to between 97 and 103
_EXACTLY = 1e-4  # what rounding leaves
_LEAST_COMMON_TOTAL = 50  # smaller totals of whole numbers agree by chance
_SPARSE, _LEAST_TAXA = 0.05, 20  # the share of zeros and the rows of a table of taxa
_TAXA_SPREAD = 1.2  # of the logarithms of their totals, which then span a factor of 100


def orientation(cells: Cells, ids: int | None, request: Request) -> Orientation:
    """Rows are samples unless something says otherwise. What is only suggested is asked."""
    heads = names(cells.columns)
    if any(name.lower() == "#otu id" for name in heads):  # QIIME's export
        return "columns"
    if request.parts and set(request.parts) <= set(heads):
        return "rows"
    heading = None if ids is None else heads[ids]
    others = [j for j, name in enumerate(heads) if j != ids and name not in request.drop]
    if ids is not None and _are_evidently_parts(cells, ids, others, request):
        return "columns"
    doubt = _telling_heading(heads, heading) or _doubt(cells, ids, others)
    if doubt:
        raise BadFile(
            f"{doubt} that each row is a part.",
            Phrase("pass {samples='columns'} if so, or {samples='rows'} if each row is a sample"),
        )
    return "rows"


def _are_evidently_parts(cells: Cells, ids: int, others: list[int], request: Request) -> bool:
    if request.parts and set(request.parts) <= set(cells.text[:, ids]):
        return True
    heads, rows = _spread([cells.columns[j].name for j in others]), _spread(cells.text[:, ids])
    if _name_parts(heads):
        return False
    has_taxon_ids = any(map(vocabulary.names_taxon_ids, [*heads, cells.columns[ids].name]))
    if has_taxon_ids and any(holds_ranks(cells.text[:, j]) for j in others):  # Bracken and Kraken
        return True
    is_announced = vocabulary.names_features(cells.columns[ids].name)
    return bool(features.evident_parts(rows) or (is_announced and _are_accessions(rows)))


def _are_accessions(rows: list[str]) -> bool:
    return features.likely_parts(rows) is not None and features.are_numbered(rows)


def _telling_heading(heads: list[str], heading: str | None) -> str | None:
    for name in heads:
        lineage = name.lower() == "taxonomy" or (name == heading and vocabulary.names_lineage(name))
        if lineage or vocabulary.names_taxa(name):
            return f"The column {name!r} suggests"
    return None


def _doubt(cells: Cells, ids: int | None, others: list[int]) -> str | None:
    heads = _spread([cells.columns[j].name for j in others])
    rows = [] if ids is None else _spread(cells.text[:, ids])
    if features.evident_parts(heads):
        return None
    if kind := features.evident_parts(rows):
        return f"Ids such as {rows[0]!r} look like {kind}, which suggests"
    if features.likely_parts(heads):
        return None
    for j in others[:GLANCE] + others[-GLANCE:]:
        if all(map(is_lineage, cells.text[:3, j])):
            return f"The lineages in {cells.columns[j]} suggest"
    if sum(cells.columns[j].name.lower() in PREFIX for j in others) > 2:
        return "The columns of taxonomic ranks suggest"
    if ids is None:
        return None
    heading, text = cells.columns[ids].name, cells.text[:, others]
    if _common_total(rough_values(text[:GLANCE]).T) is not None:
        return None
    values = rough_values(text)
    if (total := _common_total(values)) is not None:
        return f"Each column adds up to about {total:.6g}, and the rows do not. That suggests"
    numeric = [
        cells.columns[j].name
        for j, has in zip(others, np.isfinite(values).any(axis=0), strict=True)
        if has
    ]
    if doubt := _doubt_by_names(heading, rows, _spread(numeric)):
        return doubt
    if (
        not vocabulary.names_samples(heading)
        and not features.are_a_series(rows)
        and _vary_as_taxa(values)
    ):
        return "The totals of the rows differ far more than those of the columns. That suggests"
    return None


def _doubt_by_names(heading: str, rows: list[str], heads: list[str]) -> str | None:
    if vocabulary.names_features(heading):
        return f"The column {heading!r} suggests"
    kind = features.likely_parts(rows)
    has_samples_above = features.are_numbered_as_samples(heads)
    has_samples_above &= not features.are_numbered_as_samples(rows)
    if vocabulary.names_samples(heading) and not (kind and has_samples_above):
        return None
    if kind:
        return f"Ids such as {rows[0]!r} look like {kind}, which suggests"
    has_series_above = features.are_a_series_of_unknown_things(heads)
    may_be_parts = not features.are_numbered(rows) or features.are_a_series_of_parts(rows)
    if has_samples_above or (has_series_above and may_be_parts):
        return f"Columns numbered like samples, such as {heads[0]!r} and {heads[1]!r}, suggest"
    return None


def _name_parts(heads: list[str]) -> bool:
    return bool(features.evident_parts(heads) or features.likely_parts(heads))


def _common_total(values: np.ndarray) -> float | None:
    """What each column adds up to, if that cannot be chance. Text counts for nothing."""
    values = values[np.isfinite(values).any(axis=1)][:, np.isfinite(values).any(axis=0)]
    totals = np.nansum(values, axis=0)
    totals = totals[totals != 0]
    if len(values) < 2 or len(totals) < 2 or (values < 0).any():
        return None
    total, spread = float(np.median(totals)), np.ptp(totals)
    by_chance = np.sqrt(len(values)) * np.nanstd(values, axis=0).mean()
    if total < _LEAST_COMMON_TOTAL and not (values % 1 > 0).any():
        return None
    if len(totals) > 2 and any(np.allclose(totals, whole, _NEARLY) for whole in _WHOLES):
        return total if spread <= by_chance / 2 else None
    return total if spread <= _EXACTLY * min(total, 10 * by_chance) else None


def _vary_as_taxa(values: np.ndarray) -> bool:
    """Taxa run from common to rare, with zeros, while samples are read to similar depths."""
    values = np.nan_to_num(values)
    if (values < 0).any() or not values.any() or (values == 0).mean() < _SPARSE:
        return False
    by_row, by_column = (
        np.log(sums[sums > 0]) for sums in (values.sum(axis=1), values.sum(axis=0))
    )
    is_large = len(by_row) >= _LEAST_TAXA and len(by_column) > 2
    return is_large and by_row.std() > max(_TAXA_SPREAD, 2 * by_column.std())


def _spread(texts: np.ndarray | list[str]) -> list[str]:
    """Some of the names, from all over the table."""
    return list(texts[:: 1 + len(texts) // (2 * GLANCE)])
