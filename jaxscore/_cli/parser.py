"""The commands and their flags. A flag is named after the library's option where there is one."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from jaxscore._cli import table, values
from jaxscore._support.version import __version__

_FILE: dict[str, Any] = {"type": values.path, "metavar": "FILE"}
_FOLDER: dict[str, Any] = {"type": values.path, "metavar": "FOLDER"}
_COUNT: dict[str, Any] = {"type": values.count, "metavar": "N"}
_SEED: dict[str, Any] = {"type": values.seed, "metavar": "N", "default": 0}
_CONFLICTS = {
    "counts": ["ridge", "limits"],
    "censored": ["ridge"],
    "likelihood": ["weight", "geometry"],
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any):
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxscore: error: {message}. See {self.prog} --help.\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(prog="jaxscore", description="Score matching on the sphere and the simplex.")
    parser.add_argument("--version", action="version", version=f"jaxscore {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add_flags, purpose in [
        ("fit", _fit, "fit a model to a table and print the estimates"),
        ("network", _network, "select a sparse network and print its strongest edges"),
        ("sample", _sample, "draw rows from a saved fit"),
    ]:
        add_flags(commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}."))

    args, unknown = parser.parse_known_args(argv)
    refuse = commands.choices[args.command].error
    if unknown:
        refuse(f"unrecognised arguments: {' '.join(unknown)}")
    if args.command != "sample" and args.cap and args.weight not in ("minimum", "product"):
        refuse("--cap needs --weight minimum or --weight product")
    for flag, others in _CONFLICTS.items() if args.command == "fit" else ():
        for other in others:
            if getattr(args, flag) and getattr(args, other) is not None:
                refuse(f"argument --{other}: not allowed with argument --{flag}")
    return args


def _fit(parser: argparse.ArgumentParser) -> None:
    _problem(parser)
    route = (
        "With none of these, no weight and no geometry: score matching, then likelihood if needed."
    )
    group = parser.add_argument_group("estimator", route)
    add = group.add_mutually_exclusive_group().add_argument
    add("--score-matching", action="store_true", help="score matching alone, with no check")
    add("--likelihood", action="store_true", help="maximum likelihood")
    add("--counts", action="store_true", help="score matching, allowing for multinomial noise")
    add("--censored", action="store_true", help="score matching, with zeros as below detection")
    add = group.add_argument
    add("--ridge", type=values.non_negative, help="penalise the squares of the parameters")
    add("--limits", type=values.limits, help="detection limits: 0.01, 0.01,,5 by part, or smallest")
    add("--amounts", action="store_true", help="whole numbers are amounts, and not counts")
    add("--max-steps", **_COUNT, help="the most rounds of the likelihood")
    add("--seed", **_SEED, help="the same seed gives the same fit (default: 0)")
    _outputs(parser, "the table of estimates", "the diagnostic plots")


def _network(parser: argparse.ArgumentParser) -> None:
    _problem(parser)
    add = parser.add_argument_group("selection").add_argument
    add("--max-nonzero", **_COUNT, help="about how many edges the densest fit has")
    add(
        "--stability",
        type=values.majority,
        metavar="SHARE",
        help="list the edges selected on at least this share of random halves, such as 0.9",
    )
    add("--seed", **_SEED, help="draws the folds and the halves (default: 0)")
    _outputs(parser, "all the edges", "plots of the path and the network")


def _sample(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=values.path, metavar="FIT", help="a file that --save wrote")
    add("-n", **_COUNT, help="how many rows (default: as many as were fitted)")
    add("--seed", **_SEED, help="the same seed gives the same rows (default: 0)")
    add("--totals", **_COUNT, help="give multinomial counts with this total in each row")
    add("--model", type=values.model, help="FILE.py or FILE.py:NAME, if the model is your own")
    add("--export", **_FILE, help="write .csv, .tsv or .xlsx (default: CSV on standard output)")


def _problem(parser: argparse.ArgumentParser) -> None:
    table.add_flags(parser)
    add = parser.add_argument_group("model").add_argument
    add(
        "--model",
        type=values.model,
        default="ppi",
        help=f"{', '.join(values.BUILT_INS)}, power:A, FILE.py or FILE.py:NAME (default: ppi)",
    )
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


def _outputs(parser: argparse.ArgumentParser, table: str, plots: str) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--save", **_FILE, help="save the fit, for jaxscore sample or jaxscore.load")
    add("--export", **_FILE, help=f"write {table} as .csv, .tsv or .xlsx")
    add("--plots", **_FOLDER, help=f"write {plots} here")
