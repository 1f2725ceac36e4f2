"""Options for XLA on a CPU. They change how long work takes, and at most its last digits."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

# Kernels sum over a few parts and many rows. XLA's own loops do that faster than the library that
# it would call, which is kept for matrix products, and its older emitters compile sooner.
_ALWAYS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_use_fusion_emitters": False,
}
# Code that is not optimised compiles three times as soon, and runs half as fast.
_UNOPTIMISED: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_llvm_disable_expensive_passes": True,
}


@functools.cache
def compiler_options(is_small: bool) -> dict[str, Any]:
    """Those that this XLA knows. Work `is_small` if compiling it takes longer than doing it."""
    if jax.default_backend() != "cpu":
        return {}
    options = _ALWAYS | _UNOPTIMISED if is_small else _ALWAYS
    trial = jax.jit(lambda x: x).lower(np.int32(0))
    while options:
        try:
            trial.compile(options)
            break
        except jax.errors.JaxRuntimeError as error:
            others = {name: value for name, value in options.items() if name not in str(error)}
            options = others if others != options else {}
    return options


def lightly_optimised() -> dict[str, Any]:
    """For long chains of exp and log, which then compile in half the time and run as fast."""
    options, level = compiler_options(True), "xla_backend_optimization_level"
    return options | {level: 1} if level in options else options


@functools.cache
def lightly_compiled(function: Callable[..., Any], static: int, **options: Any) -> Any:
    """`jit` with those options, and with so many static arguments first."""
    quick = lightly_optimised()
    return jax.jit(function, static_argnums=range(static), compiler_options=quick, **options)
