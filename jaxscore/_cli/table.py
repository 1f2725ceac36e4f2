"""The table that a command's flags give."""

from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxscore as js
from jaxscore._base.data.ids import examples, is_numbering
from jaxscore._base.errors import BadData, Kind, Message
from jaxscore._base.messages import listing, warn
from jaxscore._cli import angles
from jaxscore._cli.console import Console
from jaxscore._tables.short_names import short_names
from jaxscore._tables.words.lineages import with_deeper_parts

if TYPE_CHECKING:
    import pandas as pd

_PARTS_SHOWN, _IDS_SHOWN = 20, 4


def read(
    args: Namespace, console: Console, before_pooling: Callable[[Any], Any] = lambda whole: whole
) -> "pd.DataFrame":
    """The table to fit. One line on standard error says what it holds and what it leaves out."""
    choices: list[str] = []
    if names := angles.named(args):
        whole = _read(args, names, negatives="values")
        table = angles.unit_vectors(whole, args)
        size = f"directions from {' and '.join(map(repr, names))}"
    else:
        whole = before_pooling(_read(args, args.parts, args.negatives))
        angles.check_no_angles(list(whole.columns))
        table, choices = _chosen_parts(whole, args)
        size = f"{table.shape[1]} parts"
    if len(table) < len(whole):
        choices.append(
            f"left out {len(whole) - len(table)} of {len(whole)} rows, which have no direction"
        )
    said = [f"{len(table)} samples, {size}", whole.attrs.get("notes", ""), *choices]
    if not any("left out" in note for note in said):
        said.append("left out nothing")
    console.say("read", "; ".join(filter(None, said)) + ".")
    console.shorten(whole.columns)
    console.say("read", _listed(table, "axes" if names else "parts", whole.attrs.get("ids")))
    if not (names or args.parts or args.rank):
        _note_mixed_ranks(table, whole, console)
    return table


def without_empty_samples(table: "pd.DataFrame") -> "pd.DataFrame":
    """They have no composition. With metadata, the join leaves them out instead."""
    is_empty = ~(table.fillna(0) != 0).any(axis=1).to_numpy(bool)
    if not is_empty.any():
        return table
    if is_empty.all():
        raise BadData("No sample has any of these parts.", "check the table, or choose others")
    which = examples(table.index[is_empty])
    if is_numbering(table.index):
        which = f"counting from 1, {listing(np.flatnonzero(is_empty) + 1, 3)}"
    warn(
        Message(
            Kind.LEFT_OUT,
            f"Left out {is_empty.sum()} of {len(table)} samples that have none of any part: "
            f"{which}.",
        )
    )
    return table[~is_empty]


def _listed(table: "pd.DataFrame", kind: str, source: str | None) -> str:
    """Seeing the names is the surest guard against a column that is no part."""
    ids = f"ids {_ends(table.index, _IDS_SHOWN)}, from {source}" if source else "no ids"
    return f"{kind} {_ends(table.columns, _PARTS_SHOWN)}; {ids}."


def _ends(labels: "pd.Index", most: int) -> str:
    """All, or the first and the last, since that is where a stray column is."""
    half = most // 2
    shown = list(labels if len(labels) <= most else labels[:half].append(labels[-half:]))
    short = short_names(labels)
    words = [repr(short.get(name, name)) for name in shown]
    if len(labels) > most:
        words.insert(half, f"... {len(labels) - most} more ...")
    return ", ".join(words)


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
    is_no_part = args.command == "regress" and args.reference == "median" and "median" not in whole
    reference = None if is_no_part else args.reference
    table = js.select_parts(whole, args.keep, top=args.top, reference=reference, pooled=pooled)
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
        empty=np.nan if angles.named(args) else args.empty,  # 0 would be a direction
        header=args.header,
        sheet=args.sheet,
        encoding=args.encoding,
        sep=args.sep,
        decimal=args.decimal,
        rank=args.rank,
        taxonomy=args.taxonomy,
        units=args.units and dict(args.units),
        negatives=negatives,
    )
