"""Regression by formula. It is above the estimators, and hands a declared model to one."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from jaxscore import models
from jaxscore._base.data.kinds import Reading
from jaxscore._base.errors import BadArgument, Kind, Message, Phrase
from jaxscore._base.jax_settings import double_precision
from jaxscore._base.messages import listing, switch, unknown, warn
from jaxscore._core.declare.checks import check_model
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.weight import WeightFunction
from jaxscore._fits.estimators.choice import matching_estimator
from jaxscore._fits.estimators.fit import fit
from jaxscore._fits.estimators.fit_likelihood import fit_likelihood
from jaxscore._fits.reporting import report
from jaxscore._fits.result.fit import Fit, fitted
from jaxscore._matching.setup.inputs import Inputs
from jaxscore._matching.setup.weighting import is_auto
from jaxscore._regression.default import fit_default
from jaxscore._regression.effects import Effects
from jaxscore._regression.errors import leverage
from jaxscore._regression.pulling import pulled_mean, unseen_parts
from jaxscore._regression.remedies import own_remedies
from jaxscore._regression.result import Regression
from jaxscore._regression.study import Study, gather, without_absent_parts
from jaxscore._regression.varying import vary, varying_names


def regress(
    data: Any,
    formula: str,
    metadata: Any,
    *,
    model: Model | None = None,
    varying: str | Sequence[str] | None = None,
    groups: Any = None,
    key: Any = 0,
    baseline: Mapping[str, Any] | None = None,
    reference: str | int | None = None,
    limits: Any = None,
    counts: bool | Literal["auto"] = "auto",
    likelihood: bool = False,
    weight: WeightFunction | Literal["auto"] = "auto",
    geometry: str = "auto",
    stderr: Literal["auto", "jackknife"] = "auto",
    sample_weight: Any = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Regression:
    """Fit a model whose parameters are linear in a formula: θ(x) = θ + Σ_c x_c effect_c.

    By default the centred log-ratios are normal, and their mean varies. Counts are multinomial
    given that composition, and other zeros are below a detection limit, so nothing is added to
    them. The result is a `Fit` that also has `test`, `predict` and `design`.

    Args:
        data: One table, as for `fit`.
        formula: The right-hand side, in formulaic's notation: "diet * day + log(age)".
        metadata: A frame, a dict of columns, or the path of a text, xlsx or QIIME file. It is
            joined to the rows by id. Rows with no partner or a missing value are left out, with a
            warning that counts them.
        model: Any model that takes no covariates. It is fitted by `fit`, `fit_counts` or
            `fit_censored`, as the table requires.
        varying: Its parameters that depend on the formula. By default `eta`, or the only free one.
        groups: A column of the metadata by name, or a label for each row. Rows of one group, such
            as a subject's visits, need not be independent. By default, rows with one id are one
            group; `groups=False` takes every row as independent.
        sample_weight: A column of the metadata by name, or a weight for each row.
        key: An int or a JAX key, for a declared model that needs draws.
        baseline: The level that each category is compared with, as in {"diet": "control"}. By
            default, the first.
        reference: With the default model, the part that effects are relative to, or "median" for
            the median of the parts' effects, which suits a study in which few parts change. By
            default it is the geometric mean of all.
        limits, counts: As for `fit_likelihood`, but limits are "smallest" if there are none.
        likelihood: Whether to fit `model` by `fit_likelihood`.
        stderr: "auto" is the estimator's sandwich, which for the default model is corrected for a
            small sample. "jackknife" serves that model, and any other on exact rows.

    The other arguments are those of `fit`. With no `model`, a `varying` K or eta, a `weight`, a
    `geometry` or `likelihood` takes `models.logistic_normal`.

    >>> import numpy as np
    >>> random, fat = np.random.default_rng(0), np.arange(20) % 2
    >>> u = np.exp(random.normal(size=(20, 4)) / 2 + np.outer(fat, [2, 0, 0, 0]))
    >>> table = random.multinomial(100, u / u.sum(axis=1, keepdims=True))
    >>> result = regress(table, "diet", {"diet": np.where(fat, "fat", "control")})
    >>> result.test("diet").pvalue < 0.01
    True
    """
    if stderr not in ("auto", "jackknife"):
        raise unknown("stderr", stderr, ["auto", "jackknife"])
    if model is not None:
        check_model(model)
    likelihood = switch("likelihood", likelihood)
    weighting = {"weight": weight, "geometry": geometry}
    if likelihood and not all(map(is_auto, weighting.values())):
        raise BadArgument(
            "The likelihood has no weight and no geometry.",
            Phrase("leave out {weight=} and {geometry=}"),
        )
    by_default = is_default(model, varying, likelihood, weighting)
    if reference is not None and not by_default:
        raise BadArgument(
            "A declared model's effects are in its own terms.", Phrase("leave out {reference=}")
        )

    study, messages = gather(
        data,
        formula,
        metadata,
        model=model,
        baseline=baseline,
        reading=Reading(counts, limits),
        groups=groups,
        sample_weight=sample_weight,
    )
    if model is None:
        study, absent = without_absent_parts(study)
        messages += absent
    degrees, rests_on_one = leverage(study)
    messages += _resting_on_one(study, rests_on_one[1:])
    if by_default:
        messages += unseen_parts(study, reference)
    warnings = [message for message in messages if message.kind != Kind.REMARK]
    for warning in warnings:
        warn(warning)

    if by_default:
        result = _by_default(study, stderr == "jackknife", chunk_size, devices)
    else:
        if model is None:
            model = models.logistic_normal(study.table.values.shape[1])
            varying = None if _is_the_mean(varying) else varying
        varied = vary(model, varying_names(model, varying), study.design.columns)
        inputs = study.inputs(chunk_size, devices)
        matching = None if likelihood else weighting
        with own_remedies():
            result = _estimate(varied, inputs, study.kind, matching, stderr, key)

    effects = Effects.of(fitted(result).model, result.parts, result._part_axes, degrees)
    remarks = [message for message in messages if message.kind == Kind.REMARK]
    if by_default:
        effects = effects.as_log_ratios(reference)
    if by_default and reference is None:
        remarks += pulled_mean(result, effects, study.design)
    notes = (*warnings, *result.notes, *remarks)
    result = dataclasses.replace(
        result, method="regress", observed=study.kind, notes=notes, _reading=study.reading
    )
    return Regression(**vars(result), _study=study, _effects=effects)


def is_default(model: Any, varying: Any, likelihood: bool, weighting: Mapping[str, Any]) -> bool:
    """Whether these arguments of `regress` ask for the default model."""
    is_plain = all(map(is_auto, weighting.values()))
    return model is None and is_plain and not likelihood and _is_the_mean(varying)


def _by_default(study: Study, by_jackknife: bool, chunk_size: int | None, devices: Any) -> Fit:
    with double_precision():
        return report(fit_default(study, by_jackknife, chunk_size, devices), "regress")


def _estimate(
    model: Model, inputs: Inputs, kind: str, weighting: dict[str, Any] | None, stderr: Any, key: Any
) -> Fit:
    """`weighting` is None for the likelihood."""
    options = inputs.options | {"key": key}
    if weighting is not None and kind in ("proportions", "directions"):
        stderr = stderr if stderr == "jackknife" else True
        return fit(model, inputs.data, stderr=stderr, **weighting, **options)
    if stderr == "jackknife":
        raise BadArgument("A Monte Carlo fit has no jackknife.", Phrase("leave out {stderr=}"))
    if weighting is None:
        return fit_likelihood(model, inputs.data, counts=kind == "counts", **options)
    return matching_estimator(kind)(model, inputs.data, **weighting, **options)


def _is_the_mean(varying: Any) -> bool:
    return varying is None or list([varying] if isinstance(varying, str) else varying) == ["mean"]


def _resting_on_one(study: Study, rests_on_one: Any) -> list[Message]:
    columns = [
        name for name, rests in zip(study.design.columns, rests_on_one, strict=True) if rests
    ]
    unit = "row" if study.groups is None else "group"
    warning = Message(
        Kind.SMALL_SAMPLE,
        f"A single {unit} decides {listing(columns)}, so the errors there are too small.",
        "merge rare categories",
    )
    return [warning] if columns else []
