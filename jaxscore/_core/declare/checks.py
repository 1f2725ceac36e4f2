"""Checks that a declared function can be called as the library will call it."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.errors import BadModel, BadWeight, Phrase
from jaxscore._base.messages import listing
from jaxscore._core.declare.constraints import shape_name
from jaxscore._core.declare.layout import labelled_leaves
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.normaliser import ClosedForm
from jaxscore._core.declare.specification import Specification
from jaxscore._core.declare.tracing import Snapshot, take_snapshot
from jaxscore._core.declare.weight import Combination, Matrix, MetricWeight, Weight, as_weight


def check_model(model: object) -> None:
    if model is None:
        raise BadModel(
            "The model is None. A saved fit of your own model holds only its numbers: give the "
            "model again, with load(path, model=model)."
        )
    if not isinstance(model, Model):
        raise BadModel(
            f"The first argument must be a Model, not {type(model).__name__}.",
            "declare one with Model(log_density, params, dim), or call a built-in such as "
            "models.ppi(p)",
        )


def not_affine(model: Model, cause: str, *remedies: str) -> BadModel:
    """The refusal of a call that needs an affine model, naming any constraint to blame."""
    blocks = [block for block in model._spec.layout.blocks if len(block.moving)]
    if named := [f"{b.label} is {shape_name(b.constraint)}" for b in blocks if b.constraint]:
        cause += f" No constrained shape is affine, and {listing(named)}."
        remedies = Phrase("hold that with {model.fix}"), *remedies
    return BadModel(cause, *remedies)


def takes_covariates(spec: Specification) -> bool:
    return accepts(spec.log_density, 3)


def checked_spec(
    spec: Specification, covariate_shape: tuple[int, ...] | None = None
) -> Specification:
    """`spec`, with snapshots of its functions as they are now, unless it has them already."""
    if not accepts(spec.log_density, 2 if covariate_shape is None else 3):
        if covariate_shape is None:
            raise BadModel(
                "log_density cannot be called as log_density(params, point).",
                "if it takes a row's covariates as a third argument, pass covariates=",
            )
        raise BadModel(
            "covariates were given, but log_density does not take them.",
            "declare it as log_density(params, point, covariates)",
        )
    params = spec.layout.nest([_real(block.shape) for block in spec.layout.blocks])
    params = spec.layout.traceable(params)
    extra = () if covariate_shape is None else (_real(covariate_shape),)
    point = _real((spec.dim,))
    if spec.density_snapshot and spec.density_snapshot.has_shapes_of(params, point, *extra):
        return checked_support(spec)
    density = _snapshot("log_density", spec.log_density, spec.dim, params, point, *extra)
    _check_scalar("log_density", density.result)
    spec = _checked_normaliser(checked_support(spec), params, *extra)
    return dataclasses.replace(spec, density_snapshot=density)


def _checked_normaliser(spec: Specification, *arguments: Any) -> Specification:
    """A built-in one cannot change, so it is traced only by the calls that use it."""
    if spec.log_normaliser is None or isinstance(spec.log_normaliser, ClosedForm):
        return spec
    if not accepts(spec.log_normaliser, len(arguments)):
        wanted = ", ".join(["params", "covariates"][: len(arguments)])
        raise BadModel(
            f"log_normaliser cannot be called as log_normaliser({wanted}).",
            "give it the arguments of log_density, without the point",
        )
    snapshot = _snapshot("log_normaliser", spec.log_normaliser, spec.dim, *arguments)
    _check_scalar("log_normaliser", snapshot.result)
    return dataclasses.replace(spec, normaliser_snapshot=snapshot)


def checked_weight(weight: object, dim: int) -> Weight:
    """A user's function as a `Weight`, with a snapshot of it as it is now."""
    weight = as_weight(weight)
    if isinstance(weight, Combination):
        return weight.of(checked_weight(component, dim) for component in weight.components)
    if isinstance(weight, MetricWeight):
        shape = (dim, dim) if isinstance(weight, Matrix) else (dim,)
        function = _checked_function(weight.function, dim, shape)
        return weight.of(function, checked_weight(weight.scalar, dim))
    return _checked_function(weight, dim, ())


def _checked_function(weight: Weight, dim: int, shape: tuple[int, ...]) -> Weight:
    if weight.name is not None:
        if any(np.shape(numbers) not in ((), (dim,)) for numbers in weight.arguments):
            raise BadWeight(
                f"This weight was chosen for a table that did not have {dim} parts.",
                Phrase('use {weight="auto"}'),
            )
        return weight
    snapshot = _snapshot("weight", weight.formula, dim, _real((dim,)), *weight.arguments)
    result = snapshot.result
    if getattr(result, "shape", None) != shape or jnp.issubdtype(result.dtype, jnp.complexfloating):
        wanted = f"real numbers of shape {shape}" if shape else "a real scalar"
        raise BadWeight(
            f"weight must return {wanted} for one point, but returned {_described(result)}.",
            f"pass a function that gives {dim} numbers as weights.per_part(h)",
            f"one that gives a {dim}-by-{dim} metric as weights.matrix(D)",
            "one that gives a scalar as it is",
        )
    return dataclasses.replace(weight, snapshot=snapshot)


def checked_support(spec: Specification) -> Specification:
    """`spec`, with a snapshot of its support."""
    if spec.support is None or spec.support_snapshot:
        return spec
    if not accepts(spec.support, 1):
        raise BadModel(
            "support cannot be called as support(point). It takes neither parameters nor "
            "covariates: score matching cannot estimate where a region ends."
        )
    snapshot = _snapshot("support", spec.support, spec.dim, _real((spec.dim,)))
    leaves = jax.tree.leaves(snapshot.result)
    are_real = all(jnp.issubdtype(leaf.dtype, jnp.floating) for leaf in leaves)
    if not (are_real and sum(leaf.size for leaf in leaves)):
        raise BadModel(
            "support must return real numbers that are positive inside the region and pass "
            "through 0 at its edge.",
            "write u[0] - 0.1 in place of u[0] > 0.1",
        )
    return dataclasses.replace(spec, support_snapshot=snapshot)


def _real(shape: tuple[int, ...]) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jnp.result_type(float))


def _snapshot(name: str, function: Callable[..., Any], dim: int, *arguments: Any) -> Snapshot:
    try:
        return take_snapshot(function, *arguments)
    except jax.errors.JAXTypeError as error:
        raise BadModel(
            f"{name} cannot be traced by JAX ({type(error).__name__}).",
            "write it with jax.numpy in place of numpy and math, and with jnp.where in place of "
            "`if`",
        ) from error
    except NotImplementedError as error:
        raise BadModel(
            f"{name} cannot be mapped over rows and differentiated: {error}.",
            "pass values in place of references, and update them with x.at[i].set(y)",
        ) from error
    except (TypeError, ValueError, IndexError, KeyError) as error:
        raise BadModel(
            f"{name} failed on a point of {dim} parts: {type(error).__name__}: "
            f"{str(error).rstrip('.')}.{_declared(arguments[0])}",
            "check it against dim and the declared names and shapes",
            "index with x.astype(int), since parameters and covariates arrive as floats",
            "copy a NumPy constant of the other precision inside the function, with "
            "np.array(constant)",
        ) from error


def _declared(params: Any) -> str:
    if not isinstance(params, dict):
        return ""
    shapes = (f"{label} {np.shape(leaf)}" for label, leaf in labelled_leaves(params).items())
    return f" The parameters have the shapes {listing(shapes)}."


def _check_scalar(name: str, value: Any) -> None:
    shape = getattr(value, "shape", None)
    if shape != () or jnp.issubdtype(value.dtype, jnp.complexfloating):
        found = _described(value)
        raise BadModel(
            f"{name} must return a real scalar for one point, but returned {found}.",
            "sum its terms; the library maps it over the rows",
        )


def _described(value: Any) -> str:
    shape = getattr(value, "shape", None)
    return type(value).__name__ if shape is None else f"{value.dtype} of shape {shape}"


def accepts(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # no signature to inspect: tracing will tell
        pass
    return True
