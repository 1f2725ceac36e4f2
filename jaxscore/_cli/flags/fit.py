"""The flags of `jaxscore fit`."""

import argparse

from jaxscore._cli import values
from jaxscore._cli.flags import shared
from jaxscore._cli.flags.shared import AMOUNTS, COUNT, SEED, Refuse

PURPOSE = "fit a model to a table and print the estimates"
_CONFLICTS = {
    "counts": ["ridge", "limits", "solver", "starts", "amounts"],
    "censored": ["ridge", "solver", "starts"],
    "likelihood": ["weight", "geometry", "solver", "starts"],
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    shared.add_problem(parser, "ppi, or logistic_normal with --shrink alone or too many parts")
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
    add("--shrink", type=values.shrink, help="pull towards independent parts: a share, or auto")
    add("--solver", choices=["direct", "cg", "lbfgs"], help="for score matching (default: by cost)")
    add("--starts", **COUNT, help="for score matching of a non-linear model, the runs to make")
    add("--limits", type=values.limits, help="detection limits: 0.01, 0.01,,5 by part, or smallest")
    add("--amounts", **AMOUNTS)
    add("--max-steps", **COUNT, help="the most steps of a solver, or rounds of Monte Carlo")
    add("--seed", **SEED, help="the same seed gives the same fit (default: 0)")
    shared.add_outputs(parser, "the table of estimates", "the diagnostic plots")


def check(args: argparse.Namespace, refuse: Refuse) -> None:
    shared.check_problem(args, refuse)
    for flag, others in _CONFLICTS.items():
        for other in others:
            if getattr(args, flag) and getattr(args, other) is not None:
                refuse(f"argument --{other}: not allowed with argument --{flag}")
