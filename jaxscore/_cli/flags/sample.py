"""The flags of `jaxscore sample`."""

import argparse

from jaxscore._cli import values
from jaxscore._cli.flags.shared import COUNT, FILE, SEED, SETTINGS, Refuse

PURPOSE = "draw rows from a saved fit"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=values.path, metavar="FIT", help="a file that --save wrote")
    add("-n", **COUNT, help="how many rows (default: as many as were fitted)")
    add("--seed", **SEED, help="the same seed gives the same rows (default: 0)")
    add("--totals", **COUNT, help="give multinomial counts with this total in each row")
    add("--at", **SETTINGS, help="the covariates, as diet=fat day=7 (default: the rows fitted)")
    add("--model", type=values.model, help="FILE.py or FILE.py:NAME, if the model is your own")
    add("--export", **FILE, help="write .csv, .tsv or .xlsx (default: CSV on standard output)")


def check(args: argparse.Namespace, refuse: Refuse) -> None:
    if len(dict(args.at)) < len(args.at):
        refuse("--at takes one value for each column")
