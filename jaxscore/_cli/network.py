"""`jaxscore network`. As `fit` does, it writes its files before it prints."""

from argparse import Namespace
from typing import TYPE_CHECKING

import jaxscore as js
from jaxscore._cli import figures, inputs, outputs, values
from jaxscore._cli.console import Console
from jaxscore._cli.flags.network import names_a_model
from jaxscore._cli.metadata import joined_rows
from jaxscore._fits.result.display import Sheet, table_cells
from jaxscore._fits.result.edges import check_edges_path
from jaxscore._sparse.network.table import FEWEST_PARTS

if TYPE_CHECKING:
    import pandas as pd

_EDGES_SHOWN = 20
_MEANING = (
    "An edge joins two parts whose log abundances are associated, given all the others. It is "
    "positive if they rise together."
)


def run(args: Namespace, console: Console) -> None:
    outputs.prepare(args, figures.OF_PATH, check_edges_path)
    path = _path(args, console)
    if args.stability:
        stability = path.stability(key=args.seed)
        edges = stability.edges(args.stability)
        which = (
            f"Edges selected on at least {100 * args.stability:g}% of halves: {len(edges)}, with "
            f"at most {stability.expected_false(args.stability):.2g} expected to be false."
        )
    else:
        edges = path.best.edges()
        which = f"Edges: {len(edges)}."
    summary = _with_edges(console.sheet(path.best), edges, which, path.best._is_network)
    try:
        if args.save:
            path.best.save(args.save)
        if args.save_path:
            path.save(args.save_path)
        if args.export and args.stability:
            stability.export(args.export, args.stability)
        elif args.export:
            path.export(args.export)
        if args.plots:
            figures.write(figures.of_path(path), args.plots)
    finally:
        print(summary, flush=True)


def _path(args: Namespace, console: Console) -> js.PenaltyPath:
    table, options = joined_rows(args, console)
    options |= {"max_nonzero": args.max_nonzero, "key": args.seed}
    p = table.shape[1]
    if not names_a_model(args):
        if p >= FEWEST_PARTS or args.select == "ebic" or args.covariates:
            return js.fit_network(table, select=args.select or "ebic", **options)
        console.say("note", f"{p} parts are too few to show latent abundances, so this fits ppi.")
    model = inputs.held_model(args.model or values.model("ppi"), args.fix, p)
    return js.fit_path(model, table, **options, **inputs.weighting(args))


def _with_edges(sheet: Sheet, edges: "pd.DataFrame", which: str, is_latent: bool) -> str:
    """The summary of a fit, with its strongest edges in place of the table of estimates."""
    shown, below = edges.head(_EDGES_SHOWN), sheet.below
    if len(shown) < len(edges):
        which += f" These are the {len(shown)} strongest; --export writes them all."
    pairs = [f"{a} -- {b}" for a, b in zip(shown["source"], shown["target"], strict=True)]
    columns = {name: shown[name].to_numpy() for name in ("weight", "frequency") if name in shown}
    if is_latent:
        columns = {"partial correlation": columns.pop("weight"), **columns}
        below = [_MEANING]
    cells = table_cells("edge", pairs, columns, range(len(shown))) if pairs else []
    return sheet._replace(cells=cells, below=[which, *below]).text()
