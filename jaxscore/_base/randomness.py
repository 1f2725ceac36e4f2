"""From a user's key to a NumPy generator."""

from numbers import Integral
from typing import Any

import jax
import numpy as np


def generator(key: Any) -> np.random.Generator:
    try:
        is_seed = isinstance(key, Integral) and not isinstance(key, bool)
        words = np.asarray(jax.random.key_data(jax.random.key(int(key)) if is_seed else key))
    except (TypeError, OverflowError):
        words = np.empty(())
    if words.ndim != 1:
        raise ValueError(
            f"key must be a 64-bit int or one JAX key, outside jit and vmap, not {key!r}."
        )
    return np.random.default_rng(words)
