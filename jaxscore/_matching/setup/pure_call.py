"""The set-up of the pure functions, which may be traced, and so can check only shapes at first."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.data.dataset import Batch, check_width
from jaxscore._base.data.tables import as_table, check_real, dense
from jaxscore._base.jax_settings import double_precision
from jaxscore._core.declare.basis import is_traced
from jaxscore._core.declare.checks import check_model, checked_spec, checked_weight
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import spec_of
from jaxscore._core.declare.weight import Weight
from jaxscore._core.engine.criterion import Criterion
from jaxscore._core.engine.problem import Problem
from jaxscore._core.geometry.metrics import geometry_named
from jaxscore._matching.guards.identification import check_informative
from jaxscore._matching.guards.soundness import check_soundness
from jaxscore._matching.guards.support import check_edge
from jaxscore._matching.guards.verification import check_estimate
from jaxscore._matching.inference.sandwich import inverse_hessian
from jaxscore._matching.setup.inputs import Inputs, check_has_free, open_rows
from jaxscore._matching.setup.weighting import checked_problem, in_geometry, is_auto
from jaxscore._matching.solvers.direct import factorise_problem, solve_direct
from jaxscore._support.messages import warn
from jaxscore.weights import none


class PureCall:
    """The arguments that the pure functions share, checked as far as their shapes allow."""

    def __init__(
        self,
        model: Model,
        data: Any,
        weight: Any,
        geometry: str,
        sample_weight: Any,
        covariates: Any,
    ):
        check_model(model)
        self.model = model
        self.inputs = Inputs(data, sample_weight, covariates, None, None, None)
        sample_weight, covariates = self.inputs.sample_weight, self.inputs.covariates
        is_on_device = isinstance(data, jax.Array) or is_traced(data)
        rows = _array(data if is_on_device else as_table(data).values)
        check_real(rows, "data")
        if rows.ndim != 2 or not len(rows):
            raise ValueError(
                f"data has shape {rows.shape}. Give one row a sample, or use jax.vmap."
            )
        check_width(rows.shape, model.dim)
        self.batch = Batch(rows, _array(sample_weight), _array(covariates))
        for name, value, axes in [
            ("sample_weight", sample_weight, None),
            ("covariates", covariates, 1),
        ]:
            if value is not None and np.shape(value)[:axes] != (len(rows),):
                raise ValueError(
                    f"{name} has shape {np.shape(value)}. Give one for each row of data."
                )
        shape = None if covariates is None else self.batch.covariates.shape[1:]
        spec = checked_spec(spec_of(model), shape)
        self.criterion = Criterion(spec, geometry_named(geometry, model.on), shape)
        automatic = weight is None or is_auto(weight)
        if automatic and self.criterion.geometry.needs_weight:
            raise ValueError(
                "The pure functions do not choose a weight. Pass weight=weights.none(), "
                "weights.minimum(cap), or the `weight` of a Fit."
            )
        if automatic and model.support is not None:
            raise ValueError(
                "The pure functions do not choose a weight, and a support needs one. Pass "
                "weight=weights.inside(model), or the `weight` of a Fit."
            )
        self.weight = none() if automatic else checked_weight(weight, model.dim)

    @property
    def arguments(self) -> tuple[Criterion, Model, Batch, Weight]:
        # Views, so that a trace in one precision does not hold the arrays: see `closures`.
        model, batch, weight = jax.tree.map(
            lambda x: x[...] if isinstance(x, np.ndarray) else x,
            (self.model, self.batch, self.weight),
        )
        return self.criterion, model, batch, weight

    @property
    def affine_arguments(self) -> tuple[Criterion, Model, Batch, Weight]:
        check_has_free(self.model)
        if not self.criterion.structure.affine:
            raise ValueError(
                "The model is not affine in its free parameters, so its objective is not "
                "quadratic. Use fit, or minimise `objective` yourself."
            )
        return self.arguments

    def checked(self, result: Any, solved_with: Any = None) -> Any:
        """`result`, after the checks of `fit` if the call was eager."""
        if is_traced(result) or not spec_of(self.model).layout.size or jax.process_count() > 1:
            return result
        with double_precision():
            rows, summary = open_rows(self.model, self.inputs)
            rows = in_geometry(rows, self.criterion.geometry.name)
            rows = rows.but(weight=checked_weight(self.weight, self.model.dim))
            problem = checked_problem(self.model, rows, summary)
            if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result)):
                _explain(problem, solved_with)
            if solved_with is None:
                check_edge(rows)
                return result
            for warning in _warnings(problem, float(solved_with)):
                warn(warning)
        return result


def _warnings(problem: Problem, ridge: float) -> list[str]:
    warnings, solution = check_soundness(problem), solve_direct(problem, ridge)
    inverse = inverse_hessian(problem, solution, ridge)
    return warnings + check_estimate(problem, solution.theta, inverse)[0]


def _explain(problem: Problem, ridge: Any) -> None:
    if ridge is not None:
        check_informative(problem)
        factorise_problem(problem, float(ridge))
    raise ValueError(
        "The result is not finite at this precision. Enable float64 with "
        'jax.config.update("jax_enable_x64", True), or use fit, which does so itself.'
    )


def _array(value: Any) -> Any:
    if value is None or isinstance(value, jax.Array):
        return value
    return jnp.asarray(value) if is_traced(value) else dense(value)
