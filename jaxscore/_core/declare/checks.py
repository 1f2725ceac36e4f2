"""Checks that a declared function can be called as the library will call it."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxscore._core.declare.model import Model
from jaxscore._core.declare.specification import Specification
from jaxscore._core.declare.tracing import Snapshot, take_snapshot
from jaxscore._core.declare.weight import Weight, as_weight


def check_model(model: object) -> None:
    if model is None:
        raise ValueError(
            "The model is None. A saved fit of your own model holds only its numbers: give the "
            "model again, with load(path, model=model)."
        )
    if not isinstance(model, Model):
        raise ValueError(
            f"The first argument must be a Model, not {type(model).__name__}. Declare one with "
            "Model(log_density, params, dim), or call a built-in such as models.ppi(p)."
        )


def takes_covariates(spec: Specification) -> bool:
    return _accepts(spec.log_density, 3)


def checked_spec(
    spec: Specification, covariate_shape: tuple[int, ...] | None = None
) -> Specification:
    """`spec`, with snapshots of its functions as they are now, unless it has them already."""
    if not _accepts(spec.log_density, 2 if covariate_shape is None else 3):
        raise ValueError(
            "log_density cannot be called as log_density(params, point). If it takes a row's "
            "covariates as a third argument, pass covariates=."
            if covariate_shape is None
            else "covariates were given, but log_density does not take them. Declare it as "
            "log_density(params, point, covariates)."
        )
    params = spec.layout.nest([_real(block.basis.shape) for block in spec.layout.blocks])
    extra = () if covariate_shape is None else (_real(covariate_shape),)
    point = _real((spec.dim,))
    if spec.density_snapshot and spec.density_snapshot.has_shapes_of(params, point, *extra):
        return checked_support(spec)
    density = _snapshot("log_density", spec.log_density, spec.dim, params, point, *extra)
    _check_scalar("log_density", density.result)
    return dataclasses.replace(checked_support(spec), density_snapshot=density)


def checked_weight(weight: object, dim: int) -> Weight:
    """A user's function as a `Weight`, with a snapshot of it as it is now."""
    weight = as_weight(weight)
    if weight.name is not None:
        return weight
    snapshot = _snapshot("weight", weight.formula, dim, _real((dim,)), *weight.arguments)
    _check_scalar("weight", snapshot.result)
    return dataclasses.replace(weight, snapshot=snapshot)


def checked_support(spec: Specification) -> Specification:
    """`spec`, with a snapshot of its support."""
    if spec.support is None or spec.support_snapshot:
        return spec
    if not _accepts(spec.support, 1):
        raise ValueError(
            "support cannot be called as support(point). It takes neither parameters nor "
            "covariates: score matching cannot estimate where a region ends."
        )
    snapshot = _snapshot("support", spec.support, spec.dim, _real((spec.dim,)))
    leaves = jax.tree.leaves(snapshot.result)
    are_real = all(jnp.issubdtype(leaf.dtype, jnp.floating) for leaf in leaves)
    if not (are_real and sum(leaf.size for leaf in leaves)):
        raise ValueError(
            "support must return real numbers that are positive inside the region and pass "
            "through 0 at its edge. Write u[0] - 0.1 in place of u[0] > 0.1."
        )
    return dataclasses.replace(spec, support_snapshot=snapshot)


def _real(shape: tuple[int, ...]) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jnp.result_type(float))


def _snapshot(name: str, function: Callable[..., Any], dim: int, *arguments: Any) -> Snapshot:
    try:
        return take_snapshot(function, *arguments)
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            f"{name} cannot be traced by JAX ({type(error).__name__}). Write it with jax.numpy in "
            "place of numpy and math, and with jnp.where in place of `if`."
        ) from error
    except NotImplementedError as error:
        raise ValueError(
            f"{name} cannot be mapped over rows and differentiated: {error}. Pass values in "
            "place of references, and update them with x.at[i].set(y)."
        ) from error
    except (TypeError, ValueError, IndexError, KeyError) as error:
        remedy = "Check it against dim and the declared names and shapes."
        if "Indexer must have integer" in str(error):
            remedy = "Parameters and covariates arrive as floats: index with x.astype(int)."
        elif "same dtypes" in str(error):
            remedy = (
                "If one of your own programs holds a NumPy constant in the other precision, use a "
                "copy inside the function: np.array(constant)."
            )
        raise ValueError(
            f"{name} failed on a point of {dim} parts: {type(error).__name__}: {error} {remedy}"
        ) from error


def _check_scalar(name: str, value: Any) -> None:
    shape = getattr(value, "shape", None)
    if shape != () or jnp.issubdtype(value.dtype, jnp.complexfloating):
        found = type(value).__name__ if shape is None else f"{value.dtype} of shape {shape}"
        raise ValueError(
            f"{name} must return a real scalar for one point, but returned {found}. "
            "Sum its terms; the library maps it over the rows."
        )


def _accepts(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # no signature to inspect: tracing will tell
        pass
    return True
