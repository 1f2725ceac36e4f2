"""`jaxscore network`. As `fit` does, it writes its files before it prints."""

from argparse import Namespace
from typing import TYPE_CHECKING

import jaxscore as js
from jaxscore._cli import figures, inputs, outputs
from jaxscore._cli.console import Console
from jaxscore._cli.table import read as read_table
from jaxscore._results.display import table_cells
from jaxscore._tables.write import write_table

if TYPE_CHECKING:
    import pandas as pd

_EDGES_SHOWN = 20


def run(args: Namespace, console: Console) -> None:
    outputs.prepare(args, figures.OF_PATH)
    table = read_table(args)
    model = inputs.held_model(args, table.shape[1])
    path = js.fit_path(
        model, table, max_nonzero=args.max_nonzero, key=args.seed, **inputs.weighting(args)
    )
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
    summary = _with_edges(console.without_warnings(path.best), edges, which)
    try:
        if args.save:
            path.best.save(args.save)
        if args.export:
            write_table(edges, args.export)
        if args.plots:
            figures.write(figures.of_path(path), args.plots)
    finally:
        print(summary, flush=True)


def _with_edges(result: js.Fit, edges: "pd.DataFrame", which: str) -> str:
    """The summary of a fit, with its strongest edges in place of the table of estimates."""
    sheet, shown = result._sheet(None), edges.head(_EDGES_SHOWN)
    if len(shown) < len(edges):
        which += f" These are the {len(shown)} strongest; --export writes them all."
    pairs = [f"{a} -- {b}" for a, b in zip(shown["source"], shown["target"], strict=True)]
    columns = {name: shown[name].to_numpy() for name in ("weight", "frequency") if name in shown}
    cells = table_cells("edge", pairs, columns, range(len(shown))) if pairs else []
    return sheet._replace(cells=cells, below=[which, *sheet.below]).text()
