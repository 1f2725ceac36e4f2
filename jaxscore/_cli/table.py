"""The flags that say how to read a table, and the table that they give."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

import jaxscore as js
from jaxscore._cli import values

if TYPE_CHECKING:
    import pandas as pd

_NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=values.path, metavar="TABLE", help="text, xlsx or BIOM")

    group = parser.add_argument_group("reading the table")
    add = group.add_argument
    add("--samples", choices=["rows", "columns"], help="where the file has its samples")
    add("--parts", **_NAMES, help="read only these parts, in this order")
    add("--drop", **_NAMES, default=[], help="leave out these columns or rows")
    add("--empty", type=float, metavar="NUMBER", help="the value of empty and NA cells")
    _negatable(group, "index", "the column of ids", "no column holds ids", metavar="NAME")
    _negatable(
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

    group = parser.add_argument_group("choosing parts")
    add = group.add_mutually_exclusive_group().add_argument
    add("--keep", **_NAMES, help="keep these parts, in this order, and pool the rest")
    add(
        "--top",
        type=values.count,
        metavar="N",
        help="keep the most abundant parts, and pool the rest",
    )
    group.add_argument("--reference", metavar="NAME", help="the part to put last")
    naming = "the name of the pooled part (default: other)"
    _negatable(group, "pooled", naming, "leave the rest out", metavar="NAME")


def read(args: Namespace) -> "pd.DataFrame":
    whole = js.read_table(
        args.input,
        samples=args.samples,
        index=args.index,
        parts=args.parts,
        drop=args.drop,
        empty=args.empty,
        header=args.header,
        sheet=args.sheet,
        encoding=args.encoding,
        sep=args.sep,
        decimal=args.decimal,
    )
    pooled = None if args.pooled is False else args.pooled or "other"
    return js.select_parts(whole, args.keep, top=args.top, reference=args.reference, pooled=pooled)


def _negatable(group: Any, name: str, meaning: str, opposite: str, **options: Any) -> None:
    """--NAME VALUE, or --no-NAME for False."""
    add = group.add_mutually_exclusive_group().add_argument
    add(f"--{name}", help=meaning, **options)
    add(f"--no-{name}", dest=name, action="store_false", default=None, help=opposite)
