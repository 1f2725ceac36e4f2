"""A fit as text and as HTML."""

import html
import operator
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxscore._tables.short_names import printable, renaming, short_names

_FORMATS = {
    "estimate": ".6g",
    "stderr": ".4g",
    "z": ".2f",
    **dict.fromkeys(["p", "adjusted", "q"], ".2g"),
}


class Sheet(NamedTuple):
    """Lines above a table, the table with its header first, lines below it, and notes.

    The first `labels` columns name the rows. Long names among `parts` are shown shortened.
    """

    above: list[str]
    cells: list[list[str]]
    below: list[str]
    labels: int = 1
    parts: Sequence[str] | None = None
    notes: Sequence[str] = ()

    def text(self) -> str:
        return self._shortened()._text()

    def html(self) -> str:
        return self._shortened()._html()

    def _shortened(self) -> "Sheet":
        renamed = renaming(short_names(self.parts or ()))
        cells = [[*map(renamed, row[: self.labels]), *row[self.labels :]] for row in self.cells]
        below = [*self.below, *(f"Note: {note}" for note in self.notes)]
        return self._replace(cells=cells, below=list(map(renamed, below)))

    def _text(self) -> str:
        cells = [[printable(cell) for cell in row] for row in self.cells]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        aligns = [str.ljust if j < self.labels else str.rjust for j in range(len(widths))]
        table = ["  ".join(map(operator.call, aligns, row, widths)).rstrip() for row in cells]
        below = [textwrap.fill(printable(line), 100, subsequent_indent="  ") for line in self.below]
        sections = (map(printable, self.above), table, below)
        return "\n\n".join(filter(None, map("\n".join, sections)))

    def _html(self) -> str:
        def tagged(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        body = "".join(
            f"<tr>{tagged('th', row[: self.labels])}{tagged('td', row[self.labels :])}</tr>"
            for row in self.cells[1:]
        )
        head = f"<tr>{tagged('th', self.cells[0])}</tr>"
        table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        # The classes keep MathJax away from dollar signs in names.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"{tagged('div', self.above)}{table}{tagged('div', self.below)}</div>"
        )


def table_cells(
    heading: str, labels: Sequence[str], columns: Mapping[str, np.ndarray], shown: Sequence[int]
) -> list[list[str]]:
    def cell(name: str, value: object) -> str:
        return format(value, _FORMATS.get(name, ".4g")) if isinstance(value, float) else str(value)

    rows = (
        [labels[i], *(cell(name, values[i]) for name, values in columns.items())] for i in shown
    )
    return [[heading, *columns], *rows]


def frame_cells(frame: Any) -> list[list[str]]:
    """Of a frame with two levels of rows, such as term and part. The first is named once."""
    headings = list(frame.index.names)
    terms, parts = (list(frame.index.get_level_values(level)) for level in (0, 1))
    columns = {name: frame[name].to_numpy() for name in frame}
    cells = table_cells(headings[1], parts, columns, range(len(frame)))
    firsts = [
        term if term != last else "" for term, last in zip(terms, [None, *terms], strict=False)
    ]
    return [[term, *row] for term, row in zip([headings[0], *firsts], cells, strict=True)]
