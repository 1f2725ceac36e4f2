"""The estimator that `jaxscore fit` runs: the one named, or the first that describes the table."""

import dataclasses
import warnings
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxscore as js
from jaxscore._base.data.tables import as_table
from jaxscore._cli import inputs
from jaxscore._cli.console import Console
from jaxscore._support.messages import NoLimitAtZeros
from jaxscore._tables.zeros import default_limits

if TYPE_CHECKING:
    import pandas as pd

# Past either of these the likelihood takes more than some minutes.
_MOST_PARAMETERS, _MOST_CELLS = 500, 200_000
_VERY_MANY = 10_000  # parameters: slow to match, and the likelihood would fill the memory
_DRAWS = 10_000
# The mean Kolmogorov-Smirnov distance of a right model is 0.87 / √n, or less once it is fitted.
# A fit is poor past one part's 5% point, and past a distance that anyone would care about.
_KS_BY_CHANCE, _KS_SLIGHT = 1.36, 0.03
_CENSORED = "Some values are below detection or missing"
_UNCHECKED = (
    "This is score matching alone. The table is too large to check the fit and go on to the "
    "likelihood unasked: --likelihood does that, and --top makes it faster."
)


def fit(model: js.Model, table: "pd.DataFrame", args: Namespace, console: Console) -> js.Fit:
    if args.likelihood:
        return _likelihood(model, table, args)
    if args.counts:
        return js.fit_counts(model, table, **_matching_options(args))
    if _asks_for_score_matching(args):
        return _score_matching(model, table, args)
    if len(model.names) > _MOST_PARAMETERS or table.size > _MOST_CELLS:
        if len(model.names) > _VERY_MANY:
            console.say("note", f"{len(model.names)} parameters may be slow; --top keeps fewer.")
        return _noted(_score_matching(model, table, args), _UNCHECKED)

    matched, fault = _checked_score_matching(model, table, args)
    if matched is not None:
        return matched
    console.say("note", f"{fault}. Going on to the likelihood; --score-matching stops before it.")
    result = _likelihood(model, table, args)
    return _noted(result, f"{fault}. So this is the likelihood fit.{_verdict(result, table, args)}")


def _verdict(result: js.Fit, table: "pd.DataFrame", args: Namespace) -> str:
    """The best fit of a model may still miss the table."""
    try:
        check = js.diagnostics.check_fit(result, table, n=_DRAWS, key=args.seed, limits=args.limits)
    except ValueError:
        return ""  # the estimates stand, whether or not they can be drawn from
    distance = check.statistic.mean()
    said = f" Its draws are at a mean Kolmogorov-Smirnov distance of {distance:.2f} from the table"
    if distance <= _good_distance(len(table)):
        return f"{said}, which is close."
    return (
        f"{said}, which is still poor, most of all in {check.parts[check.statistic.argmax()]}. "
        "--plots shows where, and another --model may do better."
    )


def _good_distance(n: int) -> float:
    return max(_KS_BY_CHANCE / np.sqrt(n), _KS_SLIGHT)


def _asks_for_score_matching(args: Namespace) -> bool:
    settings = args.weight, args.geometry, args.ridge, args.solver, args.starts
    return args.score_matching or args.censored or any(one is not None for one in settings)


def _score_matching(model: js.Model, table: "pd.DataFrame", args: Namespace) -> js.Fit:
    options = _matching_options(args)
    if not _is_censored(table, args):
        options |= {"solver": args.solver or "auto", "starts": args.starts or "auto"}
        return js.fit(model, table, ridge=args.ridge or 0.0, **options)
    if args.ridge or args.solver or args.starts:
        raise ValueError(
            f"{_CENSORED}, and score matching then takes no --ridge, --solver or --starts. Leave "
            "them out, or pass --likelihood, which takes --ridge."
        )
    limits = default_limits(as_table(table), False, args.limits)
    return js.fit_censored(model, table, limits=limits, **options)


def _matching_options(args: Namespace) -> dict[str, Any]:
    return {"key": args.seed, "max_steps": args.max_steps, **inputs.weighting(args)}


def _checked_score_matching(
    model: js.Model, table: "pd.DataFrame", args: Namespace
) -> tuple[js.Fit | None, str]:
    """The fit if it describes the table, and otherwise what is wrong with it."""
    if _is_censored(table, args):
        return None, _CENSORED
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", js.FitWarning)
        try:
            matched = js.fit(model, table, key=args.seed, max_steps=args.max_steps)
        except NoLimitAtZeros:
            return None, "Score matching cannot fit this model to zeros"
        for warning in [w for w in caught if w.category is js.FitWarning][:1]:
            return None, f"Score matching warned: {str(warning.message).split('. ')[0]}"
        try:
            check = js.diagnostics.check_fit(matched, table, n=_DRAWS, key=args.seed)
        except ValueError as error:
            return None, f"The score matching fit cannot be drawn from: {str(error).split('. ')[0]}"
    for warning in [w for w in caught if w.category is not js.FitWarning]:
        warnings.warn(warning.message, stacklevel=1)
    distance = check.statistic.mean()
    verdict = f"the mean Kolmogorov-Smirnov distance of its draws from the table is {distance:.2f}"
    if distance > _good_distance(len(table)):
        return None, f"The score matching fit is poor: {verdict}"
    return _noted(matched, f"Score matching was enough: {verdict}."), ""


def _likelihood(model: js.Model, table: "pd.DataFrame", args: Namespace) -> js.Fit:
    if len(model.names) > _VERY_MANY:
        raise ValueError(
            f"{len(model.names)} parameters are too many for the likelihood, whose memory grows "
            "with their square. Keep fewer parts, as with --top 8."
        )
    counts: Any = False if args.amounts or _has_gaps(table) else "auto"
    limits = args.limits
    if model.on != "sphere":
        limits = default_limits(as_table(table), counts, limits)
    options = {"ridge": args.ridge or 0.0, "key": args.seed, "max_steps": args.max_steps}
    return js.fit_likelihood(model, table, limits=limits, counts=counts, **options)


def _is_censored(table: "pd.DataFrame", args: Namespace) -> bool:
    has_limits = args.limits is not None or as_table(table).limits is not None
    return args.censored or has_limits or _has_gaps(table)


def _has_gaps(table: "pd.DataFrame") -> bool:
    return bool(table.isna().any(axis=None))


def _noted(result: js.Fit, note: str) -> js.Fit:
    return dataclasses.replace(result, notes=(note, *result.notes))
