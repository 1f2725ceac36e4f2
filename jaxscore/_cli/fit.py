"""`jaxscore fit`. It writes its files before it prints, so that a closed pipe costs no result."""

from argparse import Namespace
from typing import Any

import jaxscore as js
from jaxscore._base.data.kinds import Reading
from jaxscore._base.errors import Phrase, TooLarge
from jaxscore._cli import crowding, figures, inputs, outputs, values
from jaxscore._cli.console import Console
from jaxscore._cli.table import read as read_table
from jaxscore._cli.table import without_empty_samples
from jaxscore._fits import route
from jaxscore._matching.setup.inputs import Inputs

_PPI = (
    "The shares u have a density proportional to exp(v'Av + b'v) times each u^beta, where v is u "
    "without the last part. A beta below 0 piles a part up near zero."
)


def run(args: Namespace, console: Console) -> None:
    outputs.prepare(args, figures.OF_FIT)
    table = without_empty_samples(read_table(args, console))
    is_named, args.model = bool(args.model or args.fix), args.model or values.model("ppi")
    model = inputs.held_model(args.model, args.fix, table.shape[1])
    with crowding.explained(model, table, args):
        result = _fit(model, table, args, is_named)
    try:
        if args.save:
            result.save(args.save)
        if args.export:
            result.export(args.export)
        if args.plots:
            figures.write(figures.of_fit(result, table), args.plots)
    finally:
        sheet = console.sheet(result)
        key = [_PPI] if args.model == values.model("ppi") and "A" in result.params else []
        print(sheet._replace(below=[*key, *sheet.below]).text(), flush=True)


def _fit(model: js.Model, table: Any, args: Namespace, is_named: bool) -> js.Fit:
    """By the estimator that the flags name, or else by `fit_auto`."""
    options = {"key": args.seed, "max_steps": args.max_steps}
    shrink: dict[str, Any] = {"shrink": args.shrink or 0}
    rows, reading = Inputs.plain(table), Reading(False if args.amounts else "auto", args.limits)
    if args.counts:
        return js.fit_counts(model, table, **options, **shrink, **inputs.weighting(args))
    if args.likelihood:
        if len(model.names) > route.VERY_MANY:
            raise TooLarge(
                f"{len(model.names)} parameters are too many for the likelihood, whose memory "
                "grows with their square.",
                Phrase("leave out {fit_likelihood}"),
                "keep fewer parts, as with --top 8",
            )
        ridge = args.ridge or 0.0
        return route.by_likelihood(model, rows, reading, ridge=ridge, **options, **shrink)
    settings = args.weight, args.geometry, args.ridge, args.solver, args.starts
    if not (args.score_matching or args.censored or any(one is not None for one in settings)):
        if args.shrink is None:
            named = model if is_named else None
            return js.fit_auto(named, table, counts=reading.counts, limits=args.limits, **options)
        model = model if is_named else js.models.logistic_normal(model.dim)
        return route.by_shrinking(model, rows, reading, **options, **shrink)
    options |= {name: vars(args)[name] for name in ("solver", "starts") if vars(args)[name]}
    options |= shrink | inputs.weighting(args)
    is_censored = args.censored or route.survey(model, table, reading)[1]
    return route.by_matching(model, rows, reading, is_censored, args.ridge or 0.0, **options)
