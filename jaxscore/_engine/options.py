"""Options under which XLA compiles a small problem sooner, and runs it about as fast."""

import functools
from typing import Any

import jax
import numpy as np

_QUICK: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}


@functools.cache
def quick_options() -> dict[str, Any]:
    """None of them off a CPU, or if this XLA no longer knows one."""
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda x: x).lower(np.int32(0)).compile(_QUICK)
    except jax.errors.JaxRuntimeError:
        return {}
    return _QUICK
