"""From a solved problem to a `Fit`, with the warnings that any estimator owes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import hosts
from jaxscore._core.engine.labels import part_offsets
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.guards.modes import check_far_mode
from jaxscore._matching.guards.propriety import check_propriety
from jaxscore._matching.inference.contrasts import standard_errors
from jaxscore._matching.solvers.solution import Solution
from jaxscore._results.fit import Fit
from jaxscore._support.messages import warn

_FEW_GROUPS = 20
_PROBED_ROWS = 16  # of covariates; they are likely to include each category of any size

Check = Callable[[Problem, np.ndarray], list[str]]


def report(
    problem: Problem,
    solution: Solution,
    cov: np.ndarray | None,
    warnings: Sequence[str],
    remarks: Sequence[str] = (),
    checks: Sequence[Check] = (check_propriety, check_far_mode),
    **fields: Any,
) -> Fit:
    """`warnings` are issued. They and `remarks` are kept as the fit's notes.

    `checks` are made of the fitted density, in turn, until one finds a fault.
    """
    model, dataset, layout = problem.model, problem.rows.dataset, problem.criterion.spec.layout
    faults = next(filter(None, (check(problem, solution.theta) for check in checks)), [])
    warnings = [*warnings, *solution.warnings, *faults]
    count = None
    if dataset.groups is not None and (cov is not None or fields.get("_contrast_covariance")):
        count = int(hosts.add_up(len(dataset.counted_groups())))
        remarks = [*remarks, f"Standard errors are cluster-robust, over {count} groups."]
        if count < _FEW_GROUPS and fields.get("errors", "sandwich") == "sandwich":
            warnings.append(f"With only {count} groups, cluster-robust errors are too small.")
    for warning in warnings:
        warn(warning)
    return Fit(
        model=model,
        params=layout.nest([np.array(a, np.float64) for a in arrays_at(model, solution.theta)]),
        stderr=None if cov is None else standard_errors(layout, cov),
        theta=solution.theta,
        cov=cov,
        names=model.names,
        labels=problem.labels,
        parts=dataset.parts,
        covariate_names=dataset.covariate_names,
        n=int(problem.summary.n),
        n_used=problem.usage.n_used,
        n_groups=count,
        weight=problem.rows.weight,
        geometry=problem.criterion.geometry.name,
        solver=solution.solver,
        converged=solution.converged,
        iterations=solution.iterations,
        notes=(*warnings, *remarks),
        _some_covariates=problem.rows.some_covariates(_PROBED_ROWS),
        _snapshots=problem.criterion.spec,
        _part_axes=dict(part_offsets(problem.criterion)),
        **fields,
    )
