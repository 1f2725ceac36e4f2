"""The set-up of the pure functions, which may be traced, and so can check only shapes at first."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.data.dataset import Batch, check_width
from jaxscore._base.data.tables import as_table, check_real, dense
from jaxscore._base.errors import BadArgument, BadData, Kind, Message, Phrase
from jaxscore._base.jax_settings import double_precision
from jaxscore._base.messages import warn
from jaxscore._core.declare.basis import is_traced
from jaxscore._core.declare.checks import check_model, checked_spec, checked_weight, not_affine
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import spec_of
from jaxscore._core.declare.weight import ByInformation, Static
from jaxscore._core.engine.criterion import Criterion
from jaxscore._core.engine.problem import Problem
from jaxscore._core.geometry.metrics import geometry_named
from jaxscore._core.geometry.own_metrics import geometries_of
from jaxscore._matching.guards.identification import check_informative
from jaxscore._matching.guards.soundness import check_soundness
from jaxscore._matching.guards.support import check_edge
from jaxscore._matching.guards.verification import check_estimate
from jaxscore._matching.inference.sandwich import inverse_hessian
from jaxscore._matching.setup.inputs import Inputs, check_has_free, open_rows
from jaxscore._matching.setup.problems import weighted_problems
from jaxscore._matching.setup.weighting import is_auto
from jaxscore._matching.solvers.choice import Settings, solve
from jaxscore._matching.solvers.direct import factorise_problem
from jaxscore._matching.solvers.whole_array import Weights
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
            raise BadData(f"data has shape {rows.shape}.", "give one row a sample, or use jax.vmap")
        check_width(rows.shape, model.dim)
        self.batch = Batch(rows, _array(sample_weight), _array(covariates))
        for name, value, axes in [
            ("sample_weight", sample_weight, None),
            ("covariates", covariates, 1),
        ]:
            if value is not None and np.shape(value)[:axes] != (len(rows),):
                raise BadArgument(
                    f"{name} has shape {np.shape(value)}.", "give one for each row of data"
                )
        shape = None if covariates is None else self.batch.covariates.shape[1:]
        spec = checked_spec(spec_of(model), shape)
        self.criterion = Criterion(spec, geometry_named(geometry, model.on), shape)
        automatic = weight is None or is_auto(weight)
        if automatic and self.criterion.geometry.needs_weight:
            raise BadArgument(
                "The pure functions do not choose a weight.",
                "pass weight=weights.none(), weights.minimum(cap), or the `weight` of a Fit",
            )
        if automatic and model.support is not None:
            raise BadArgument(
                "The pure functions do not choose a weight, and a support needs one.",
                "pass weight=weights.inside(model), or the `weight` of a Fit",
            )
        self.weight = none() if automatic else checked_weight(weight, model.dim)
        self.geometry, (first, *self.others) = (
            geometry,
            geometries_of(self.weight, geometry, model.on),
        )
        self.criterion = dataclasses.replace(self.criterion, geometry=first)

    @property
    def arguments(self) -> tuple[Criterion, Model, Batch, Weights]:
        # Views, so that a trace in one precision does not hold the arrays: see `closures`.
        model, batch, weight = jax.tree.map(
            lambda x: x[...] if isinstance(x, np.ndarray) else x,
            (self.model, self.batch, self.weight),
        )
        first, *rest = weight.components
        others = tuple(zip(map(Static, self.others), rest, strict=True))
        return (
            self.criterion,
            model,
            batch,
            Weights(first, others, Static(isinstance(weight, ByInformation))),
        )

    @property
    def affine_arguments(self) -> tuple[Criterion, Model, Batch, Weights]:
        check_has_free(self.model)
        if not self.criterion.structure.affine:
            raise not_affine(
                self.model,
                "The model is not affine in its free parameters, so its objective is not "
                "quadratic.",
                Phrase("use {fit}, or minimise `objective` yourself"),
            )
        return self.arguments

    def checked(self, result: Any, solved_with: Any = None) -> Any:
        """`result`, after the checks of `fit` if the call was eager."""
        if is_traced(result) or not spec_of(self.model).layout.size or jax.process_count() > 1:
            return result
        with double_precision():
            rows, summary = open_rows(self.model, self.inputs)
            problems = weighted_problems(self.model, rows, summary, self.weight, self.geometry)
            if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result)):
                _explain(problems[0], solved_with)
            if solved_with is None:
                for problem in problems:
                    check_edge(problem.rows)
                return result
            for warning in _warnings(problems, float(solved_with)):
                warn(warning)
        return result


def _warnings(problems: list[Problem], ridge: float) -> list[Message]:
    warnings = [warning for problem in problems for warning in check_soundness(problem)]
    problem, solution = problems[0], solve(problems[0], Settings(ridge, "direct"))
    inverse = inverse_hessian(problem, solution, ridge)
    found = warnings + check_estimate(problem, solution.theta, inverse)
    return [message for message in found if message.kind is not Kind.REMARK]


def _explain(problem: Problem, ridge: Any) -> None:
    if ridge is not None:
        check_informative(problem)
        factorise_problem(problem, float(ridge))
    raise BadArgument(
        "The result is not finite at this precision.",
        'enable float64 with jax.config.update("jax_enable_x64", True)',
        Phrase("use {fit}, which does so itself"),
    )


def _array(value: Any) -> Any:
    if value is None or isinstance(value, jax.Array):
        return value
    return jnp.asarray(value) if is_traced(value) else dense(value)
