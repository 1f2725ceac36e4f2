"""`jaxscore regress`. It writes its files before it prints, so a closed pipe costs no result."""

import dataclasses
import itertools
from argparse import Namespace
from typing import TYPE_CHECKING

import jaxscore as js
from jaxscore._base.errors import Message, message_of
from jaxscore._base.messages import warn
from jaxscore._base.optional import require
from jaxscore._cli import figures, inputs, outputs
from jaxscore._cli.console import Console
from jaxscore._cli.metadata import read_both
from jaxscore._fits.result.display import Sheet, frame_cells
from jaxscore._regression.effects import MEDIAN
from jaxscore._regression.regress import is_default
from jaxscore._regression.result import Regression
from jaxscore._regression.term_test import TermTest
from jaxscore._tables.write import write_table

if TYPE_CHECKING:
    import pandas as pd

_SLOW = 1e9  # operations in a step of the default fit; 2e8 take about 10 s in all


def run(args: Namespace, console: Console) -> None:
    outputs.prepare(args, ["effects"])
    require("formulaic", "formula")
    fit = _regress(*read_both(args, console, args.formula), args, console)
    tests = _tests(fit, args)
    sections = [_heading(console.sheet(fit)), *_tests_as_text(tests)]
    if args.at:
        sections.append(_means(fit, args))
    try:
        if args.save:
            fit.save(args.save)
        if args.export:
            write_table(_effects(tests), args.export)
        if args.plots:
            figures.write([("effects", js.plots.effects(tests))], args.plots)
    finally:
        print(*sections, sep="\n\n", flush=True)


def _regress(
    table: "pd.DataFrame", metadata: "pd.DataFrame", args: Namespace, console: Console
) -> Regression:
    n, p = table.shape
    if n * p**3 > _SLOW:
        console.say("note", f"{p} parts may take many minutes; --top 50 is far faster.")
    model = args.model and inputs.held_model(args.model, args.fix, p)
    weighting = inputs.weighting(args)
    # `select_parts` has put it last, which is all that it means to a declared model.
    has_reference = args.reference and is_default(model, args.varying, args.likelihood, weighting)
    reference = table.columns[-1] if has_reference else None
    if args.reference == MEDIAN and MEDIAN not in table:
        reference = MEDIAN
    return js.regress(
        table,
        args.formula,
        metadata,
        model=model,
        varying=args.varying,
        groups=args.groups,
        key=args.seed,
        baseline=dict(args.baseline),
        reference=reference,
        limits=args.limits,
        counts=False if args.amounts else "auto",
        likelihood=args.likelihood,
        stderr=args.stderr,
        sample_weight=args.sample_weight,
        **weighting,
    )


def _tests(fit: Regression, args: Namespace) -> list[TermTest]:
    """A term that was not asked for by name, and cannot be tested, does not stop the others."""
    tests, refusals = [], {}
    for term in args.test or fit.terms:
        try:
            tests.append(fit.test(term, permutations=args.permutations, key=args.seed))
        except ValueError as error:
            refusals[term] = error
    for term, refusal in refusals.items():
        if args.test or not tests:
            raise refusal
        warn(message_of(refusal).after(f"{term} was not tested. "))
    return tests


def _heading(sheet: Sheet) -> str:
    """The summary without its table, since the tests show the effects."""
    return sheet._replace(cells=[], below=sheet.below[1:]).text()


def _tests_as_text(tests: list[TermTest]) -> list[str]:
    """What the effects are relative to is said once, at the end. Messages were shown already."""
    *earlier, last = [
        dataclasses.replace(t, notes=tuple(x for x in t.notes if not isinstance(x, Message)))
        for t in tests
    ]
    return [*(repr(dataclasses.replace(t, notes=t.notes[1:])) for t in earlier), repr(last)]


def _means(fit: Regression, args: Namespace) -> str:
    """At every combination of the values named."""
    values: dict[str, list[str]] = {}
    for name, value in args.at:
        values.setdefault(name, []).append(value)
    rows = [dict(zip(values, row, strict=True)) for row in itertools.product(*values.values())]
    means = fit.predict(rows, key=args.seed)
    means.index = require("pandas", "tables").MultiIndex.from_tuples(
        [(", ".join(map(str, at)), str(part)) for *at, part in means.index],
        names=[", ".join(means.index.names[:-1]), "part"],
    )
    title = "Mean compositions, with 95% intervals"
    return Sheet([title], frame_cells(means), [], labels=2, parts=fit.parts).text()


def _effects(tests: list[TermTest]) -> "pd.DataFrame":
    tables = [test.effects.assign(test=test.term, test_p=test.pvalue) for test in tests]
    return require("pandas", "tables").concat(tables).reset_index()
