"""Comparing weight functions, on data or by simulation."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxscore._base.data.cells import check_length, per_row_numbers
from jaxscore._base.data.tables import as_table
from jaxscore._base.errors import BadArgument, Kind, Message, Refusal, message_of
from jaxscore._base.messages import listing, whole_number, withheld_warnings
from jaxscore._base.progress import progress
from jaxscore._core.declare.charts import started_at, theta_in, without_start
from jaxscore._core.declare.checks import check_model
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import spec_of
from jaxscore._core.declare.weight import MetricWeight, as_weight
from jaxscore._fits.comparing.comparison import Comparison
from jaxscore._fits.estimators.choice import matching_estimator
from jaxscore._fits.estimators.fit import fit
from jaxscore._fits.result.fit import Fit, fitted
from jaxscore._matching.setup.inputs import Inputs
from jaxscore._matching.setup.weighting import is_auto
from jaxscore._montecarlo.sampling.sample import sample
from jaxscore._regression.means import draws_and_statistics
from jaxscore._regression.result import Regression

_BOUND_DRAWS = 20_000
_BOUND_DENSITIES = 100  # rows of covariates; with 200 draws each, they are sampled group by group
_MEANS = "Errors and efficiencies are geometric means over the free parameters."
_with_errors = functools.partial(fit, stderr=True)


def compare_weights(
    model: Model | Regression,
    weights: Mapping[str, Any],
    data: Any = None,
    *,
    geometry: str = "sqrt",
    key: Any = 0,
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Comparison:
    """Fit the data under each named weight, and compare the standard errors.

    The columns are `stderr`, `rows_used` and `efficiency`: the Cramér-Rao bound on the standard
    error, divided by `stderr`. The bound is estimated from draws of the best fit. In a small
    sample the sandwich is too small, and most so for a poor weight: confirm with
    `simulate_weights`. A weight that may leave a boundary term is never called the best of others
    that do not. Errors are those of `theta`, so of the log of a `Positive` parameter. The other
    arguments are those of `fit`.

    A candidate is a weight of any kind, "auto", or a pair such as `(weights.none(), "clr")` with a
    geometry of its own. `geometry` is for the other scalar weights.

    A regression may stand for the model. It brings its own rows, groups and sample weights, unless
    `data` is given. Its counts and zeros go to the estimators for those, as in `regress`.
    """
    estimator: Callable[..., Fit] = _with_errors
    if isinstance(model, Regression):
        if data is None:
            own = model._study
            groups = own.groups if groups is None else groups
            sample_weight = own.sample_weight if sample_weight is None else sample_weight
        data, covariates = model._rows(data, covariates)
        if model.observed in ("counts", "censored"):
            estimator = matching_estimator(model.observed)
        if model.observed == "censored" and as_table(data).limits is None:
            estimator = functools.partial(estimator, limits="smallest")
        estimator, model = functools.partial(estimator, key=key), fitted(model).model
    _check_candidates(model, weights)
    inputs = Inputs(data, sample_weight, covariates, groups, chunk_size, devices)
    fits, notes = {}, [_MEANS]
    for name, weight in weights.items():
        try:
            fits[name] = _quiet_fit(model, inputs, weight, geometry, estimator)
        except ValueError as error:
            raise Refusal(message_of(error).after(f"Weight {name!r}: ")) from error
        notes += [f"{name}: {note}" for note in fits[name].notes]
    stderr = np.array([_typical(_errors(f)) for f in fits.values()])
    is_suspect = np.array([_may_be_biased(f) for f in fits.values()])
    best = list(fits)[np.lexsort([stderr, is_suspect])[0]]
    if is_suspect.any():
        names = listing(name for name, flag in zip(fits, is_suspect, strict=True) if flag)
        notes.insert(0, f"Small errors mean nothing for {names}, whose estimates may be biased.")
    columns = {"stderr": stderr, "rows_used": np.array([f.n_used for f in fits.values()])}
    try:
        bound = _bound(
            fitted(fits[best]).model, fits[best].params, fits[best].n, inputs.covariates, key
        )
        columns["efficiency"] = _typical(bound) / stderr
    except ValueError as error:
        notes.append(f"There is no efficiency, because the best fit cannot be sampled: {error}")
    return Comparison(f"Weights on {fits[best].n} rows", tuple(fits), columns, best, tuple(notes))


def simulate_weights(
    model: Model,
    weights: Mapping[str, Any],
    params: Mapping[str, Any],
    n: int,
    *,
    replicates: int = 200,
    totals: int | None = None,
    geometry: str = "sqrt",
    key: Any = 0,
    covariates: Any = None,
) -> Comparison:
    """Fit simulated samples of `n` rows under each named weight, and compare with the truth.

    The columns are `rmse`, the median `stderr`, the mean `rows_used`, the `coverage` of 95%
    intervals, and `efficiency`: the Cramér-Rao bound, divided by `rmse`. With `totals`, the
    samples are counts, and the bound is still that of the continuous model. Every sample has the
    same `n` rows of `covariates`. The candidates are as for `compare_weights`.
    """
    _check_candidates(model, weights)
    n, replicates = whole_number("n", n, 2), whole_number("replicates", replicates, 2)
    if spec_of(model).layout.is_local.any():  # so that a miss is an angle from the truth
        model = without_start(started_at(model, params))
    truth = model.pack(params)
    design = None
    if covariates is not None:
        covariates = per_row_numbers("covariates", covariates)
        check_length("covariates", covariates, n)
        design = np.concatenate([covariates] * replicates)
    samples = sample(model, params, replicates * n, key=key, totals=totals, covariates=design)
    samples = samples.reshape(replicates, n, -1)
    bound = _typical(_bound(model, params, n, covariates, key))
    table, notes = [], [_MEANS]
    with progress("Simulating", replicates * len(weights), "fit") as bar:
        for name, weight in weights.items():
            fits, failures = [], []
            for data in samples:
                try:
                    fits.append(_quiet_fit(model, Inputs.plain(data, covariates), weight, geometry))
                except ValueError as error:
                    failures.append(error)
                bar.update()
            if len(fits) < 2:
                raise Refusal(message_of(failures[0]).after(f"Weight {name!r}: ")) from failures[0]
            if failures:
                notes.append(f"{name}: {len(failures)} fits failed and are left out. {failures[0]}")
            if warned := [f.notes[0] for f in fits if f.notes]:
                notes.append(f"{name}: {len(warned)} fits warned. {warned[0]}")
            misses, errors = (
                np.array([theta_in(model, f.model, f.theta) - truth for f in fits]),
                np.array([_errors(f) for f in fits]),
            )
            rmse = _typical(np.sqrt((misses**2).mean(axis=0)))
            table.append(
                {
                    "rmse": rmse,
                    "stderr": _typical(np.median(errors, axis=0)),
                    "rows_used": np.mean([f.n_used for f in fits]),
                    "coverage": (np.abs(misses) <= 1.96 * errors).mean(),
                    "efficiency": bound / rmse,
                }
            )
    columns = {column: np.array([row[column] for row in table]) for column in table[0]}
    title, names = f"Weights on {replicates} simulated samples of {n} rows", tuple(weights)
    return Comparison(title, names, columns, names[columns["rmse"].argmin()], tuple(notes))


def _check_candidates(model: Model, weights: Any) -> None:
    check_model(model)
    if not isinstance(weights, Mapping) or not weights:
        raise BadArgument(
            'weights must be a dict of candidates, such as {"min": weights.minimum()}.'
        )


def _quiet_fit(
    model: Model, inputs: Inputs, weight: Any, geometry: str, estimator: Any = _with_errors
) -> Fit:
    """Warnings go into the table's notes instead."""
    weight, geometry = with_geometry(weight, geometry)
    with withheld_warnings():
        return estimator(model, inputs.data, weight=weight, geometry=geometry, **inputs.options)


def with_geometry(candidate: Any, geometry: str) -> tuple[Any, str]:
    """A candidate's weight, and the geometry that it is tried in."""
    if (
        isinstance(candidate, tuple | list)
        and len(candidate) == 2
        and isinstance(candidate[1], str)
    ):
        return candidate[0], candidate[1]
    if is_auto(candidate):
        return candidate, "auto" if geometry == "sqrt" else geometry
    has_scalars = not all(isinstance(one, MetricWeight) for one in as_weight(candidate).components)
    return candidate, geometry if has_scalars else "auto"


def _may_be_biased(result: Fit) -> bool:
    kinds = (note.kind for note in result.notes if isinstance(note, Message))
    return not result.converged or Kind.BOUNDARY_TERM in kinds


def _errors(result: Fit) -> np.ndarray:
    assert result.cov is not None
    return np.sqrt(result.cov.diagonal())


def _typical(values: np.ndarray) -> float:
    return float(np.exp(np.log(values).mean()))


def _bound(
    model: Model, params: Mapping[str, Any], n: int, covariates: Any, key: Any
) -> np.ndarray:
    """The Fisher information is the covariance of ∂(log f)/∂θ, at fixed covariates."""
    design, densities = None, 1
    if covariates is not None:
        design = np.asarray(per_row_numbers("covariates", covariates))
        densities = min(len(design), _BOUND_DENSITIES)
        in_order = np.lexsort(design.reshape(len(design), -1).T)  # so that the choice is balanced
        design = design[in_order[np.linspace(0, len(design) - 1, densities).round().astype(int)]]
        design = design.repeat(_BOUND_DRAWS // densities, axis=0)
    count = _BOUND_DRAWS // densities * densities
    t = draws_and_statistics(model, params, count, design, key)[1]
    t = t.reshape(len(t), densities, -1)
    centred = (t - t.mean(axis=2, keepdims=True)).reshape(len(t), -1)
    correlation = np.atleast_2d(np.corrcoef(centred))
    return np.sqrt(np.linalg.inv(correlation).diagonal() / n) / centred.std(axis=1)
