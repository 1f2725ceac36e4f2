"""A weight function as a pytree, so that its numbers can change without compiling again."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxscore._declare.basis import is_traced
from jaxscore._declare.specification import identity
from jaxscore._declare.tracing import call_detached, unjitted

WeightFunction = Callable[[jax.Array], Any]


@dataclasses.dataclass(frozen=True, eq=False)
class _Static:
    function: Callable[..., Any]

    def __hash__(self) -> int:
        return hash(identity(self.function))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Static) and identity(self.function) == identity(other.function)


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, repr=False)
class Weight:
    """The function `z -> formula(z, *arguments)`. Built-in weights have a `name`."""

    formula: Callable[..., Any]
    arguments: tuple[Any, ...] = ()
    name: str | None = None
    version: int | None = None  # see `checked_weight`

    def __call__(self, z: jax.Array) -> jax.Array:
        z = jnp.asarray(z)
        if self.name is None:
            value = call_detached(unjitted(self.formula), z, *self.arguments)
        else:
            value = self.formula(z, *self.arguments)
        return jnp.asarray(value, jnp.result_type(z, float))

    @property
    def cap(self) -> float | None:
        """The cap of a built-in weight, if it has one."""
        if self.name and self.arguments and self.arguments[0] != float("inf"):
            return float(self.arguments[0])
        return None

    def __repr__(self) -> str:
        if self.name is None:
            function = self.arguments[0].func if self.formula is _partial else self.formula
            return getattr(function, "__name__", type(function).__name__)
        capped = not is_traced(self) and self.cap is not None
        return f"{self.name}(cap={self.cap:.6g})" if capped else f"{self.name}()"

    def tree_flatten(self) -> tuple[Any, Any]:
        return self.arguments, (_Static(self.formula), self.name, self.version)

    @classmethod
    def tree_unflatten(cls, static: Any, arguments: Any) -> "Weight":
        return cls(static[0].function, tuple(arguments), *static[1:])


def as_weight(weight: object) -> Weight:
    """Wrap a user's function. The arguments of a `jax.tree_util.Partial` stay traceable."""
    if isinstance(weight, Weight):
        return weight
    if not callable(weight):
        raise ValueError(
            f"weight must be a function of z, such as weights.minimum(cap=0.01), not {weight!r}."
        )
    if getattr(weight, "__module__", None) == "jaxscore.weights":
        raise ValueError(f"Call the weight to make it: weights.{Weight(weight)!r}().")
    if isinstance(weight, jax.tree_util.Partial):
        return Weight(_partial, (weight,))
    return Weight(weight)


def _partial(z: jax.Array, function: WeightFunction) -> Any:
    return function(z)
