"""How the kernels of this folder are compiled."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxscore._base.jax_settings import standard_promotion
from jaxscore._base.xla_options import lightly_compiled
from jaxscore._core.engine.compiling import Target
from jaxscore._montecarlo.wide.chains import Plan


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of a `Plan` and arrays, on the plan's devices, with no product left to TF32."""
    exact = standard_promotion()(jax.default_matmul_precision("highest")(function))

    @functools.wraps(function)
    def run(plan: Plan, *arguments: Any) -> Any:
        everywhere = Target(plan.devices).everywhere
        jitted = lightly_compiled(exact, 1, out_shardings=everywhere)
        return jitted(plan, *jax.device_put(arguments, everywhere))

    return run
