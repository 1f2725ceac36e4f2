"""The flags of `jaxscore regress`."""

import argparse

from jaxscore._cli import values
from jaxscore._cli.flags import shared
from jaxscore._cli.flags.shared import AMOUNTS, COUNT, LIST, SEED, SETTINGS, Refuse

PURPOSE = "test whether the composition depends on the samples' metadata"


def add_flags(parser: argparse.ArgumentParser) -> None:
    shared.add_problem(parser, "a logistic normal whose mean varies")
    add = parser.add_argument
    add("metadata", type=values.path, metavar="METADATA", help="text, xlsx or QIIME 2 metadata")
    add("formula", metavar="FORMULA", help="columns of METADATA, in quotes: 'diet + day'")

    group = parser.add_argument_group("regression")
    shared.add_columns(group)
    add = group.add_argument
    add("--baseline", **SETTINGS, help="the level to compare with, such as diet=control")
    add("--test", **LIST, metavar="TERM", help="the terms to test (default: each)")
    add("--permutations", **COUNT, default=4999, help="rearrangements for a test (default: 4999)")
    add("--at", **SETTINGS, help="print the mean composition here: diet=fat diet=lean day=7")
    add("--varying", **LIST, metavar="NAME", help="the parameters of --model that vary")
    add("--likelihood", action="store_true", help="fit --model by maximum likelihood")
    add("--stderr", choices=["auto", "jackknife"], default="auto", help="the kind of errors")
    add("--limits", type=values.limits, help="detection limits, as for fit (default: smallest)")
    add("--amounts", **AMOUNTS)
    add("--seed", **SEED, help="the same seed gives the same results (default: 0)")
    shared.add_outputs(parser, "the effects and their p-values", "a plot of the effects")


def check(args: argparse.Namespace, refuse: Refuse) -> None:
    shared.check_problem(args, refuse)
    if args.fix and not args.model:
        refuse("--fix needs --model")
