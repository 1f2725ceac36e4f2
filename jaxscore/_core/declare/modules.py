"""Pytrees with leaves that are not parameters, such as the activations of a neural network."""

import dataclasses
import functools
import sys
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._core.declare.jaxprs import fingerprint

_PathsAndLeaves = list[tuple[Any, Any]]


@dataclasses.dataclass(frozen=True, eq=False)
class Skeleton:
    """Serves as the tree definition of the parameters. The `static` leaves are by position."""

    whole: Any
    static: dict[int, Any]

    @functools.cached_property
    def _key(self) -> Hashable:
        return self.whole, tuple((i, _key_of(leaf)) for i, leaf in self.static.items())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Skeleton) and self._key == other._key

    def __reduce__(self) -> Any:
        return Skeleton, (self.whole, self.static)

    def __repr__(self) -> str:
        return repr(self.whole)

    @property
    def num_leaves(self) -> int:
        return self.whole.num_leaves - len(self.static)

    def unflatten(self, arrays: Sequence[Any]) -> Any:
        rest, places = iter(arrays), range(self.whole.num_leaves)
        return self.whole.unflatten(
            [self.static[i] if i in self.static else next(rest) for i in places]
        )

    def flatten_up_to(self, tree: Any) -> list[Any]:
        return [x for i, x in enumerate(self.whole.flatten_up_to(tree)) if i not in self.static]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Dismantled:
    """A module in a form that JAX can trace: its only leaves are the parameters."""

    arrays: list[Any]
    skeleton: Skeleton = dataclasses.field(metadata={"static": True})


def has_modules(tree: Any) -> bool:
    return any(map(_is_dismantled, jax.tree.leaves(tree, is_leaf=_is_dismantled)))


def assembled(tree: Any) -> Any:
    """`tree`, with each of its modules whole again."""

    def whole(node: Any) -> Any:
        return node.skeleton.unflatten(node.arrays) if _is_dismantled(node) else node

    return jax.tree.map(whole, tree, is_leaf=_is_dismantled)


def parameters_of(declared: Any, is_leaf: Callable[[Any], bool]) -> tuple[_PathsAndLeaves, Any]:
    """The leaves to estimate, with their paths, and what puts them back in their places.

    Functions are never estimated. In a module, which is a pytree that can be called, neither are
    flags, counts, keys and the state of flax. A module that has any of those is taken as equinox
    takes it: its Python floats are settings too.
    """
    leaves, tree = jax.tree.flatten_with_path(declared, is_leaf=is_leaf)
    nodes = jax.tree.leaves(declared, is_leaf=lambda node: callable(node) or is_leaf(node))
    is_static = [flag for node in nodes for flag in _static_leaves(node, is_leaf)]
    if not any(is_static):
        return leaves, tree
    static = {i: leaf for i, (_, leaf) in enumerate(leaves) if is_static[i]}
    return [pair for i, pair in enumerate(leaves) if i not in static], Skeleton(tree, static)


def _static_leaves(node: Any, is_leaf: Callable[[Any], bool]) -> list[bool]:
    if not callable(node):
        return [False]
    flags, leaves = [], jax.tree.leaves(node, is_leaf=is_leaf)
    for part in jax.tree.leaves(node, is_leaf=lambda x: _is_flax_state(x) or is_leaf(x)):
        inner = jax.tree.leaves(part, is_leaf=is_leaf)
        flags += [_is_flax_state(part) or not _is_real(leaf) for leaf in inner]
    if not any(flags):
        return flags
    return [flag or type(leaf) is float for flag, leaf in zip(flags, leaves, strict=True)]


def _is_real(leaf: Any) -> bool:
    if isinstance(leaf, list | tuple):
        return any(map(_is_real, leaf))
    if hasattr(leaf, "dtype") and not isinstance(leaf, type):
        return jnp.issubdtype(leaf.dtype, jnp.inexact)
    return isinstance(leaf, float) or hasattr(leaf, "_basis")  # a shape


def _is_flax_state(node: Any) -> bool:
    """Such as the running means of a batch normalisation."""
    nnx = sys.modules.get("flax.nnx")
    return nnx is not None and isinstance(node, nnx.Variable) and not isinstance(node, nnx.Param)


def _is_dismantled(node: Any) -> bool:
    return isinstance(node, Dismantled)


def _key_of(leaf: Any) -> Hashable:
    if isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        leaf = jax.random.key_data(leaf)
    if isinstance(leaf, jax.Array | np.ndarray):
        return fingerprint(np.asarray(leaf))
    return type(leaf), identity(leaf)


def identity(function: Callable[..., Any] | None) -> object:
    """A hashable stand-in for a function; callable objects that hold arrays have no hash."""
    try:
        hash(function)
    except TypeError:
        return id(function)
    return function
