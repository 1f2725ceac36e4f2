"""The commands. Each writes its files before it prints, so that a closed pipe costs no result."""

import dataclasses
import io
import sys
from argparse import Namespace
from typing import TYPE_CHECKING

import jaxscore as js
from jaxscore._cli import figures, inputs, outputs, routes
from jaxscore._cli.console import Console
from jaxscore._cli.table import read as read_table
from jaxscore._results import storage
from jaxscore._results.display import table_cells
from jaxscore._support.optional import require
from jaxscore._tables.write import defused, write_table

if TYPE_CHECKING:
    import pandas as pd

_EDGES_SHOWN = 20


def fit(args: Namespace, console: Console) -> None:
    outputs.prepare(args, figures.OF_FIT)
    table = read_table(args)
    model = inputs.held_model(args, table.shape[1])
    result = routes.fit(model, table, args, console)
    try:
        if args.save:
            result.save(args.save)
        if args.export:
            result.export(args.export)
        if args.plots:
            figures.write(figures.of_fit(result, table), args.plots)
    finally:
        print(_without_warnings(result, console).summary(), flush=True)


def network(args: Namespace, console: Console) -> None:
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
    summary = _with_edges(_without_warnings(path.best, console), edges, which)
    try:
        if args.save:
            path.best.save(args.save)
        if args.export:
            write_table(edges, args.export)
        if args.plots:
            figures.write(figures.of_path(path), args.plots)
    finally:
        print(summary, flush=True)


def sample(args: Namespace, console: Console) -> None:
    outputs.prepare(args)
    saved = js.load(args.input)
    if args.model:
        p = len(saved.parts) if saved.parts else storage.saved_dim(args.input)
        saved = js.load(args.input, inputs.model(args.model, p))
    if saved.model is None:
        raise ValueError(
            f"{args.input} is a fit of your own model, and code is never saved. Give the model "
            "again, with --model FILE.py."
        )
    rows = js.sample(
        saved.model, saved.params, args.n or saved.n, key=args.seed, totals=args.totals
    )
    frame = require("pandas", "tables").DataFrame(rows, columns=saved.parts).rename(columns=str)
    if args.export:
        write_table(frame, args.export)
        return
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # as in a file
    defused(frame).to_csv(sys.stdout, index=False, lineterminator="\n")
    sys.stdout.flush()


def _without_warnings(result: js.Fit, console: Console) -> js.Fit:
    return dataclasses.replace(result, notes=console.unsaid(result.notes))


def _with_edges(result: js.Fit, edges: "pd.DataFrame", which: str) -> str:
    """The summary of a fit, with its strongest edges in place of the table of estimates."""
    sheet, shown = result._sheet(None), edges.head(_EDGES_SHOWN)
    if len(shown) < len(edges):
        which += f" These are the {len(shown)} strongest; --export writes them all."
    pairs = [f"{a} -- {b}" for a, b in zip(shown["source"], shown["target"], strict=True)]
    columns = {name: shown[name].to_numpy() for name in ("weight", "frequency") if name in shown}
    cells = table_cells("edge", pairs, columns, range(len(shown))) if pairs else []
    return sheet._replace(cells=cells, below=[which, *sheet.below]).text()
