"""From a user's key to a NumPy generator."""

from numbers import Integral
from typing import Any

import jax
import numpy as np

from jaxscore._base.errors import BadArgument, Phrase


def generator(key: Any) -> np.random.Generator:
    """An int gives the two words of its JAX key, whatever the caller's settings of JAX are."""
    try:
        if isinstance(key, Integral) and not isinstance(key, bool):
            words = np.array(divmod(int(np.int64(int(key))) % 2**64, 2**32), np.uint32)
        else:
            words = np.asarray(jax.random.key_data(key))
    except (TypeError, OverflowError):
        words = np.empty((), np.uint32)
    if words.ndim != 1:
        raise BadArgument(
            Phrase(
                "{key} must be a 64-bit int or one JAX key, outside jit and vmap, not {!r}.", key
            )
        )
    return np.random.default_rng(words)
