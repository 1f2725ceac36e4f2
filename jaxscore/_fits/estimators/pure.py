"""The estimator as pure functions, which work under `jit`, `vmap` and `grad`."""

from collections.abc import Mapping
from typing import Any

import jax

from jaxscore._core.declare.layout import Params
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import complete_arrays
from jaxscore._core.declare.weight import WeightFunction
from jaxscore._matching.setup.pure_call import PureCall
from jaxscore._matching.solvers import whole_array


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

    With `weights.combine`, an affine model has the first weight's objective, with its linear term
    moved so that its minimum is the combined estimate. Any other model has mean(ψ)'S⁻¹mean(ψ) / 2.

    Zeros can make the part of a row's J that has no free parameter infinite. Such a row counts
    by its change from θ = 0 (from the starting values, if the model is not affine).

    Like `quadratic_form`, `estimate` and `covariance`, this is pure and follows JAX's precision
    setting: enable x64 for accurate results. The arguments are as in `fit`, but nothing is chosen
    automatically. Rows are checked in an eager call, and cannot be under a transformation.
    """
    call = PureCall(model, data, weight, geometry, sample_weight, covariates)
    return call.checked(whole_array.objective(*call.arguments, complete_arrays(model, params)))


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
    call = PureCall(model, data, weight, geometry, sample_weight, covariates)
    return call.checked(whole_array.quadratic_form(*call.affine_arguments))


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

    >>> import numpy as np
    >>> from jaxscore import models, weights
    >>> replicates = np.random.default_rng(0).dirichlet([2, 3, 4], size=(100, 500))
    >>> one = lambda u: estimate(models.dirichlet(3), u, weight=weights.minimum(0.2))
    >>> jax.vmap(one)(replicates)["beta"].shape
    (100, 3)
    """
    call = PureCall(model, data, weight, geometry, sample_weight, covariates)
    return call.checked(whole_array.estimate(*call.affine_arguments, ridge), solved_with=ridge)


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
    call = PureCall(model, data, weight, geometry, sample_weight, covariates)
    return call.checked(whole_array.covariance(*call.affine_arguments), solved_with=0.0)
