"""The flags of `jaxscore network`."""

import argparse

from jaxscore._cli import values
from jaxscore._cli.flags import shared
from jaxscore._cli.flags.shared import COUNT, FILE, FOLDER, SEED, Refuse

PURPOSE = "select a sparse network and print its strongest edges"


def add_flags(parser: argparse.ArgumentParser) -> None:
    shared.add_problem(parser)
    parser.set_defaults(model=None)
    parser.epilog = (
        "With none of --model, --fix, --weight and --geometry, edges are partial correlations of "
        "latent log abundances. With any of them, they are those of that model."
    )
    add = parser.add_argument_group("selection").add_argument
    add("--max-nonzero", **COUNT, help="about how many edges the densest fit has")
    add(
        "--select",
        choices=["ebic", "cv"],
        help="the extended BIC, or cross-validation (default: ebic, but cv for a named model)",
    )
    add(
        "--stability",
        type=values.majority,
        metavar="SHARE",
        help="list the edges selected on at least this share of random halves, such as 0.9",
    )
    add("--seed", **SEED, help="makes the draws, the folds and the halves (default: 0)")
    add = parser.add_argument_group("output").add_argument
    add("--save", **FILE, help="save the chosen fit, for jaxscore sample or jaxscore.load")
    add("--save-path", **FILE, help="save the whole path, for jaxscore.load")
    add("--export", **FILE, help="write all the edges as .graphml, .csv, .tsv or .xlsx")
    add("--plots", **FOLDER, help="write plots of the path and the network here")


def names_a_model(args: argparse.Namespace) -> bool:
    """A held value, a weight or a geometry belongs to a model, which is ppi unless one is named."""
    return bool(args.model or args.fix or args.weight or args.geometry)


def check(args: argparse.Namespace, refuse: Refuse) -> None:
    shared.check_problem(args, refuse)
    if args.select == "ebic" and names_a_model(args):
        refuse("--select ebic is not allowed with --model, --fix, --weight or --geometry")
