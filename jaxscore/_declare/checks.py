"""Checks that a declared function can be called as the library will call it."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxscore._declare.model import Form, Model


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


def takes_covariates(form: Form) -> bool:
    return _accepts(form.log_density, 3)


def check_log_density(form: Form, covariates: Any = None) -> None:
    """Trace the log-density once. `covariates` is one row's, or their shapes."""
    if not _accepts(form.log_density, 2 if covariates is None else 3):
        raise ValueError(
            "log_density cannot be called as log_density(params, point). If it takes a row's "
            "covariates as a third argument, pass covariates=."
            if covariates is None
            else "covariates were given, but log_density does not take them. Declare it as "
            "log_density(params, point, covariates)."
        )
    arrays = [
        jax.ShapeDtypeStruct(b.basis.shape, jnp.result_type(float)) for b in form.layout.blocks
    ]
    check_scalar(
        "log_density", lambda x, a, c: form.evaluate(a, x, c), form.dim, arrays, covariates
    )


def check_scalar(name: str, function: Callable[..., Any], dim: int, *rest: Any) -> None:
    """Check that `function(point, *rest)` traces, and gives one real number."""
    try:
        value = jax.eval_shape(
            function, jax.ShapeDtypeStruct((dim,), jnp.result_type(float)), *rest
        )
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            f"{name} cannot be traced by JAX ({type(error).__name__}). Write it with jax.numpy in "
            "place of numpy and math, and with jnp.where in place of `if`."
        ) from error
    except (TypeError, ValueError, IndexError, KeyError) as error:
        raise ValueError(
            f"{name} failed on a point of {dim} parts: {type(error).__name__}: {error} Check it "
            "against dim and the declared names and shapes."
        ) from error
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
