"""How the kernels of this folder are compiled."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxscore._base.jax_settings import standard_promotion
from jaxscore._base.xla_options import lightly_optimised
from jaxscore._core.engine.compiling import Target
from jaxscore._montecarlo.wide.chains import Plan


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of a `Plan` and arrays, on the plan's devices, with no product left to TF32."""
    exact = standard_promotion()(jax.default_matmul_precision("highest")(function))

    @functools.wraps(function)
    def run(plan: Plan, *arguments: Any) -> Any:
        everywhere = Target(plan.devices).everywhere
        return _jitted(exact, everywhere)(plan, *jax.device_put(arguments, everywhere))

    return run


@functools.cache
def _jitted(function: Callable[..., Any], everywhere: Any) -> Any:
    options = lightly_optimised()
    return jax.jit(function, static_argnums=0, out_shardings=everywhere, compiler_options=options)
