"""Kraken's report of a single sample, whose columns of numbers would pass for samples."""

from jaxscore._base.errors import BadFile
from jaxscore._tables.cells import Line
from jaxscore._tables.words.numbers import is_number

_FIRST_ROWS = (["U", "0", "unclassified"], ["R", "1", "root"], ["-", "1", "root"])


def check_not_one_report(lines: list[Line]) -> None:
    if lines and lines[0].cells[-3:] in _FIRST_ROWS and is_number(lines[0].cells[0]):
        raise BadFile(
            "This is Kraken's report of one sample.",
            "merge the reports of all samples into one table, as combine_kreports.py of "
            "KrakenTools does, and read that",
        )
