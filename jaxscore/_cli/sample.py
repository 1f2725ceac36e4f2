"""`jaxscore sample`."""

import io
import shlex
import sys
from argparse import Namespace

import numpy as np

import jaxscore as js
from jaxscore._base.errors import BadArgument
from jaxscore._base.messages import unknown
from jaxscore._base.optional import require
from jaxscore._cli import inputs, outputs
from jaxscore._cli.console import Console
from jaxscore._fits.result.archive import read_archive
from jaxscore._load import restore, saved_dim
from jaxscore._regression.result import Regression
from jaxscore._tables.words.numbers import parse
from jaxscore._tables.write import write_table, write_text


def run(args: Namespace, console: Console) -> None:
    outputs.prepare(args)
    header, arrays = read_archive(args.input)
    model = args.model and inputs.model(args.model, saved_dim(args.input, header))
    saved = restore(args.input, header, arrays, model)
    saved = saved.best if isinstance(saved, js.PenaltyPath) else saved
    if saved.model is None:
        raise BadArgument(
            f"{args.input} is a fit of your own model, and code is never saved.",
            "give the model again, with --model FILE.py",
        )
    n, at = args.n or saved.n, _covariates(saved, dict(args.at))
    at = None if at is None else at[np.arange(n) % len(at)]
    rows = js.sample(saved.model, saved.params, n, key=args.seed, totals=args.totals, covariates=at)
    frame = require("pandas", "tables").DataFrame(rows, columns=saved.parts).rename(columns=str)
    if args.export:
        write_table(frame, args.export)
        return
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # as in a file
    write_text(frame, sys.stdout)
    sys.stdout.flush()


def _covariates(fit: js.Fit, at: dict[str, str]) -> np.ndarray | None:
    """The rows of covariates to take in turn. Only a regression keeps those that were fitted."""
    if isinstance(fit, Regression):
        for name in at.keys() - set(variables := list(fit._study.design.variables)):
            raise unknown("variable of the formula", name, variables)
        design = fit.design(at or None).to_numpy()
        if np.isnan(design).any():
            raise BadArgument("--at has a missing value.", "give every variable a value")
        return design
    names = fit.covariate_names or ()
    if at and not names:
        raise BadArgument("This fit has no named covariates.", "leave out --at")
    for name in at.keys() - set(names):
        raise unknown("covariate", name, names)
    numbers = [parse(at.get(name, ""), ".") for name in names]
    if None in numbers:
        example = shlex.join(f"{name}=0" for name in names)
        raise BadArgument(f"Give a number for each covariate of this fit, as in --at {example}.")
    return np.array([numbers]) if names else None
