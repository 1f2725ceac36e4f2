"""The route to a fit that describes its table: score matching, a check, and then the likelihood."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxscore import models
from jaxscore._base.data.dataset import open_dataset, width_of
from jaxscore._base.data.kinds import Reading
from jaxscore._base.data.tables import Table
from jaxscore._base.errors import (
    BadArgument,
    Kind,
    Message,
    NoLimitAtZeros,
    NotIdentified,
    Phrase,
    Term,
    TooLarge,
    message_of,
)
from jaxscore._base.jax_settings import eager_call
from jaxscore._base.messages import announce, warn, withheld_warnings
from jaxscore._core.declare.checks import check_model
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import spec_of
from jaxscore._core.engine.blocks import take
from jaxscore._fits.checking import check_fit
from jaxscore._fits.estimators.fit import fit
from jaxscore._fits.estimators.fit_censored import fit_censored
from jaxscore._fits.estimators.fit_counts import fit_counts
from jaxscore._fits.estimators.fit_likelihood import fit_likelihood
from jaxscore._fits.result.fit import Fit
from jaxscore._matching.setup.inputs import Inputs, loaded
from jaxscore._matching.shuffling import Shrink

# Past either of these the likelihood takes more than some minutes.
_MOST_PARAMETERS, _MOST_CELLS = 500, 200_000
VERY_MANY = 10_000  # parameters: slow to match, and the likelihood would fill the memory
_DRAWS, _BATCH = 10_000, 8192
# The mean Kolmogorov-Smirnov distance of a right model is 0.87 / √n, or less once it is fitted.
# A fit is poor past one part's 5% point, and past a distance that anyone would care about.
_KS_BY_CHANCE, _KS_SLIGHT = 1.36, 0.03
_UNCHECKED = Phrase(
    "This is score matching alone. The table is too large to check the fit and go on to the "
    "likelihood unasked: {fit_likelihood} does that, and {select_parts} makes it faster."
)


@eager_call
def fit_auto(
    model: Model | None,
    data: Any,
    *,
    key: Any = 0,
    limits: Any = None,
    counts: bool | Literal["auto"] = "auto",
    ridge: float = 0.0,
    max_steps: int | None = None,
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Fit:
    """Fit by score matching, check that against the table, and go on to the likelihood if need be.

    This is what `jaxscore fit` runs. The result of `fit` is kept if it gave no warning, and its
    draws are at a mean Kolmogorov-Smirnov distance from the table of at most 1.36 / √n, or 0.03.
    Values that are below detection or missing go to `fit_likelihood` at once. Past 500 parameters
    or 200000 cells, it stops at score matching. If the parts are too many for the rows, it fits
    with shrink="auto". The first of the fit's `notes` says what was done and why, and its `method`
    names the estimator.

    A `model` of None is `models.ppi`, or `models.logistic_normal` if the parts are too many for
    that. The other arguments are those of `fit_likelihood`, but limits are "smallest" if it needs
    some.

    >>> from jaxscore import models
    >>> u = np.random.default_rng(0).dirichlet([1, 2, 3], size=400)
    >>> fit_auto(models.dirichlet(3), u).method
    'fit'
    """
    inputs = Inputs(data, sample_weight, covariates, groups, chunk_size, devices)
    reading, options = Reading(counts, limits), {"key": key, "max_steps": max_steps}
    first = models.ppi(width_of(data)) if model is None else model
    check_model(first)
    (n, is_censored), q = survey(first, data, reading), len(first.names)
    is_crowded, is_large = not ridge and q > n, not ridge and q > _MOST_PARAMETERS
    if not (is_crowded and is_large and is_censored):
        # Nobody asked for `ppi`, so its doubts are a reason to go on, and no news.
        may_go_on = model is None and is_crowded and is_large
        hearing: Any = withheld_warnings() if may_go_on else contextlib.nullcontext([])
        try:
            with hearing as doubts:
                result = _unshrunk(
                    first, inputs, reading, n, is_censored, options | {"ridge": ridge}
                )
            if not doubts:
                return result
        except (NotIdentified, NoLimitAtZeros, TooLarge):
            if not (is_crowded or is_large):
                raise
    model = model or models.logistic_normal(first.dim)
    said = (
        f"{first.dim} parts are too many for {n} rows to fit {spec_of(first).title} as it stands. "
        f"So {'it is' if model is first else 'this is a logistic normal,'} shrunk."
    )
    announce(said)
    inputs = loaded(inputs, model.dim)
    return _with_verdict(by_shrinking(model, inputs, reading, "auto", **options), said, inputs, key)


def _unshrunk(
    model: Model,
    inputs: Inputs,
    reading: Reading,
    n: int,
    is_censored: bool,
    options: dict[str, Any],
) -> Fit:
    if len(model.names) > _MOST_PARAMETERS or n * model.dim > _MOST_CELLS:
        if len(model.names) > VERY_MANY:
            announce(
                Phrase("{} parameters may be slow; {select_parts} keeps fewer.", len(model.names))
            )
        return _noted(by_matching(model, inputs, reading, is_censored, **options), _UNCHECKED)

    inputs, fault = loaded(inputs, model.dim), "Some values are below detection or missing."
    if not is_censored:
        matched = _checked_matching(model, inputs, options)
        if isinstance(matched, Fit):
            return matched
        fault = matched
    announce(Phrase("{} Going on to the likelihood; {fit} stops before it.", fault))
    result = by_likelihood(model, inputs, reading, **options)
    return _with_verdict(result, f"{fault} So this is the likelihood fit.", inputs, options["key"])


def survey(model: Model, data: Any, reading: Reading) -> tuple[int, bool]:
    """The number of rows, and whether any value has a detection limit or is missing."""
    dataset = open_dataset(data, model.dim)
    has_limits = reading.limits is not None or any(
        table.limits is not None for table in dataset.tables()
    )
    batches = [(len(rows), np.isnan(rows).any()) for rows, *_ in dataset.batches(_BATCH)]
    return sum(size for size, _ in batches), has_limits or any(gaps for _, gaps in batches)


def by_matching(
    model: Model, inputs: Inputs, reading: Reading, is_censored: bool, ridge: float, **options: Any
) -> Fit:
    """`fit`, or `fit_censored` with the smallest values for limits if there are no others."""
    if not is_censored:
        return fit(model, inputs.data, ridge=ridge, **options, **inputs.options)
    if lacking := ["ridge"] * bool(ridge) + [
        name for name in ("solver", "starts") if name in options
    ]:
        raise BadArgument(
            Phrase(
                "Some values are below detection or missing, and score matching then takes no {}.",
                Term(lacking[0], lacking[0]),
            ),
            "leave it out",
            Phrase("use {fit_likelihood}, which takes {ridge}"),
        )
    inputs = loaded(inputs, model.dim)
    limits = Reading(False, reading.limits).or_smallest(inputs.data, model.on == "sphere").limits
    return fit_censored(model, inputs.data, limits=limits, **options, **inputs.options)


def by_likelihood(model: Model, inputs: Inputs, reading: Reading, **options: Any) -> Fit:
    """`fit_likelihood`, with limits likewise."""
    inputs = loaded(inputs, model.dim)
    reading = _unasked(model, inputs.data, reading)
    return fit_likelihood(
        model,
        inputs.data,
        counts=reading.counts,
        limits=reading.limits,
        **options,
        **inputs.options,
    )


def by_shrinking(
    model: Model, inputs: Inputs, reading: Reading, shrink: Shrink, **options: Any
) -> Fit:
    """Score matching with `shrink`, by the estimator that allows for what the rows are."""
    inputs = loaded(inputs, model.dim)
    reading, options = _unasked(model, inputs.data, reading), options | inputs.options
    kind = reading.kind(inputs.data, model.on == "sphere")
    if kind == "censored":
        return fit_censored(model, inputs.data, limits=reading.limits, shrink=shrink, **options)
    return (fit_counts if kind == "counts" else fit)(model, inputs.data, shrink=shrink, **options)


def _unasked(model: Model, table: Table, reading: Reading) -> Reading:
    """Whole numbers with gaps among them are amounts, and zeros among amounts have limits."""
    if reading.counts == "auto" and np.isnan(table.values).any():
        reading = Reading(False, reading.limits)
    return reading.or_smallest(table, model.on == "sphere")


class _Check(NamedTuple):
    distance: float
    is_close: bool
    worst_part: str
    warnings: list[Message]


def _checked_matching(model: Model, inputs: Inputs, options: dict[str, Any]) -> Fit | str:
    """The fit if it describes the table, and otherwise what is wrong with it."""
    try:
        with withheld_warnings() as doubts:
            matched = fit(model, inputs.data, **options, **inputs.options)
    except NoLimitAtZeros:
        return "Score matching cannot fit this model to zeros."
    if doubts:
        return f"Score matching warned: {doubts[0].cause}"
    try:
        check = _check(matched, inputs, options["key"])
    except ValueError as error:
        return f"The score matching fit cannot be drawn from: {message_of(error).cause}"
    verdict = (
        f"the mean Kolmogorov-Smirnov distance of its draws from the table is {check.distance:.2f}."
    )
    if not check.is_close:
        return f"The score matching fit is poor: {verdict}"
    return _noted(matched, f"Score matching was enough: {verdict}", *check.warnings)


def _with_verdict(result: Fit, said: str, inputs: Inputs, key: Any) -> Fit:
    """The best fit of a model may still miss the table."""
    try:
        check = _check(result, inputs, key)
    except ValueError:  # the estimates stand, whether or not they can be drawn from
        return _noted(result, said)
    said += (
        f" Its draws are at a mean Kolmogorov-Smirnov distance of {check.distance:.2f} from the "
        "table"
    )
    if check.is_close:
        return _noted(result, f"{said}, which is close.", *check.warnings)
    cause = f"{said}, which is still poor, most of all in {check.worst_part}."
    poor = Message(
        Kind.POOR_FIT, cause, Phrase("see where with {plots.qq}"), Phrase("try another {model}")
    )
    return _noted(result, poor, *check.warnings)


def _check(result: Fit, inputs: Inputs, key: Any) -> _Check:
    """Rows with sample weights are compared as often as they weigh."""
    table = inputs.data
    dataset = open_dataset(table, table.values.shape[1], inputs.sample_weight, inputs.covariates)
    _, weights, covariates = next(dataset.batches(len(table.values)))
    evenly = (np.arange(len(weights)) + 0.5) / len(weights)
    chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), evenly)
    values, limits, covariates = take((table.values, table.limits, covariates), chosen)
    with withheld_warnings() as heard:
        check = check_fit(
            result,
            Table(values, table.parts, None, limits),
            n=_DRAWS,
            key=key,
            covariates=covariates,
        )
    warnings = [warning.after("In checking the fit: ") for warning in heard]
    for warning in warnings:
        warn(warning)
    distance, n = check.statistic.mean(), weights.sum() ** 2 / (weights**2).sum()
    is_close = distance <= max(_KS_BY_CHANCE / np.sqrt(n), _KS_SLIGHT)
    return _Check(distance, is_close, check.parts[check.statistic.argmax()], warnings)


def _noted(result: Fit, *notes: str) -> Fit:
    return dataclasses.replace(result, notes=(*notes, *result.notes))
