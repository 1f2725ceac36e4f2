"""A fit as text and as HTML."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

_FORMATS = {"estimate": ".6g", "stderr": ".4g", "z": ".2f", "p": ".2g"}


class Sheet(NamedTuple):
    """Lines above a table, the table with its header first, and lines below it."""

    above: list[str]
    cells: list[list[str]]
    below: list[str]

    def text(self) -> str:
        cells = [[_printable(cell) for cell in row] for row in self.cells]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        table = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in cells
        ]
        below = [
            textwrap.fill(_printable(line), 100, subsequent_indent="  ") for line in self.below
        ]
        sections = (map(_printable, self.above), table, below)
        return "\n\n".join(filter(None, map("\n".join, sections)))

    def html(self) -> str:
        def tagged(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        body = "".join(
            f"<tr>{tagged('th', row[:1])}{tagged('td', row[1:])}</tr>" for row in self.cells[1:]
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


def _printable(text: str) -> str:
    """Names come from users' files, and must not move a terminal's cursor."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
