"""Checks that a declared function can be called as the library will call it."""

import dataclasses
import inspect
import re
import uuid
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._declare.basis import is_traced
from jaxscore._declare.model import Model
from jaxscore._declare.specification import Specification
from jaxscore._declare.weight import Weight, as_weight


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
    """`spec`, marked with the version of its log-density as that now traces."""
    if not _accepts(spec.log_density, 2 if covariate_shape is None else 3):
        raise ValueError(
            "log_density cannot be called as log_density(params, point). If it takes a row's "
            "covariates as a third argument, pass covariates=."
            if covariate_shape is None
            else "covariates were given, but log_density does not take them. Declare it as "
            "log_density(params, point, covariates)."
        )
    arrays = [_real(block.basis.shape) for block in spec.layout.blocks]
    covariates = None if covariate_shape is None else _real(covariate_shape)
    version = _trace("log_density", spec.evaluate, spec.dim, arrays, _real((spec.dim,)), covariates)
    return dataclasses.replace(spec, version=version)


def checked_weight(weight: object, dim: int) -> Weight:
    """A user's function as a `Weight`, marked as `checked_spec` marks a log-density."""
    weight = as_weight(weight)
    if weight.name is not None:
        return weight
    version = _trace("weight", lambda w, z: w(z), dim, weight, _real((dim,)))
    return dataclasses.replace(weight, version=version)


def _real(shape: tuple[int, ...]) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jnp.result_type(float))


def _trace(name: str, function: Callable[..., Any], dim: int, *arguments: Any) -> int:
    """Check that `function` gives one real number, and hash what it computes.

    Compiled code is cached under that hash, so a global that has changed is never missed.
    """
    try:
        traced, value = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*arguments)
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            f"{name} cannot be traced by JAX ({type(error).__name__}). Write it with jax.numpy in "
            "place of numpy and math, and with jnp.where in place of `if`."
        ) from error
    except (TypeError, ValueError, IndexError, KeyError) as error:
        remedy = "Check it against dim and the declared names and shapes."
        if "Indexer must have integer" in str(error):
            remedy = "Parameters and covariates arrive as floats: index with x.astype(int)."
        raise ValueError(
            f"{name} failed on a point of {dim} parts: {type(error).__name__}: {error} {remedy}"
        ) from error
    shape = getattr(value, "shape", None)
    if shape != () or jnp.issubdtype(value.dtype, jnp.complexfloating):
        found = type(value).__name__ if shape is None else f"{value.dtype} of shape {shape}"
        raise ValueError(
            f"{name} must return a real scalar for one point, but returned {found}. "
            "Sum its terms; the library maps it over the rows."
        )
    program = re.sub(r" at 0x\w+", "", str(traced.jaxpr))
    return hash((program, *map(_content, traced.consts)))


def _content(constant: Any) -> object:
    if is_traced(constant):
        return uuid.uuid4()  # it belongs to one outer trace, so nothing may be reused
    is_key = jnp.issubdtype(constant.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes()


def _accepts(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # no signature to inspect: tracing will tell
        pass
    return True
