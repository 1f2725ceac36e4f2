"""Calling a user's function in float64 without disturbing their own float32 work, or the reverse.

JAX 0.10 remembers the precision in which it converted a NumPy array for as long as a traced
program holds that array, and then fails on it in the other precision. So our programs hold only
copies of the arrays that a user's function closes over.
"""

import gc
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

_GENUINE: set[int] = set()  # suspects that the user really wrote in the other precision


def call_detached(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, through a trace whose NumPy constants are copies."""

    def trace() -> tuple[ClosedJaxpr, Any]:
        return jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*arguments)

    try:
        traced, shape = trace()
        stale = bool(_suspects(traced) - _GENUINE)
    except TypeError as error:
        if "same dtypes" not in str(error):
            raise
        stale = True
    if stale:  # a program of the user's holds the array; it will compile again when next called
        traced = None  # type: ignore[assignment]
        jax.clear_caches()
        gc.collect()
        traced, shape = trace()
        _GENUINE.update(_suspects(traced))
    copies = [c if isinstance(c, jax.Array) else np.array(c) for c in traced.consts]
    results = jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, copies))(*jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shape), results)


def unjitted(function: Callable[..., Any]) -> Callable[..., Any]:
    """A jitted function would keep its own trace, and so the original arrays."""
    return function.__wrapped__ if isinstance(function, jax.stages.Wrapped) else function  # type: ignore[attr-defined]


def _suspects(traced: ClosedJaxpr) -> set[int]:
    """Hashes of the NumPy constants that are not in the precision now in force."""
    other = np.float32 if jnp.result_type(float) == np.float64 else np.float64
    if any(aval.dtype == other for aval in traced.in_avals):
        return set()
    host = [np.asarray(c) for c in traced.consts if not isinstance(c, jax.Array)]
    return {hash(c.tobytes()) for c in host if c.dtype == other}
