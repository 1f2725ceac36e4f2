"""The flags of `jaxscore regress`."""

import argparse

from jaxscore._cli import values
from jaxscore._cli.flags import shared
from jaxscore._cli.flags.shared import COUNT, SEED, Refuse

PURPOSE = "test whether the composition depends on the samples' metadata"


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.conflict_handler = "resolve"  # --model has another default here
    shared.add_problem(parser)
    add = parser.add_argument
    add("metadata", type=values.path, metavar="METADATA", help="text, xlsx or QIIME 2 metadata")
    add("formula", metavar="FORMULA", help="the terms, in quotes: 'diet + day' or 'diet * day'")

    add = parser.add_argument_group("regression").add_argument
    add("--groups", metavar="COLUMN", help="the subject or pair of each sample")
    add("--sample-weight", metavar="COLUMN", help="the weight of each sample")
    add("--baseline", **_SETTINGS, help="the level to compare with, such as diet=control")
    add("--test", **_LIST, metavar="TERM", help="the terms to test (default: each)")
    add("--permutations", **COUNT, default=4999, help="rearrangements for a test (default: 4999)")
    add("--at", **_SETTINGS, help="print the mean composition here: diet=fat diet=lean day=7")
    add("--model", type=values.model, help="as for fit (default: a logistic normal's mean)")
    add("--varying", **_LIST, metavar="NAME", help="the parameters of --model that vary")
    add("--likelihood", action="store_true", help="fit --model by maximum likelihood")
    add("--stderr", choices=["auto", "jackknife"], default="auto", help="the kind of errors")
    add("--limits", type=values.limits, help="detection limits, as for fit (default: smallest)")
    add("--amounts", action="store_true", help="whole numbers are amounts, and not counts")
    add("--seed", **SEED, help="the same seed gives the same results (default: 0)")
    shared.add_outputs(parser, "the effects and their p-values", "a plot of the effects")


def check(args: argparse.Namespace, refuse: Refuse) -> None:
    shared.check_problem(args, refuse)
    if args.fix and not args.model:
        refuse("--fix needs --model")


def _setting(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not COLUMN=VALUE, such as diet=control")
    return name, value


_LIST: dict = {"nargs": "+", "action": "extend"}
_SETTINGS: dict = {**_LIST, "type": _setting, "metavar": "COLUMN=VALUE", "default": []}
