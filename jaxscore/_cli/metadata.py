"""A table with its file of metadata, and what that adds to the rows of a network."""

import functools
from argparse import Namespace
from typing import TYPE_CHECKING, Any

from jaxscore._base.errors import Kind
from jaxscore._base.messages import warn
from jaxscore._base.optional import require
from jaxscore._cli.console import Console
from jaxscore._cli.table import read, without_empty_samples
from jaxscore._regression.rows import Joined, in_memory, join, not_parts_warning
from jaxscore._regression.study import absent_parts
from jaxscore._tables.metadata import as_metadata

if TYPE_CHECKING:
    import pandas as pd


def read_both(
    args: Namespace, console: Console, formula: str | None
) -> tuple["pd.DataFrame", "pd.DataFrame"]:
    """The table and its metadata. A variable among the parts is left out before it is pooled."""
    metadata = functools.cache(lambda: as_metadata(args.metadata))  # once, since it may be a pipe

    def without_variables(whole: "pd.DataFrame") -> "pd.DataFrame":
        if (args.keep or args.top) and (names := _join(whole, metadata(), formula, args).not_parts):
            warn(not_parts_warning(names))
            return whole.drop(columns=names)
        return whole

    return read(args, console, without_variables), metadata()


def joined_rows(args: Namespace, console: Console) -> tuple["pd.DataFrame", dict[str, Any]]:
    """The rows that have their metadata, as in `regress`, and the options that go beside them."""
    if args.metadata is None:
        return without_empty_samples(read(args, console)), {}
    table, metadata = read_both(args, console, args.covariates)
    joined = _join(table, metadata, args.covariates, args)
    for message in joined.messages:
        if message.kind == Kind.REMARK:
            console.say("note", message)
        else:
            warn(message)
    table = table.iloc[joined.positions].drop(columns=joined.not_parts)
    if absent := [part for part in table if not table[part].any()]:
        table = table.drop(columns=absent)
        warn(absent_parts(absent))
    options: dict[str, Any] = {"groups": joined.groups, "sample_weight": joined.sample_weight}
    for line in joined.what_was_read:
        console.say("note", line)
    if args.covariates is not None:
        design = joined.design()
        frame = require("pandas", "tables").DataFrame
        options["covariates"] = frame(design.matrix, table.index, design.columns)
    return table, options


def _join(
    table: "pd.DataFrame", metadata: "pd.DataFrame", formula: str | None, args: Namespace
) -> Joined:
    beside = {"groups": args.groups, "sample_weight": args.sample_weight}
    return join(in_memory(table), metadata, formula, **beside)
