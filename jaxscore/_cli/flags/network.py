"""The flags of `jaxscore network`."""

import argparse

from jaxscore._cli import values
from jaxscore._cli.flags import shared
from jaxscore._cli.flags.shared import COUNT, SEED, Refuse

PURPOSE = "select a sparse network and print its strongest edges"


def add_flags(parser: argparse.ArgumentParser) -> None:
    shared.add_problem(parser)
    add = parser.add_argument_group("selection").add_argument
    add("--max-nonzero", **COUNT, help="about how many edges the densest fit has")
    add(
        "--stability",
        type=values.majority,
        metavar="SHARE",
        help="list the edges selected on at least this share of random halves, such as 0.9",
    )
    add("--seed", **SEED, help="draws the folds and the halves (default: 0)")
    shared.add_outputs(parser, "all the edges", "plots of the path and the network")


def check(args: argparse.Namespace, refuse: Refuse) -> None:
    shared.check_problem(args, refuse)
