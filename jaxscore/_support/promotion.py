"""The library's own arithmetic broadcasts and mixes dtypes, whatever rules the caller has set."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def standard_promotion() -> Iterator[None]:
    """JAX's default promotion of ranks and dtypes, as a context or a decorator."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
