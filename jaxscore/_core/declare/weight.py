"""A weight function as a pytree, so that its numbers can change without compiling again."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxscore._core.declare.basis import is_traced
from jaxscore._core.declare.specification import identity
from jaxscore._core.declare.tracing import Snapshot, call

WeightFunction = Callable[[jax.Array], Any]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class Static:
    """A function as a pytree with no leaves."""

    function: Callable[..., Any]

    def __hash__(self) -> int:
        return hash(identity(self.function))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Static) and identity(self.function) == identity(other.function)


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, repr=False)
class Weight:
    """The function `z -> formula(z, *arguments)`. Built-in weights have a `name`."""

    formula: Callable[..., Any]
    arguments: tuple[Any, ...] = ()
    name: str | None = None
    snapshot: Snapshot | None = dataclasses.field(default=None, compare=False)  # `checked_weight`

    def __call__(self, z: jax.Array) -> jax.Array:
        z = jnp.asarray(z)
        if self.name is None:
            value = call(self.formula, self.snapshot, z, *self.arguments)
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

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"snapshot": None}  # a traced program cannot be pickled

    def tree_flatten(self) -> tuple[Any, Any]:
        return self.arguments, (Static(self.formula), self.name, self.snapshot)

    @classmethod
    def tree_unflatten(cls, static: Any, arguments: Any) -> "Weight":
        return cls(static[0].function, tuple(arguments), *static[1:])


@jax.tree_util.register_pytree_node_class
class Product(Weight):
    """Another weight, times a factor that vanishes somewhere inside the domain.

    The arguments are that weight, the `Static` function that says where, and the factor's numbers.
    """

    @property
    def factor(self) -> Static:
        return self.arguments[1]

    def times(self, other: Weight) -> "Product":
        """The same factor, times `other`."""
        return Product(self.formula, (other, *self.arguments[1:]))

    def __repr__(self) -> str:
        title, first = self.formula.__name__.split("_")[1], self.arguments[0]
        return title if first.name == "none" else f"{first!r} * {title}"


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
