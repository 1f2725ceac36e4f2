"""The flags that say how to read a table, and which of its parts to take."""

from argparse import ArgumentParser, ArgumentTypeError
from typing import Any

from jaxscore._cli import angles, values

_NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "input", type=values.path, metavar="TABLE", help="text, xlsx, BIOM, qza, h5ad or Parquet"
    )

    group = parser.add_argument_group("reading the table")
    add = group.add_argument
    add("--samples", choices=["rows", "columns"], help="where the file has its samples")
    add("--parts", **_NAMES, help="read only these parts, in this order")
    add("--drop", **_NAMES, default=[], help="leave out these columns or rows")
    add("--empty", type=float, metavar="NUMBER", help="the value of empty and NA cells")
    negatable(group, "index", "the column of ids", "no column holds ids", metavar="NAME")
    negatable(
        group,
        "header",
        "the line of the names, from 1",
        "no line has names",
        type=values.count,
        metavar="N",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", help="the encoding of the text, such as cp1250")
    add("--sep", type=values.separator, metavar="MARK", help="the character between cells, or tab")
    add("--decimal", metavar="MARK", help="the decimal mark: a point or a comma")
    add("--rank", metavar="NAME", help="pool the taxa at this rank, such as genus")
    add("--taxonomy", type=values.path, metavar="FILE", help="the lineages for --rank: qza or text")
    add(
        "--units",
        nargs="+",
        action="extend",
        metavar="NAME=UNIT",
        type=_named_unit,
        help="the units of parts that state none, such as Sr=ppm",
    )
    add("--negatives", choices=["limits", "values"], help="whether -0.01 means below 0.01")

    angles.add_flags(parser)

    group = parser.add_argument_group("choosing parts")
    add = group.add_mutually_exclusive_group().add_argument
    add("--keep", **_NAMES, help="keep these parts, in this order, and pool the rest")
    add(
        "--top",
        type=values.count,
        metavar="N",
        help="keep the most abundant parts, and pool the rest",
    )
    reference = "the part to put last; regress gives effects relative to it, and also takes median"
    group.add_argument("--reference", metavar="NAME", help=reference)
    naming = "the name of the pooled part (default: other)"
    negatable(group, "pooled", naming, "leave the rest out", metavar="NAME")


def _named_unit(text: str) -> tuple[str, str]:
    name, _, unit = text.rpartition("=")
    if not name or not unit:
        raise ArgumentTypeError(f"{text!r} is not NAME=UNIT, such as Sr=ppm")
    return name, unit


def negatable(group: Any, name: str, meaning: str, opposite: str, **options: Any) -> None:
    """--NAME VALUE, or --no-NAME for False."""
    add = group.add_mutually_exclusive_group().add_argument
    add(f"--{name}", help=meaning, **options)
    add(f"--no-{name}", dest=name, action="store_false", default=None, help=opposite)
