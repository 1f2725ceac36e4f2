"""A vector whose entries have a given sum."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxscore._core.declare.basis import Basis
from jaxscore._core.declare.layout import Shape


@dataclasses.dataclass(frozen=True, eq=False)
class _Shifted(Basis):
    """The whole array has `total` added to its last entry. A `subset`, being a change, has not."""

    total: float = 0.0

    @functools.cached_property
    def key(self) -> tuple[Any, ...]:
        return self.shape, self.total

    def expand(self, coordinates: Any) -> Any:
        array = super().expand(coordinates)
        return array + self.total * np.eye(self.size, dtype=array.dtype)[-1]


class SummingTo(Shape):
    """k numbers that add up to `total`: the last is implied. They start equal."""

    def __init__(self, k: int, total: float):
        entries = np.column_stack([np.arange(k - 1), np.full(k - 1, k - 1)])
        coefficients = np.tile([1.0, -1.0], (k - 1, 1))
        super().__init__(_Shifted((k,), entries, coefficients, total=total), total / k)
