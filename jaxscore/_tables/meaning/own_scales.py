"""The columns whose values are on a scale of their own: coordinates, isotope ratios and totals."""

from collections.abc import Iterator

import numpy as np

from jaxscore._tables.words import chemistry, features

_LEAST_METRES = 100_000  # on a national grid
_WITHIN_A_REGION = 0.25  # the range of a coordinate, relative to its size
_FAR_LARGER = 20
_ISOTOPES_VARY = 0.03  # relative range; concentrations vary far more
_LARGEST_RATIO = 50  # 208Pb/204Pb is about 39
_LISTED = (0.7, 1.01)  # the share of a reported total that the listed parts make up
_CLOSELY, _NEARLY = 0.8, 0.05
_LEAST_ROWS, _MOST_ROWS = 5, 0.8


def on_own_scales(values: np.ndarray, heads: list[str]) -> Iterator[tuple[int, str]]:
    """Each such column and the reason. With a constant total, all columns belong together."""
    totals, lowest = values.sum(axis=1), values.min(axis=0)
    if len(values) < _LEAST_ROWS or np.allclose(totals, totals[0], rtol=1e-4):
        return
    ranges = np.ptp(values, axis=0) / lowest
    far = np.flatnonzero((lowest >= _LEAST_METRES) & (ranges < _WITHIN_A_REGION)).tolist()
    far = [j for j in far if not _is_analyte(heads[j])]
    rest = np.median(np.delete(values, far, axis=1).sum(axis=1))
    if len(far) == 2 and lowest[far].min() > _FAR_LARGER * rest > 0:
        yield from ((j, "a coordinate, by its values") for j in far)

    if len(heads) > 2 and features.are_chemical(heads):
        for j in np.flatnonzero((ranges > 0) & (lowest > 0)).tolist():
            if not chemistry.is_chemical(heads[j]):
                column = values[:, j]
                if ranges[j] < _ISOTOPES_VARY and column.max() < _LARGEST_RATIO:
                    yield j, "an isotope ratio, by its values"
                elif _is_a_total(column, totals - column):
                    yield j, "a total, by its values"


def _is_analyte(name: str) -> bool:
    """N and mN may be northings."""
    return chemistry.is_chemical(name) and len(name) > 1 and name[0].isupper()


def _is_a_total(column: np.ndarray, rest: np.ndarray) -> bool:
    """A reported total also counts what the table leaves out, so it is a little above the rest."""
    least, most = _LISTED
    is_above = np.mean((rest >= least * column) & (rest <= most * column)) > _MOST_ROWS
    # A pooled part of a little over half is so too, but it falls when the rest rise.
    follows = np.corrcoef(column, rest)[0, 1] > _CLOSELY
    return bool(is_above and (follows or np.isclose(np.median(column), 100, rtol=_NEARLY)))
