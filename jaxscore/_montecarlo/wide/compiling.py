"""How the kernels of this folder are compiled."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxscore._base.jax_settings import standard_promotion
from jaxscore._base.xla_options import lightly_optimised


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """With its first argument static, and products at full precision on a GPU."""
    exact = standard_promotion()(jax.default_matmul_precision("highest")(function))
    jitted = functools.cache(
        lambda: jax.jit(exact, static_argnums=0, compiler_options=lightly_optimised())
    )
    return functools.wraps(function)(lambda *arguments: jitted()(*arguments))
