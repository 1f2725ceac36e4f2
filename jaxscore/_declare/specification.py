"""The static half of a model: its function, its domain and the layout of its parameters."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

from jaxscore._declare.layout import Layout
from jaxscore._declare.tracing import call_detached, unjitted

Domain = Literal["orthant", "simplex", "sphere"]


@dataclasses.dataclass(frozen=True, eq=False)
class Specification:
    """Everything about a model but its numbers: the key under which compiled code is cached."""

    log_density: Callable[..., Any]
    layout: Layout
    dim: int
    on: Domain
    version: int | None = None  # see `checked_spec`

    @property
    def title(self) -> str:
        return getattr(self.log_density, "__name__", type(self.log_density).__name__).lstrip("_")

    @property
    def _key(self) -> tuple[Any, ...]:
        return identity(self.log_density), self.layout, self.dim, self.on, self.version

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Specification) and self._key == other._key

    def evaluate(self, arrays: list[Any], point: Any, covariates: Any = None) -> Any:
        """The declared log-density at one point, from one array a block."""
        extra = () if covariates is None else (covariates,)
        return call_detached(unjitted(self.log_density), self.layout.nest(arrays), point, *extra)


def identity(function: Callable[..., Any]) -> object:
    """A hashable stand-in for a function; callable objects that hold arrays have no hash."""
    try:
        hash(function)
    except TypeError:
        return id(function)
    return function
