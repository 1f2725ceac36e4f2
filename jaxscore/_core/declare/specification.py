"""The static half of a model: its function, its domain and the layout of its parameters."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp

from jaxscore._core.declare.layout import Layout, Params
from jaxscore._core.declare.modules import identity
from jaxscore._core.declare.tracing import Snapshot, call

Domain = Literal["orthant", "simplex", "sphere"]


@dataclasses.dataclass(frozen=True, eq=False)
class Specification:
    """Everything about a model but its numbers: the key under which compiled code is cached."""

    log_density: Callable[..., Any]
    layout: Layout
    dim: int
    on: Domain
    support: Callable[..., Any] | None = None
    start: Callable[..., Any] | None = None  # no part of the key, since it is never compiled
    log_normaliser: Callable[..., Any] | None = None
    relabel: Callable[[Params], Params] | None = None  # to a fixed order; nor is this in the key
    # The functions as they were at a public call: see `checked_spec`.
    density_snapshot: Snapshot | None = None
    support_snapshot: Snapshot | None = None
    normaliser_snapshot: Snapshot | None = None

    @property
    def title(self) -> str:
        return getattr(self.log_density, "__name__", type(self.log_density).__name__).lstrip("_")

    @functools.cached_property
    def _key(self) -> tuple[Any, ...]:
        functions = map(identity, (self.log_density, self.support, self.log_normaliser))
        snapshots = self.density_snapshot, self.support_snapshot, self.normaliser_snapshot
        return *functions, *snapshots, self.layout, self.dim, self.on

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Specification) and self._key == other._key

    def __getstate__(self) -> dict[str, Any]:
        # A traced program cannot be pickled.
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return fields | {name: None for name in fields if name.endswith("_snapshot")}

    def evaluate(self, arrays: list[Any], point: Any, covariates: Any = None) -> Any:
        """The declared log-density at one point, from one array a block. It ignores `support`."""
        return self.evaluate_params(self.layout.params(arrays), point, covariates)

    def evaluate_params(self, params: Params, point: Any, covariates: Any = None) -> Any:
        """The same from the parameters as declared, for a model that is built on this one."""
        extra = () if covariates is None else (covariates,)
        params = self.layout.traceable(params)
        return call(self.log_density, self.density_snapshot, params, point, *extra)

    def log_constant(self, params: Params, covariates: Any = None) -> Any:
        """The declared log Z."""
        assert self.log_normaliser is not None
        extra = () if covariates is None else (covariates,)
        return call(
            self.log_normaliser, self.normaliser_snapshot, self.layout.traceable(params), *extra
        )

    def margins(self, point: Any) -> jax.Array:
        """The entries of `support` at one point, as a vector. All are positive inside it."""
        assert self.support is not None
        return as_vector(call(self.support, self.support_snapshot, point))


def as_vector(values: Any) -> jax.Array:
    """A number, an array or a list of them, end to end."""
    return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(values)])
