"""The flags that say how to read a table, and the table that they give."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxscore as js
from jaxscore._cli import angles, values
from jaxscore._cli.console import Console
from jaxscore._data.ids import examples, is_numbering
from jaxscore._support.messages import listing, warn
from jaxscore._tables.words.lineages import with_deeper_parts

if TYPE_CHECKING:
    import pandas as pd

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
    add("--rank", metavar="NAME", help="pool the taxa at this rank, such as genus")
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
    group.add_argument("--reference", metavar="NAME", help="the part to put last")
    naming = "the name of the pooled part (default: other)"
    _negatable(group, "pooled", naming, "leave the rest out", metavar="NAME")


def read(args: Namespace, console: Console) -> "pd.DataFrame":
    """The table to fit. One line on standard error says what it holds and what it leaves out."""
    choices: list[str] = []
    if names := angles.named(args):
        whole = _read(args, names, negatives="values")
        table = angles.unit_vectors(whole, args)
        size = f"directions from {' and '.join(map(repr, names))}"
    else:
        whole = _read(args, args.parts, args.negatives)
        angles.check_no_angles(list(whole.columns))
        table, choices = _chosen_parts(whole, args)
        size = f"{table.shape[1]} parts"
    said = [f"{len(table)} samples, {size}", whole.attrs.get("notes", ""), *choices]
    if not any("left out" in note for note in said):
        said.append("left out nothing")
    console.say("read", "; ".join(filter(None, said)) + ".")
    console.shorten(whole.columns)
    if not (names or args.parts or args.rank):
        _note_mixed_ranks(table, whole, console)
    return table


def without_empty_samples(table: "pd.DataFrame") -> "pd.DataFrame":
    """They have no composition. With metadata, the join leaves them out instead."""
    is_empty = ~(table.fillna(0) != 0).any(axis=1).to_numpy(bool)
    if not is_empty.any():
        return table
    if is_empty.all():
        raise ValueError("No sample has any of these parts. Check the table, or choose others.")
    which = examples(table.index[is_empty])
    if is_numbering(table.index):
        which = f"counting from 1, {listing(np.flatnonzero(is_empty) + 1, 3)}"
    warn(f"Left out {is_empty.sum()} of {len(table)} samples that have none of any part: {which}.")
    return table[~is_empty]


def _note_mixed_ranks(table: "pd.DataFrame", whole: "pd.DataFrame", console: Console) -> None:
    """Printed by its end, the rest of a genus would pass for all of it."""
    remainders = set(with_deeper_parts(list(whole.columns)))
    for part in [part for part in table.columns if part in remainders][:1]:
        console.say(
            "note",
            f"The taxa are named to different ranks, so a part such as {part!r} is only what has "
            "no deeper name. To compare whole taxa, pass a rank, as in --rank genus.",
        )


def _chosen_parts(whole: "pd.DataFrame", args: Namespace) -> tuple["pd.DataFrame", list[str]]:
    """The table, and what there is to say about it."""
    pooled = None if args.pooled is False else args.pooled or "other"
    table = js.select_parts(whole, args.keep, top=args.top, reference=args.reference, pooled=pooled)
    notes = []
    if set(table.columns) != set(whole.columns):
        rest = whole.shape[1] - table.shape[1] + (pooled is not None)
        done = f"pooled {rest} as {pooled!r}" if pooled else f"left out {rest}"
        notes.append(f"of {whole.shape[1]} parts, {done}")
    if "detection_limits" in table.attrs:
        notes.append(f"below detection: {(table == 0).sum().sum()} of {table.size} values")
    return table, notes


def _read(args: Namespace, parts: list[str] | None, negatives: Any) -> "pd.DataFrame":
    return js.read_table(
        args.input,
        samples=args.samples,
        index=args.index,
        parts=parts,
        drop=args.drop,
        empty=args.empty,
        header=args.header,
        sheet=args.sheet,
        encoding=args.encoding,
        sep=args.sep,
        decimal=args.decimal,
        rank=args.rank,
        units=args.units and dict(args.units),
        negatives=negatives,
    )


def _named_unit(text: str) -> tuple[str, str]:
    name, _, unit = text.rpartition("=")
    if not name or not unit:
        raise ArgumentTypeError(f"{text!r} is not NAME=UNIT, such as Sr=ppm")
    return name, unit


def _negatable(group: Any, name: str, meaning: str, opposite: str, **options: Any) -> None:
    """--NAME VALUE, or --no-NAME for False."""
    add = group.add_mutually_exclusive_group().add_argument
    add(f"--{name}", help=meaning, **options)
    add(f"--no-{name}", dest=name, action="store_false", default=None, help=opposite)
