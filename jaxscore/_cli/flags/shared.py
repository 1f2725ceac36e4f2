"""The flags that several commands have. Each is named after the library's option."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from jaxscore._cli import values
from jaxscore._cli.flags import table

Refuse = Callable[[str], NoReturn]

FILE: dict[str, Any] = {"type": values.path, "metavar": "FILE"}
FOLDER: dict[str, Any] = {"type": values.path, "metavar": "FOLDER"}
COUNT: dict[str, Any] = {"type": values.count, "metavar": "N"}
SEED: dict[str, Any] = {"type": values.seed, "metavar": "N", "default": 0}
AMOUNTS: dict[str, Any] = {
    "action": "store_const",
    "const": True,
    "help": "whole numbers are amounts, and not counts",
}
LIST: dict[str, Any] = {"nargs": "+", "action": "extend"}
SETTINGS: dict[str, Any] = {
    **LIST,
    "type": values.setting,
    "metavar": "COLUMN=VALUE",
    "default": [],
}


def add_problem(parser: argparse.ArgumentParser, default: str) -> None:
    """`default` says in words what is fitted with no --model."""
    table.add_flags(parser)
    add = parser.add_argument_group("model").add_argument
    models = ", ".join([*values.BUILT_INS, "power:A", "FILE.py or FILE.py:NAME"])
    add("--model", type=values.model, help=f"{models} (default: {default})")
    add(
        "--fix",
        type=values.held,
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="hold a parameter: b=0, beta=-0.5,nan,0 or 'A=nan,0;0,nan'. nan or nothing is free",
    )
    weights = ["auto", "none", "minimum", "product"]
    add("--weight", choices=weights, help="the boundary weight (default: auto)")
    add("--cap", type=values.positive, help="the cap of a minimum or product weight")
    geometries = ["auto", "sqrt", "simplex", "alr", "clr"]
    add("--geometry", choices=geometries, help="the metric (default: auto)")


def add_columns(group: Any) -> None:
    """The columns of the metadata that are in no formula."""
    subjects = "the subject or pair of each sample (default: the ids, if they repeat)"
    table.negatable(group, "groups", subjects, "all rows are independent", metavar="COLUMN")
    group.add_argument("--sample-weight", metavar="COLUMN", help="the weight of each sample")


def add_outputs(parser: argparse.ArgumentParser, table: str, plots: str) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--save", **FILE, help="save the fit, for jaxscore sample or jaxscore.load")
    add("--export", **FILE, help=f"write {table} as .csv, .tsv or .xlsx")
    add("--plots", **FOLDER, help=f"write {plots} here")


def check_problem(args: argparse.Namespace, refuse: Refuse) -> None:
    if args.cap and args.weight not in ("minimum", "product"):
        refuse("--cap needs --weight minimum or --weight product")
