"""The estimator that `jaxscore fit` runs: the one named, or the first that describes the table."""

import dataclasses
import warnings
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxscore as js
from jaxscore._cli import inputs
from jaxscore._cli.console import Console
from jaxscore._data.tables import as_table
from jaxscore._support.messages import NoLimitAtZeros

if TYPE_CHECKING:
    import pandas as pd

# Past either of these the likelihood takes more than some minutes.
_MOST_PARAMETERS, _MOST_CELLS = 500, 200_000
_DRAWS = 10_000
# The mean Kolmogorov-Smirnov distance of a right model is 0.87 / √n, or less once it is fitted.
# A fit is poor past one part's 5% point, and past a distance that anyone would care about.
_KS_BY_CHANCE, _KS_SLIGHT = 1.36, 0.03


def fit(model: js.Model, table: "pd.DataFrame", args: Namespace, console: Console) -> js.Fit:
    if args.likelihood:
        return _likelihood(model, table, args)
    matching = {"key": args.seed, "max_steps": args.max_steps, **inputs.weighting(args)}
    if args.counts:
        return js.fit_counts(model, table, **matching)
    is_censored = _is_censored(table, args)
    only_for_fit = args.ridge or args.solver or args.starts
    is_named = args.score_matching or args.weight or args.geometry or args.ridge is not None
    is_small = len(model.names) <= _MOST_PARAMETERS and table.size <= _MOST_CELLS
    if args.censored or (is_censored and (is_named or not is_small) and not only_for_fit):
        return js.fit_censored(model, table, limits=_limits(table, args), **matching)
    if is_named or only_for_fit:
        matching |= {"solver": args.solver or "auto", "starts": args.starts or "auto"}
        return js.fit(model, table, ridge=args.ridge or 0.0, **matching)
    if not is_small:
        return _noted(
            js.fit(model, table, **matching),
            "This is score matching alone. The table is too large to check the fit and go on to "
            "the likelihood unasked: --likelihood does that, and --top makes it faster.",
        )
    if is_censored:
        fault = "Some values are below detection or missing"
    else:
        matched, fault = _checked_score_matching(model, table, args.seed)
        if matched is not None:
            return matched
    console.say("note", f"{fault}. Going on to the likelihood; --score-matching stops before it.")
    return _noted(_likelihood(model, table, args), f"{fault}. So this is the likelihood fit.")


def _checked_score_matching(
    model: js.Model, table: "pd.DataFrame", seed: int
) -> tuple[js.Fit | None, str]:
    """The fit if it describes the table, and otherwise what is wrong with it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", js.FitWarning)
        try:
            matched = js.fit(model, table)
        except NoLimitAtZeros:
            return None, "Score matching cannot fit this model to zeros"
        for warning in [w for w in caught if w.category is js.FitWarning][:1]:
            return None, f"Score matching warned: {str(warning.message).split('. ')[0]}"
        try:
            check = js.diagnostics.check_fit(matched, table, n=_DRAWS, key=seed)
        except ValueError as error:
            return None, f"The score matching fit cannot be drawn from: {str(error).split('. ')[0]}"
    for warning in [w for w in caught if w.category is not js.FitWarning]:
        warnings.warn(warning.message, stacklevel=1)
    distance = check.statistic.mean()
    verdict = f"the mean Kolmogorov-Smirnov distance of its draws from the table is {distance:.2f}"
    if distance > max(_KS_BY_CHANCE / np.sqrt(len(table)), _KS_SLIGHT):
        return None, f"The score matching fit is poor: {verdict}"
    return _noted(matched, f"Score matching was enough: {verdict}."), ""


def _likelihood(model: js.Model, table: "pd.DataFrame", args: Namespace) -> js.Fit:
    options: dict[str, Any] = {"ridge": args.ridge or 0.0, "key": args.seed}
    options["counts"] = False if args.amounts else "auto"
    return js.fit_likelihood(
        model, table, limits=_limits(table, args, model), max_steps=args.max_steps, **options
    )


def _is_censored(table: "pd.DataFrame", args: Namespace) -> bool:
    has_limits = args.limits is not None or as_table(table).limits is not None
    return has_limits or bool(table.isna().any(axis=None))


def _limits(table: "pd.DataFrame", args: Namespace, model: js.Model | None = None) -> Any:
    """Those named. Zeros in a table of amounts that has none are below the smallest values."""
    if args.limits is not None or as_table(table).limits is not None:
        return args.limits
    are_counts = not (args.amounts or args.censored) and (table.dtypes == "int64").all()
    on_sphere = model is not None and model.on == "sphere"
    return None if are_counts or on_sphere else "smallest"


def _noted(result: js.Fit, note: str) -> js.Fit:
    return dataclasses.replace(result, notes=(note, *result.notes))
