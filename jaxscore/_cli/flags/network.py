"""The flags of `jaxscore network`."""

import argparse

from jaxscore._cli import values
from jaxscore._cli.flags import shared
from jaxscore._cli.flags.shared import COUNT, FILE, FOLDER, SEED, Refuse

PURPOSE = "select a sparse network and print its strongest edges"


def add_flags(parser: argparse.ArgumentParser) -> None:
    shared.add_problem(parser, "latent log abundances")
    parser.epilog = (
        "With none of --model, --fix, --weight and --geometry, edges are partial correlations of "
        "latent log abundances. With any of them, they are those of the model, or else of ppi."
    )
    group = parser.add_argument_group("what is known of the samples")
    group.add_argument("--metadata", **FILE, help="as for regress; the next three name its columns")
    group.add_argument("--covariates", metavar="FORMULA", help="effects to take out: 'diet + day'")
    shared.add_columns(group)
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
    uses_metadata = any(x is not None for x in (args.covariates, args.groups, args.sample_weight))
    if uses_metadata and not args.metadata:
        refuse("--covariates, --groups and --sample-weight need --metadata")
    if args.metadata and not uses_metadata:
        refuse("--metadata needs --covariates, --groups or --sample-weight")
    if args.covariates and names_a_model(args) and not (args.model and args.model.file):
        refuse("--covariates needs the default network, or a model of your own that takes them")
    if args.select == "ebic" and names_a_model(args):
        refuse("--select ebic is not allowed with --model, --fix, --weight or --geometry")
