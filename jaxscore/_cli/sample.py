"""`jaxscore sample`."""

import io
import sys
from argparse import Namespace

import jaxscore as js
from jaxscore._cli import inputs, outputs
from jaxscore._cli.console import Console
from jaxscore._results import storage
from jaxscore._support.optional import require
from jaxscore._tables.write import defused, write_table


def run(args: Namespace, console: Console) -> None:
    outputs.prepare(args)
    saved = js.load(args.input)
    if args.model:
        parts = saved.parts if isinstance(saved, js.Fit) else None
        p = len(parts) if parts else storage.saved_dim(args.input)
        saved = js.load(args.input, inputs.model(args.model, p))
    saved = saved.best if isinstance(saved, js.PenaltyPath) else saved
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
