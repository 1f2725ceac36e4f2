"""What a file of metadata adds to the rows of a network."""

from argparse import Namespace
from typing import TYPE_CHECKING, Any

from jaxscore._base.optional import require
from jaxscore._cli.console import Console
from jaxscore._cli.table import without_empty_samples
from jaxscore._regression.design import Design, with_baselines
from jaxscore._regression.study import absent_parts, in_memory, join
from jaxscore._support.messages import warn

if TYPE_CHECKING:
    import pandas as pd


def joined_rows(
    table: "pd.DataFrame", args: Namespace, console: Console
) -> tuple["pd.DataFrame", dict[str, Any]]:
    """The rows that have their metadata, as in `regress`, and the options that go beside them."""
    if args.metadata is None:
        return without_empty_samples(table), {}
    beside = {"groups": args.groups, "sample_weight": args.sample_weight}
    joined = join(in_memory(table), args.metadata, args.covariates, **beside)
    for warning in joined.warnings:
        warn(warning)
    for remark in joined.remarks:
        console.say("note", remark)
    table = table.iloc[joined.positions]
    if absent := [part for part in table if not table[part].any()]:
        table = table.drop(columns=absent)
        warn(absent_parts(absent))
    options: dict[str, Any] = {"groups": joined.groups, "sample_weight": joined.sample_weight}
    if args.covariates is not None:
        design = Design.of(args.covariates, with_baselines(joined.variables, None))
        frame = require("pandas", "tables").DataFrame
        options["covariates"] = frame(design.matrix, table.index, design.columns)
    return table, options
