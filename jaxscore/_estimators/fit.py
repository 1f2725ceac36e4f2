"""The main estimator."""

import functools
from collections.abc import Sequence
from typing import Any, Literal

import jax
import numpy as np

from jaxscore._declare.checks import check_model
from jaxscore._declare.model import Model
from jaxscore._declare.weight import WeightFunction
from jaxscore._engine.problem import Problem
from jaxscore._estimators import noise
from jaxscore._estimators.posing import audited, open_problem
from jaxscore._estimators.reporting import report
from jaxscore._estimators.sandwich import contrast_covariance, full_covariance, inverse_hessian
from jaxscore._estimators.solving import Settings, refuse_if_too_large, solve, wants_covariance
from jaxscore._estimators.soundness import faces_of
from jaxscore._estimators.weighting import pose
from jaxscore._results.fit import Fit
from jaxscore._support.messages import unknown


def fit(
    model: Model,
    data: Any,
    *,
    weight: WeightFunction | Literal["auto"] = "auto",
    geometry: str = "auto",
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    ridge: float = 0.0,
    solver: Any = "auto",
    stderr: bool | Literal["auto"] = "auto",
    precision: Literal["float64", "float32"] = "float64",
    max_steps: int | None = None,
    batch_size: int | None = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Fit:
    """Fit `model` by score matching: minimise `objective`, in float64, with sandwich errors.

    Args:
        model: A declared or built-in model.
        data: One row a sample. Counts, percentages or proportions, zeros allowed; rows are divided
            by their sums. Unit vectors if the model is on the sphere. It may be an array (also
            memory-mapped or sparse), a pandas or polars frame, AnnData, a biom table, or a
            re-iterable source of batches. Under `jax.distributed`, this host's rows.
        weight: A function z -> h(z)². "auto" is no weight if the boundary term vanishes without
            one, and otherwise a capped minimum with its cap chosen from the data.
        geometry: "sqrt", "simplex", "alr" or "clr". "auto" is "sqrt", or "clr" when the weight is
            "auto" too and a weight would fail, as with beta free and zeros in the data.
        sample_weight: One weight a row. Only their ratios matter, to the errors as well.
        covariates: One row a sample, passed to the log-density as its third argument.
        groups: One label a row, for cluster-robust errors.
        ridge: Adds ridge |θ|² / 2 to the objective, so that W becomes W + ridge I.
        solver: "direct" or "cg" for affine models, "lbfgs" or an optax optimiser for any.
            "auto" goes by the model, the cost and the memory.
        stderr: Whether to form the full covariance. "auto" does unless it is too large; then
            `Fit.contrast` still gives errors for chosen parameters.
        precision: "float32" takes the large products in single precision, for GPUs, and refines
            the estimate in double.
        max_steps: The limit for an iterative solver.
        batch_size: Rows a step for an optax optimiser; at most 4096 by default.
        chunk_size: Rows that a device takes at once. By default it follows the device's memory.
        devices: The devices to share the rows among; by default all of this host's.

    >>> from jaxscore import models
    >>> u = np.random.default_rng(0).dirichlet([1, 2, 3], size=5000)
    >>> (fit(models.dirichlet(3), u).params["beta"] + 1).round()
    array([1., 2., 3.])
    """
    check_model(model)
    settings = Settings(ridge, solver, stderr, max_steps, batch_size)
    if precision not in ("float64", "float32"):
        raise unknown("precision", precision, ["float64", "float32"])
    refuse_if_too_large(model._form.layout.size, settings, (devices or jax.local_devices())[0])
    with jax.enable_x64(True):
        rows, survey = open_problem(
            model, data, sample_weight, covariates, groups, devices, chunk_size
        )
        problem, doubts = pose(model, rows, survey, weight, geometry)
        if precision == "float32" and not rows.program.structure.affine:
            raise ValueError('precision="float32" serves affine models only. Leave precision out.')
        problem = problem.but(single=precision == "float32")
        solution = solve(problem, settings)
        if not rows.program.structure.affine:  # which rows matter can depend on the parameters
            fitted = model._starting_at(model._arrays(solution.theta))
            problem = problem.but(audit=audited(fitted, problem.rows, survey).audit)
        cov, remarks, deferred = None, [], None
        if solution.solver == "cg" and not solution.converged:
            remarks.append("There are no standard errors, because the solver did not converge.")
        elif wants_covariance(problem, settings):
            inverse = inverse_hessian(problem, solution, settings.ridge)
            cov = full_covariance(problem, solution.theta, inverse)
            doubts += _count_doubts(problem, solution.theta, inverse, cov)
        else:
            deferred = functools.partial(contrast_covariance, problem, solution, settings.ridge)
            if stderr == "auto":
                remarks.append(
                    f"Standard errors were skipped: the covariance of {problem.size} parameters is "
                    "too large. Fit.contrast gives them for chosen parameters."
                )
        return report(
            problem,
            solution,
            cov,
            doubts,
            remarks,
            method="fit",
            ridge=settings.ridge,
            _contrast_covariance=deferred,
        )


def _count_doubts(
    problem: Problem, theta: np.ndarray, inverse: np.ndarray, cov: np.ndarray
) -> list[str]:
    if not (problem.survey.is_counts and problem.program.geometry.has_boundary):
        return []
    bias = noise.count_bias(problem, theta, inverse, np.sqrt(cov.diagonal()))
    # Redrawn counts can hold zeros, which mean nothing to a model that has no limit at them.
    if bias <= noise.THRESHOLD or faces_of(problem.model, problem.rows).steeper_than_power.any():
        return []
    return [
        "These data are counts, and treating them as exact proportions is likely to bias the "
        "estimate by a standard error or more. fit_counts removes this multinomial bias."
    ]
