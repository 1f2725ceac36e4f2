"""The estimator as pure functions, which work under `jit`, `vmap` and `grad`."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._data.dataset import Batch, check_width
from jaxscore._data.tables import as_table, dense
from jaxscore._declare.basis import is_traced
from jaxscore._declare.checks import check_model, checked_form, checked_weight
from jaxscore._declare.layout import Params
from jaxscore._declare.model import Model
from jaxscore._declare.weight import Weight, WeightFunction
from jaxscore._engine import curvature
from jaxscore._engine import objective as kernels
from jaxscore._engine.gram import join_tiles, with_gram
from jaxscore._engine.points import FLOORS
from jaxscore._engine.problem import Problem
from jaxscore._engine.program import Program
from jaxscore._engine.traced import traced_total
from jaxscore._estimators.posing import audited, check_has_free, check_informative, open_rows
from jaxscore._estimators.soundness import check_soundness
from jaxscore._estimators.weighting import in_geometry, is_auto
from jaxscore._geometry.metrics import geometry_named
from jaxscore._solvers.direct import factorise_problem
from jaxscore._solvers.traced import traced_solve
from jaxscore._support.messages import warn
from jaxscore.weights import none


def objective(
    model: Model,
    params: Mapping[str, Any],
    data: Any,
    *,
    weight: WeightFunction | None = None,
    geometry: str = "sqrt",
    sample_weight: Any = None,
    covariates: Any = None,
) -> jax.Array:
    """The score matching objective at `params`. Held entries may be left out of them.

    With l the log-density, w the weight and P = I - zz', under the default geometry

        J = mean( w |P∇l|² / 2 + w Δl + (∇w)'P∇l ).

    Zeros can make the part of a row's J that has no free parameter infinite. Such a row counts
    by its change from θ = 0 (from the starting values, if the model is not affine).

    Like `quadratic_form`, `estimate` and `covariance`, this is pure and follows JAX's precision
    setting: enable x64 for accurate results. The arguments are as in `fit`, but nothing is chosen
    automatically. Rows are checked in an eager call, and cannot be under a transformation.
    """
    call = _Call(model, data, weight, geometry, sample_weight, covariates)
    return call.checked(_objective(*call.arguments, model._complete(params)))


def quadratic_form(
    model: Model,
    data: Any,
    *,
    weight: WeightFunction | None = None,
    geometry: str = "sqrt",
    sample_weight: Any = None,
    covariates: Any = None,
) -> tuple[jax.Array, jax.Array]:
    """(W, d) such that the objective of an affine model is θ'Wθ / 2 - θ'd + constant.

    θ is in the order of `model.names`. Pure: see `objective`.
    """
    call = _Call(model, data, weight, geometry, sample_weight, covariates)
    return call.checked(_quadratic_form(*call.affine_arguments))


def estimate(
    model: Model,
    data: Any,
    *,
    weight: WeightFunction | None = None,
    geometry: str = "sqrt",
    sample_weight: Any = None,
    covariates: Any = None,
    ridge: Any = 0.0,
) -> Params:
    """The parameters of an affine model that minimise the objective, shaped as declared.

    Pure: see `objective`. Under a transformation, a singular W gives NaN in place of an error.

    >>> from jaxscore import models, weights
    >>> replicates = np.random.default_rng(0).dirichlet([2, 3, 4], size=(100, 500))
    >>> one = lambda u: estimate(models.dirichlet(3), u, weight=weights.minimum(0.2))
    >>> jax.vmap(one)(replicates)["beta"].shape
    (100, 3)
    """
    call = _Call(model, data, weight, geometry, sample_weight, covariates)
    return call.checked(_estimate(*call.affine_arguments, ridge), solved_with=ridge)


def covariance(
    model: Model,
    data: Any,
    *,
    weight: WeightFunction | None = None,
    geometry: str = "sqrt",
    sample_weight: Any = None,
    covariates: Any = None,
) -> jax.Array:
    """The sandwich covariance W⁻¹ Σ W⁻¹ / n of `estimate`, in the order of `model.names`.

    Σ is the mean outer product of the rows' gradients of the objective. Pure: see `estimate`.
    """
    call = _Call(model, data, weight, geometry, sample_weight, covariates)
    return call.checked(_covariance(*call.affine_arguments), solved_with=0.0)


class _Call:
    """The arguments that the pure functions share, checked as far as their shapes allow."""

    def __init__(
        self, model: Model, data: Any, weight: Any, geometry: str, mass: Any, covariates: Any
    ):
        check_model(model)
        self.model, self.given = model, (data, mass, covariates)
        rows = _array(data if is_traced(data) else as_table(data).values)
        if rows.ndim != 2 or not len(rows):
            raise ValueError(
                f"data has shape {rows.shape}. Give one row a sample, or use jax.vmap."
            )
        check_width(rows.shape, model.dim)
        self.batch = Batch(rows, _array(mass), _array(covariates))
        for name, value, axes in [("sample_weight", mass, None), ("covariates", covariates, 1)]:
            if value is not None and np.shape(value)[:axes] != (len(rows),):
                raise ValueError(
                    f"{name} has shape {np.shape(value)}. Give one for each row of data."
                )
        shape = None if covariates is None else self.batch.covariates.shape[1:]
        form = checked_form(model._form, shape)
        self.program = Program(form, geometry_named(geometry, model.on), shape)
        automatic = weight is None or is_auto(weight)
        if automatic and self.program.geometry.needs_weight:
            raise ValueError(
                "The pure functions do not choose a weight. Pass weight=weights.none(), "
                "weights.minimum(cap), or the `weight` of a Fit."
            )
        self.weight = none() if automatic else checked_weight(weight, model.dim)

    @property
    def arguments(self) -> tuple[Program, Model, Batch, Weight]:
        # Views, so that a trace in one precision does not hold the arrays: see `call_detached`.
        model, batch, weight = jax.tree.map(
            lambda x: x[...] if isinstance(x, np.ndarray) else x,
            (self.model, self.batch, self.weight),
        )
        return self.program, model, batch, weight

    @property
    def affine_arguments(self) -> tuple[Program, Model, Batch, Weight]:
        check_has_free(self.model)
        if not self.program.structure.affine:
            raise ValueError(
                "The model is not affine in its free parameters, so its objective is not "
                "quadratic. Use fit, or minimise `objective` yourself."
            )
        return self.arguments

    def checked(self, result: Any, solved_with: Any = None) -> Any:
        """`result`, after the checks of `fit` if the call was eager."""
        if is_traced(result) or not self.model._form.layout.size or jax.process_count() > 1:
            return result
        data, mass, covariates = self.given
        with jax.enable_x64(True):
            rows, survey = open_rows(self.model, data, mass, covariates)
            rows = in_geometry(rows, self.program.geometry.name).but(weight=self.weight)
            problem = audited(self.model, rows, survey)
            if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result)):
                _explain(problem, solved_with)
            for doubt in check_soundness(problem) if solved_with is not None else ():
                warn(doubt)
        return result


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


def _normalised(batch: Batch) -> Batch:
    batch = jax.tree.map(lambda x: jnp.asarray(x, float), batch)
    mass = jnp.ones(len(batch.rows)) if batch.mass is None else batch.mass
    return batch._replace(mass=mass / mass.sum())


def _arrays(model: Model, theta: Any) -> list[jax.Array]:
    return [jnp.asarray(array, float) for array in model._arrays(theta)]


_jit = functools.partial(jax.jit, static_argnums=0)


@_jit
def _objective(
    program: Program, model: Model, batch: Batch, weight: Weight, arrays: list[Any]
) -> jax.Array:
    batch = _normalised(batch)
    origin = _arrays(model, model._start() * (not program.structure.affine))
    arrays, floor = [jnp.asarray(a, float) for a in arrays], FLOORS[batch.rows.dtype.name]
    return traced_total(
        kernels.finite_value, program.value_cost, program, batch, weight, arrays, origin, floor
    )


@_jit
def _quadratic_form(
    program: Program, model: Model, batch: Batch, weight: Weight
) -> tuple[jax.Array, jax.Array]:
    rest = (
        program,
        _normalised(batch),
        weight,
        _arrays(model, jnp.zeros(program.form.layout.size)),
    )
    pieces = traced_total(curvature.pieces, program.gram_cost, *rest)
    W = curvature.assemble(program, pieces)
    return (W + W.T) / 2, -traced_total(kernels.gradient, program.bend_cost, *rest)


@_jit
def _estimate(program: Program, model: Model, batch: Batch, weight: Weight, ridge: Any) -> Params:
    W, d = _quadratic_form(program, model, batch, weight)
    return model.unpack(traced_solve(W + ridge * jnp.eye(len(d)), d[:, None])[:, 0])


@_jit
def _covariance(program: Program, model: Model, batch: Batch, weight: Weight) -> jax.Array:
    W, d = _quadratic_form(program, model, batch, weight)
    scale = jnp.diag(W) ** -0.5
    rest = (
        program,
        _normalised(batch),
        weight,
        _arrays(model, traced_solve(W, d[:, None])[:, 0]),
        scale,
    )
    scaled = join_tiles(traced_total(with_gram(kernels.mapped_scores), program.gram_cost, *rest)[1])
    return traced_solve(W, traced_solve(W, scaled / scale[:, None]).T / scale[:, None])
