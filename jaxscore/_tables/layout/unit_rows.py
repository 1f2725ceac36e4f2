"""Units that stand apart from the names: in a row of their own, or above a group of parts."""

from collections.abc import Sequence

from jaxscore._tables.cells import GLANCE, Cells, Label
from jaxscore._tables.request import Request
from jaxscore._tables.words import chemistry
from jaxscore._tables.words.numbers import is_missing, is_number
from jaxscore._tables.words.units import is_unit, split_unit, unit_of

_NEAR_THE_EDGE = 4  # rows; the method and the detection limit may come before the units


def holds_units(texts: Sequence[str]) -> bool:
    """Whether most cells after the first are units. Codes such as m and g must have company."""
    filled = [text for text in texts[1 : 10 * GLANCE] if not is_missing(text)]
    if not filled or any(map(is_number, filled)):
        return False
    units = [text for text in filled if is_unit(text)]
    is_evident = any(unit_of(text) or len(text) > 2 or text == "°" for text in units)
    return is_evident and 2 * len(units) > len(filled)


def take_unit_row(cells: Cells, request: Request, but: Label | None = None) -> Cells:
    """Move a row of units into the labels of the columns."""
    rows = [i for i, row in enumerate(cells.rows) if row is not but]
    for i in sorted({*rows[:_NEAR_THE_EDGE], *rows[-_NEAR_THE_EDGE:]}):
        if holds_units(["", *cells.text[i]]) or holds_units(cells.text[i]):
            columns = [
                column if is_missing(unit) else column._replace(unit=unit.strip("()[]"))
                for column, unit in zip(cells.columns, cells.text[i], strict=True)
            ]
            request.notes.append(f"took {cells.rows[i].place} for units")
            return cells._replace(columns=columns).without_rows([i])
    return cells


def take_unit_headings(cells: Cells, request: Request) -> Cells:
    """Give the unit of an empty part such as "Trace elements (ppm)" to the parts after it."""
    columns, headings, unit = list(cells.columns), [], ""
    for j, column in enumerate(cells.columns):
        if not any(cells.text[:, j]) and (stated := _heading_unit(column.name)):
            unit = stated
            headings.append(j)
        elif unit and not column.unit and not split_unit(column.name)[1]:
            columns[j] = column._replace(unit=unit)
    request.note_left_out((columns[j].name for j in headings), "headings")
    return cells._replace(columns=columns).without_columns(headings) if headings else cells


def _heading_unit(name: str) -> str:
    if unit_of(name):
        return name.strip("()[]")
    return "" if chemistry.is_chemical(name) else split_unit(name)[1]
