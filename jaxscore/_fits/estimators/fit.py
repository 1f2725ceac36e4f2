"""The main estimator."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import jax

from jaxscore._base.data.summary import Summary
from jaxscore._base.jax_settings import eager_call
from jaxscore._base.messages import switch
from jaxscore._base.randomness import generator
from jaxscore._core.declare.checks import check_model
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import spec_of
from jaxscore._core.declare.weight import WeightFunction
from jaxscore._core.engine.points import check_precision
from jaxscore._core.engine.rows import Rows
from jaxscore._fits.estimators.shrinking import shrunk
from jaxscore._fits.outcome import Outcome
from jaxscore._fits.reporting import report
from jaxscore._fits.result.fit import Fit
from jaxscore._matching.inference.jackknife import jackknife_errors
from jaxscore._matching.inference.sandwich import sandwich_errors
from jaxscore._matching.setup.held_out_rows import open_validation
from jaxscore._matching.setup.inputs import Inputs, open_problem
from jaxscore._matching.setup.weighting import Solved, set_up_and_solve
from jaxscore._matching.shuffling import checked_shrink
from jaxscore._matching.solvers.choice import Settings, refuse_if_too_large
from jaxscore._montecarlo.latent.observations import as_they_stand
from jaxscore._montecarlo.latent.rounds import Root


@eager_call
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
    shrink: float | Literal["auto"] = 0,
    solver: Any = "auto",
    stderr: bool | Literal["auto", "jackknife"] = "auto",
    precision: Literal["float64", "float32"] = "float64",
    max_steps: int | None = None,
    batch_size: int | None = None,
    validation: Any = None,
    starts: int | Literal["auto"] = "auto",
    key: Any = 0,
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
        weight: A function z -> h(z)², or any of `jaxscore.weights`. "auto" is a weight for each
            part, chosen from the data, or a scalar where that is safer, as with zeros. It also
            vanishes at the edge of the model's support, and at any singularity among the rows.
        geometry: "sqrt", "simplex", "alr" or "clr", for a scalar weight. Naming one makes an
            automatic weight a scalar. For a scalar that you name, "auto" is "sqrt".
        sample_weight: One weight a row. Only their ratios matter, to the errors as well.
        covariates: One row a sample, passed to the log-density as its third argument. This,
            `sample_weight` and `groups` are joined to the rows by id if both sides have ids.
        groups: One label a row, for cluster-robust errors.
        ridge: Adds ridge |θ|² / 2 to the objective, so that W becomes W + ridge I.
        shrink: Pulls any model towards independent parts, which helps when the parameters are many
            for the rows. This share of the weight goes to rows whose parts are shuffled, each on
            its own. "auto" chooses it by holding rows out. A shrunk fit has no standard errors,
            and its rows are held in memory.
        solver: "direct" or "cg" for affine models, "lbfgs" or an optax optimiser for any.
            "auto" goes by the model, the cost and the memory.
        stderr: Whether to form the full covariance. "auto" does unless it is too large; then
            `Fit.contrast` still gives errors for chosen parameters. "jackknife" leaves out each row
            or group in turn, in place of the sandwich, which is too small in a small sample. That
            takes one pass for an affine model, and a fit each time for any other.
        precision: "float32" takes the large products in single precision, for GPUs, and refines
            the estimate in double.
        max_steps: The limit for an iterative solver.
        batch_size: Rows a step for an optax optimiser; at most 4096 by default.
        validation: Other rows, which stop an optimiser where their objective is least, before a
            flexible model overfits. With `covariates`, a pair of the rows and theirs.
        starts: For a model that is not affine, how many runs to take the best of: from the
            declared values, then from random ones around them. "auto" makes further runs only if
            the first fails, and not if you give `max_steps` or an optax optimiser.
        key: An int or a JAX key, for the random starts and the shuffling.
        chunk_size: Rows that a device takes at once. By default it follows the device's memory.
        devices: The devices to share the rows among; by default all of this host's.

    >>> import numpy as np
    >>> from jaxscore import models
    >>> u = np.random.default_rng(0).dirichlet([1, 2, 3], size=5000)
    >>> (fit(models.dirichlet(3), u).params["beta"] + 1).round()
    array([1., 2., 3.])
    """
    check_model(model)
    stderr = switch("stderr", stderr, "auto", "jackknife")
    shrink, by_jackknife = checked_shrink(shrink, stderr), stderr == "jackknife"
    stderr = not shrink and (by_jackknife or stderr)
    settings = Settings(ridge, solver, stderr, max_steps, batch_size, starts, key)
    check_precision(precision)
    refuse_if_too_large(spec_of(model).layout.size, settings, (devices or jax.local_devices())[0])

    def solved(rows: Rows, summary: Summary) -> Solved:
        held_out = None if validation is None else open_validation(model, validation, rows)
        own = dataclasses.replace(settings, validation=held_out)
        return set_up_and_solve(model, rows, summary, weight, geometry, own, precision)

    inputs = Inputs(data, sample_weight, covariates, groups, chunk_size, devices)
    if shrink:
        observed = as_they_stand(model, inputs)
        table, share, errors = shrunk(model, observed, shrink, generator(key), weight, geometry)
        problem, solution, warnings = solved(table.rows, table.summary)
        root = Root(solution, errors)
        outcome = Outcome.of_observations(model, observed, root, warnings, matched=problem)
        outcome = dataclasses.replace(outcome, kind=None)
        return report(outcome, "fit", ridge=settings.ridge, shrink=share)

    problem, solution, warnings = solved(*open_problem(model, inputs))
    errors = sandwich_errors(problem, solution, settings)
    if by_jackknife:
        errors = jackknife_errors(problem, solution, settings.ridge, errors)
    outcome = Outcome.of_problem(problem, solution, errors, warnings)
    return report(outcome, "fit", ridge=settings.ridge)
