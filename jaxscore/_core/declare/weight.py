"""Weights as pytrees, so that their numbers can change without compiling again.

A `Weight` is a scalar. A `MetricWeight` is a scalar times a metric of its own, and a `Combination`
has several of either.
"""

import dataclasses
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp

from jaxscore._base.errors import BadArgument, BadModel, BadWeight
from jaxscore._core.declare.basis import is_traced
from jaxscore._core.declare.jaxprs import is_elementwise
from jaxscore._core.declare.specification import identity
from jaxscore._core.declare.tracing import Snapshot, call

WeightFunction = Callable[[jax.Array], Any]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class Static:
    """A function, or a geometry, as a pytree with no leaves."""

    function: Any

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

    __array_ufunc__ = None  # so that a NumPy number leaves the product to `__rmul__`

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
        if (
            self.name
            and [jnp.ndim(number) for number in self.arguments] == [0]
            and self.name != "constant"
            and self.arguments[0] != float("inf")
        ):
            return float(self.arguments[0])
        return None

    @property
    def components(self) -> tuple["Weight", ...]:
        """The weights that each give a set of equations."""
        return (self,)

    @property
    def scalar(self) -> "Weight":
        return self

    @property
    def is_built_in(self) -> bool:
        return self.name is not None

    @property
    def is_product(self) -> bool:
        """Whether its arguments are two weights, multiplied."""
        return self.formula is _times

    def with_scalar(self, change: Callable[["Weight"], "Weight"]) -> "Weight":
        """The same, with `change` made to its scalar factor."""
        return change(self)

    def __mul__(self, other: Any) -> "Weight":
        return multiply(self, _as_factor(other))

    def __rmul__(self, other: Any) -> "Weight":
        return multiply(_as_factor(other), self)

    def __repr__(self) -> str:
        if self.is_product:
            return " * ".join(map(repr, self.arguments))
        if self.name == "constant":
            return "constant" if is_traced(self) else f"{self.arguments[0]:g}"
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


def _one(z: jax.Array) -> jax.Array:
    return jnp.ones((), z.dtype)


ONE = Weight(_one, (), "none")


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


@jax.tree_util.register_pytree_node_class
class MetricWeight(Weight):
    """The arguments are the `function` that gives the metric at a point, and a scalar weight."""

    kind: str  # the name of its geometry

    @classmethod
    def of(cls, function: Weight, scalar: Weight = ONE) -> "MetricWeight":
        return cls(_scaled, (function, scalar))

    @property
    def function(self) -> Weight:
        return self.arguments[0]

    @property
    def scalar(self) -> Weight:
        return self.arguments[1]

    @property
    def is_built_in(self) -> bool:
        return self.function.is_built_in and self.scalar.is_built_in

    @property
    def is_elementwise(self) -> bool:
        """Whether each entry surely depends on its own part alone."""
        snapshot = self.function.snapshot
        return self.function.is_built_in or bool(
            snapshot and is_elementwise(snapshot.program.jaxpr)
        )

    def with_scalar(self, change: Callable[[Weight], Weight]) -> Weight:
        return self.of(self.function, change(self.scalar))

    def __repr__(self) -> str:
        own = f"{self.kind}({self.function.name or repr(self.function)})"
        return own if self.scalar.name == "none" else f"{own} * {self.scalar!r}"


@jax.tree_util.register_pytree_node_class
class PerPart(MetricWeight):
    kind = "per_part"


@jax.tree_util.register_pytree_node_class
class Matrix(MetricWeight):
    kind = "matrix"


@jax.tree_util.register_pytree_node_class
class Combination(Weight):
    """The arguments are the components."""

    @classmethod
    def of(cls, components: Iterable[Weight]) -> "Combination":
        return cls(_no_single_value, tuple(components))

    @property
    def components(self) -> tuple[Weight, ...]:
        return self.arguments

    @property
    def is_built_in(self) -> bool:
        return all(component.is_built_in for component in self.components)

    def with_scalar(self, change: Callable[[Weight], Weight]) -> Weight:
        return self.of(component.with_scalar(change) for component in self.components)

    def __repr__(self) -> str:
        return f"combine({', '.join(map(repr, self.components))})"


@jax.tree_util.register_pytree_node_class
class ByInformation(Combination):
    """A combination whose Jacobian is estimated as `engine.combining` explains."""


def multiply(a: Weight, b: Weight) -> Weight:
    """Point by point, and part by part. A combination has each of its weights multiplied."""
    if isinstance(a, Combination):
        return a.of(one for own in a.components for one in multiply(own, b).components)
    if isinstance(b, Combination):
        return b.of(multiply(a, own) for own in b.components)
    if not isinstance(b, MetricWeight):
        return a.with_scalar(lambda scalar: _product(scalar, b))
    if not isinstance(a, MetricWeight):
        return b.with_scalar(lambda scalar: _product(a, scalar))
    if isinstance(a, Matrix) or isinstance(b, Matrix):
        raise BadWeight(
            "A matrix weight can be multiplied only by a scalar one, since a product of metrics "
            "need not be a metric.",
            "write the product that you mean in one function, for weights.matrix",
        )
    return PerPart.of(_product(a.function, b.function), _product(a.scalar, b.scalar))


def as_weight(weight: object) -> Weight:
    """Wrap a user's function. The arguments of a `jax.tree_util.Partial` stay traceable."""
    if isinstance(weight, Weight):
        return weight
    if isinstance(weight, tuple) and hasattr(weight, "weight"):  # what `tune_weight` returns
        return as_weight(weight.weight)
    if not callable(weight):
        raise BadArgument(
            f"weight must be a function of z, such as weights.minimum(cap=0.01), not {weight!r}."
        )
    module, name = (getattr(weight, key, None) for key in ("__module__", "__name__"))
    if module == "jaxscore.weights" and name != "<lambda>":
        raise BadModel(f"Call the weight to make it: weights.{Weight(weight)!r}().")
    if isinstance(weight, jax.tree_util.Partial):
        return Weight(_partial, (weight,))
    return Weight(weight)


def _partial(z: jax.Array, function: WeightFunction) -> Any:
    return function(z)


def _as_factor(factor: Any) -> Weight:
    if not isinstance(factor, Real):
        return as_weight(factor)
    if not 0 < float(factor) < float("inf"):
        raise BadWeight(f"A weight can be multiplied only by a positive number, not {factor}.")
    return Weight(_constant, (float(factor),), "constant")


def _product(a: Weight, b: Weight) -> Weight:
    if "none" in (a.name, b.name):
        return b if a.name == "none" else a
    return Weight(_times, (a, b))


def _times(point: jax.Array, a: Weight, b: Weight) -> jax.Array:
    return a(point) * b(point)


def _constant(z: jax.Array, value: Any) -> Any:
    return value


def _scaled(u: jax.Array, function: Weight, scalar: Weight) -> jax.Array:
    """A metric weight at a composition. The engine takes its two factors one by one."""
    return function(u) * scalar(jnp.sqrt(jnp.abs(u)))


def _no_single_value(point: jax.Array, *components: Weight) -> jax.Array:
    raise BadWeight("A combination of weights has no single value.", "call each of its components")
