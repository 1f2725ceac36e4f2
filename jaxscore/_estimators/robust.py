"""Windham's robust estimator."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import jax
import numpy as np

from jaxscore._declare.model import Model
from jaxscore._declare.weight import WeightFunction
from jaxscore._engine import curvature, hosts, objective
from jaxscore._engine.points import Points
from jaxscore._engine.problem import Problem
from jaxscore._engine.program import Arrays, Program
from jaxscore._estimators.folds import given_mass
from jaxscore._estimators.posing import open_problem
from jaxscore._estimators.reporting import report
from jaxscore._estimators.sandwich import full_covariance
from jaxscore._estimators.solving import Settings, refuse_if_too_large, solve
from jaxscore._estimators.weighting import pose
from jaxscore._results.fit import Fit
from jaxscore._solvers.solution import Solution
from jaxscore._support.progress import progress

_TOLERANCE = 1e-10
_COLLAPSE_SHARE, _COLLAPSE_ROWS = 0.1, 10
_REMEDY = "Use a smaller c, set it to 0 for beta if there are zeros, or give init."


def fit_robust(
    model: Model,
    data: Any,
    *,
    c: float | Mapping[str, Any],
    init: Mapping[str, Any] | None = None,
    weight: WeightFunction | Literal["auto"] = "auto",
    geometry: str = "auto",
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    max_steps: int = 1000,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Fit:
    """Fit an affine model while discounting outliers, as in Scealy, Hingee, Kent and Wood (2024).

    Each row is weighted by exp((c θ)'t), the density at c θ with held entries left out. Weighted
    rows follow the model at (1 + c) θ, so the fit to them is divided by 1 + c, and this repeats
    until it settles. The `Fit` has the final `row_weights`, and sandwich errors that allow for
    their dependence on θ.

    Args:
        c: At least 0. One number, or a dict like the parameters in which a missing key means 0.
        init: The parameters to start from. By default, those of the plain fit.

    The other arguments are those of `fit`.
    """
    settings = Settings(solver="direct", stderr=True, max_steps=max_steps)
    with jax.enable_x64(True):
        rows, survey = open_problem(
            model, data, sample_weight, covariates, groups, devices, chunk_size
        )
        refuse_if_too_large(len(model.names), settings, rows.devices[0])
        if not rows.program.structure.affine:
            raise ValueError("fit_robust needs a model that is affine in its free parameters.")
        tuning = model._per_parameter("c", c)
        problem, doubts = pose(model, rows, survey, weight, geometry)
        scale = np.sqrt(problem.diagonal(problem.origin).values.clip(0))
        n = round(survey.mass**2 / hosts.add_up((given_mass(rows) ** 2).sum()))
        # Solved even when init is given, so that a singular W is not mistaken for a collapse.
        theta = solve(problem, settings).theta
        theta = theta if init is None else model.pack(init)
        with progress("Reweighting") as bar:
            for step in range(1, max_steps + 1):  # noqa: B007
                weighted, row_weights, effective = _reweighted(problem, tuning * theta)
                try:
                    previous, theta = theta, solve(weighted, settings).theta / (1 + tuning)
                except ValueError:
                    raise ValueError(f"{_collapse(effective, n)} {_REMEDY}") from None
                change = np.abs(scale * (theta - previous)).max() / np.abs(scale * theta).max()
                bar.update()
                if change <= _TOLERANCE:
                    break
        converged = bool(change <= 100 * _TOLERANCE)  # rounding may stall the last digits
        if not converged:
            doubts.append(f"The reweighting did not converge in {max_steps} steps. {_REMEDY}")
        if effective < max(_COLLAPSE_SHARE * n, min(_COLLAPSE_ROWS, n / 2)):
            doubts.append(f"{_collapse(effective, n)} {_REMEDY}")
        return report(
            problem,
            Solution(theta, "direct", converged, step),
            _covariance(weighted, theta, tuning, scale),
            doubts,
            [f"The row weights leave an effective {effective:.1f} of {n} rows."],
            method="fit_robust",
            row_weights=row_weights,
        )


def _reweighted(problem: Problem, tilt: np.ndarray) -> tuple[Problem, np.ndarray, float]:
    """The problem under the rows' weights, those weights, and the effective number of rows."""
    rows, step = problem.rows, problem.program.form.layout.push(tilt)
    chunks = rows.each(
        _log_weights, problem.program.light_cost, problem.model._arrays(problem.origin), step
    )
    given = given_mass(rows)
    logs = np.where(given > 0, np.concatenate(list(chunks)), -np.inf)
    weights = np.exp(logs - max(hosts.gather(logs.max(initial=-np.inf))))
    mass = given * weights
    total, squares = hosts.add_up((mass.sum(), (mass**2).sum()))
    return problem.weighted(mass), weights * problem.survey.mass / total, total**2 / squares


def _collapse(effective: float, n: int) -> str:
    return f"The robust weights collapsed onto a few rows: an effective {effective:.1f} of {n}."


def _covariance(
    weighted: Problem, theta: np.ndarray, c: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """The sandwich of the equation mean(weight(θ) score((1 + c) θ)) = 0."""
    refitted = (1 + c) * theta
    through_weights = weighted.mean(_scores_by_statistics, weighted.program.gram_cost, refitted)
    jacobian = weighted.matrix(weighted.origin)[0] * (1 + c) + through_weights * c
    scales = np.outer(scale, scale)
    return full_covariance(weighted, refitted, np.linalg.inv(jacobian / scales) / scales)


def _log_weights(program: Program, points: Points, arrays: Arrays, step: Arrays) -> jax.Array:
    moving, f = program.split(arrays)
    values = jax.vmap(f, (None, 0, 0))
    return jax.jvp(lambda m: values(m, points.x, points.covariates), (moving,), (list(step),))[1]


def _scores_by_statistics(program: Program, points: Points, arrays: Arrays) -> jax.Array:
    return (
        objective.scores(program, points, arrays) @ curvature.statistics(program, points, arrays).T
    )
