"""What the guards have found out about a declaration, kept for the next fit of it."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax

from jaxscore._core.declare.jaxprs import fingerprint
from jaxscore._core.engine.rows import Rows

Finding = TypeVar("Finding")


def found_once(search: Callable[..., Finding], rows: Rows, *inputs: Any) -> Finding:
    """`search(rows, *inputs)`, which may use the model and weight of `rows`, but not their data."""
    numbers, tree = jax.tree.flatten((rows.weight, inputs))
    slot = _slot((search, rows.criterion, rows.floor, tree, fingerprint(numbers)))
    if not slot:
        slot.append(search(rows, *inputs))
    return slot[0]


@functools.lru_cache(maxsize=256)
def _slot(key: Hashable) -> list[Any]:
    return []
