"""From an `Outcome` to a `Fit`, through the guards that every estimate must pass."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._base.messages import as_offered, warn
from jaxscore._core.declare.parameters import params_at
from jaxscore._core.engine.labels import part_offsets
from jaxscore._fits.outcome import Outcome
from jaxscore._fits.result.fit import Fit
from jaxscore._fits.result.methods import method_named
from jaxscore._fits.result.record import NO_GEOMETRY
from jaxscore._matching.guards.count_bias import check_count_bias
from jaxscore._matching.guards.identification import infinite_errors
from jaxscore._matching.guards.modes import check_far_mode
from jaxscore._matching.guards.propriety import check_propriety
from jaxscore._matching.guards.shares import check_shares
from jaxscore._matching.guards.thin_sets import check_thin_set
from jaxscore._matching.guards.verification import check_estimate
from jaxscore._matching.inference.covariance import Covariance, standard_errors
from jaxscore._matching.inference.natural import charts_at

_FEW_GROUPS = 20
_PROBED_ROWS = 16  # of covariates; they are likely to include each category of any size
_MOOT_AFTER = {
    Kind.FAR_MODE: [Kind.NOT_A_DENSITY],
    Kind.MODE_SHARES: [Kind.NOT_A_DENSITY, Kind.FAR_MODE],
}


def report(outcome: Outcome, method: str, **fields: Any) -> Fit:
    """The fit by the call named `method`. Its warnings are issued, and kept in its notes."""
    model, rows, solution, errors = outcome.model, outcome.rows, outcome.solution, outcome.errors
    layout, matched = rows.criterion.spec.layout, outcome.matched
    warnings, remarks = findings(outcome, method_named(method).skips)
    for warning in warnings:
        warn(warning)
    fields.setdefault("geometry", NO_GEOMETRY if matched is None else matched.geometry_name)
    fields.setdefault("weight", rows.weight if matched is None else matched.weight)
    charts, stderr = charts_at(model, solution.theta), None
    if errors.cov is not None:
        whole = errors.identified or Covariance.of(errors.cov)
        stderr = standard_errors(layout, errors.cov, whole, charts)
    return Fit(
        model=model,
        method=method,
        params=params_at(model, solution.theta),
        stderr=stderr,
        theta=solution.theta,
        cov=errors.cov,
        errors=errors.kind,
        monte_carlo_error=errors.monte_carlo,
        names=model.names,
        labels=outcome.labels,
        parts=rows.dataset.parts,
        covariate_names=rows.dataset.covariate_names,
        observed=outcome.kind,
        n=outcome.n,
        n_used=outcome.n_used,
        n_groups=outcome.n_groups,
        solver=solution.solver,
        converged=solution.converged,
        iterations=solution.iterations,
        notes=(*map(as_offered, warnings), *remarks),
        _reading=outcome.reading,
        _rank=errors.rank,
        _identified=errors.identified,
        _charts=charts,
        _some_covariates=rows.some_covariates(_PROBED_ROWS),
        _snapshots=rows.criterion.spec,
        _part_axes=dict(outcome.offsets or part_offsets(rows.criterion)),
        _contrast_covariance=errors.on_demand,
        **fields,
    )


def findings(outcome: Outcome, skips: Collection[Kind] = ()) -> tuple[list[Message], list[str]]:
    """All the warnings about an outcome, its own and then the guards', and all the remarks."""
    found = [*outcome.warnings, *outcome.errors.warnings, *outcome.solution.warnings]
    for kind, guard in GUARDS.items():
        is_moot = any(one.kind in _MOOT_AFTER.get(kind, ()) for one in found)
        if kind not in skips and not is_moot:
            found += guard(outcome)
    warnings = [one for one in dict.fromkeys(found) if one.kind is not Kind.REMARK]
    remarks = [one for one in found if one.kind is Kind.REMARK]
    return warnings, [*outcome.errors.remarks, *outcome.remarks, *remarks]


def _limits_ignored(outcome: Outcome) -> list[Message]:
    if outcome.kind is not None or outcome.matched is None or not outcome.rows.dataset.has_limits:
        return []
    cause = "The table has detection limits, but its zeros were taken as exact."
    return [Message(Kind.REMARK, cause, Phrase("to allow for the limits, use {fit_censored}"))]


def _thin_set(outcome: Outcome) -> list[Message]:
    return check_thin_set(outcome.rows.dataset, outcome.model.on == "sphere")


def _kinks(outcome: Outcome) -> list[Message]:
    if outcome.matched is None:
        return []
    errors = outcome.errors
    return check_estimate(outcome.matched, outcome.solution.theta, errors.inverse, errors.cov)


def _count_bias(outcome: Outcome) -> list[Message]:
    """It is measured in standard errors, and only rows that were taken as they stand have it."""
    theta, errors = outcome.solution.theta, outcome.errors
    if outcome.matched is None or outcome.kind is not None or errors.cov is None:
        return []
    equation = outcome.equation or (lambda problem: problem.gradient(theta))
    return check_count_bias(outcome.matched, theta, equation, errors.inverse, errors.cov)


def _unidentified(outcome: Outcome) -> list[Message]:
    if outcome.errors.cov is None or not outcome.solution.converged:
        return []
    flat = np.isinf(outcome.errors.cov.diagonal())
    return [infinite_errors(outcome.labels, flat)] if flat.any() else []


def _no_density(outcome: Outcome) -> list[Message]:
    return check_propriety(outcome.model, outcome.rows, outcome.solution.theta)


def _far_mode(outcome: Outcome) -> list[Message]:
    return check_far_mode(outcome.model, outcome.rows, outcome.solution.theta)


def _mode_shares(outcome: Outcome) -> list[Message]:
    theta, cov = outcome.solution.theta, outcome.errors.cov
    return check_shares(outcome.model, outcome.rows, outcome.n_used, theta, cov)


def _few_groups(outcome: Outcome) -> list[Message]:
    if (count := outcome.n_groups) is None:
        return []
    found = [Message(Kind.REMARK, f"Standard errors are cluster-robust, over {count} groups.")]
    if count < _FEW_GROUPS and outcome.errors.kind == "sandwich":
        cause = f"With only {count} groups, cluster-robust errors are too small."
        found.append(
            Message(
                Kind.SMALL_SAMPLE,
                cause,
                "gather more groups",
                Phrase("compare them with {regress} and its test"),
            )
        )
    return found


GUARDS: dict[Kind, Callable[[Outcome], list[Message]]] = {
    Kind.ZEROS: _limits_ignored,
    Kind.THIN_SET: _thin_set,
    Kind.KINK: _kinks,
    Kind.COUNT_BIAS: _count_bias,
    Kind.NOT_IDENTIFIED: _unidentified,
    Kind.NOT_A_DENSITY: _no_density,
    Kind.FAR_MODE: _far_mode,
    Kind.MODE_SHARES: _mode_shares,
    Kind.SMALL_SAMPLE: _few_groups,
}
