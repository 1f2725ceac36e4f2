"""From a solved problem to a `Fit`, with the warnings that any estimator owes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxscore._engine import hosts
from jaxscore._engine.boundary import probe_faces
from jaxscore._engine.labels import part_offsets
from jaxscore._engine.problem import Problem
from jaxscore._results.fit import Fit
from jaxscore._results.inference import standard_errors
from jaxscore._solvers.solution import Solution
from jaxscore._support.messages import listing, warn

_FEW_GROUPS = 20


def report(
    problem: Problem,
    solution: Solution,
    cov: np.ndarray | None,
    doubts: Sequence[str],
    remarks: Sequence[str] = (),
    **fields: Any,
) -> Fit:
    """`doubts` are issued as warnings. They and `remarks` are kept as the fit's notes."""
    model, dataset, layout = problem.model, problem.rows.dataset, problem.program.form.layout
    doubts = [*doubts, *solution.doubts, *_improper(problem, solution.theta)]
    if dataset.groups is not None and cov is not None:
        count = hosts.add_up(len(dataset.counted_groups()))
        remarks = [*remarks, f"Standard errors are cluster-robust, over {count} groups."]
        if count < _FEW_GROUPS:
            doubts.append(f"With only {count} groups, cluster-robust errors are too small.")
    for doubt in doubts:
        warn(doubt)
    return Fit(
        model=model,
        params=layout.nest([np.array(a, np.float64) for a in model._arrays(solution.theta)]),
        stderr=None if cov is None else standard_errors(layout, cov),
        theta=solution.theta,
        cov=cov,
        names=model.names,
        labels=problem.labels,
        parts=dataset.parts,
        n=int(problem.survey.n),
        n_used=problem.audit.n_used,
        weight=problem.rows.weight,
        geometry=problem.program.geometry.name,
        solver=solution.solver,
        converged=solution.converged,
        iterations=solution.iterations,
        notes=(*doubts, *remarks),
        _part_axes=part_offsets(problem.program),
        **fields,
    )


def _improper(problem: Problem, theta: np.ndarray) -> list[str]:
    if not problem.program.geometry.has_boundary:
        return []
    faces = probe_faces(problem.rows, problem.model._arrays(theta))
    parts = [
        problem.rows.dataset.part(j)
        + ("" if faces.steeper_than_power[j] else f" ({faces.beta[j]:.3g})")
        for j in np.flatnonzero(faces.beta <= -1)
    ]
    if not parts:
        return []
    return [
        f"The estimated exponent beta is at or below -1 for {listing(parts)}, so the fitted "
        "density cannot be normalised or sampled. Hold beta above -1 there, or pool rare parts."
    ]
