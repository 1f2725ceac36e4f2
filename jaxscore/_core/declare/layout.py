"""Where each free parameter sits in the user's dict of arrays."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._core.declare.basis import Basis, is_traced
from jaxscore._support.messages import unknown

Params = dict[str, Any]


class Shape:
    """The base of the structured parameters in `jaxscore.shapes`."""

    def __init__(self, basis: Basis, start: Any):
        self._basis = basis
        self._start = basis.read(as_array("start", start, basis.shape))

    def __repr__(self) -> str:
        return f"{type(self).__name__}{self._basis.shape}"


def as_array(label: str, value: Any, shape: tuple[int, ...] | None = None) -> Any:
    """`value` in float64 NumPy unless it is traced, broadcast to `shape` if that is given."""
    try:
        array = jnp.asarray(value, float) if is_traced(value) else np.asarray(value, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label} must be a number or an array of numbers: {error}") from None
    if shape is None:
        return array
    if array.ndim and array.shape != shape:
        raise ValueError(
            f"{label} has shape {shape}, but the value given has shape {array.shape}. "
            "Give an array of that shape, or one number for every entry."
        )
    return (jnp if is_traced(array) else np).broadcast_to(array, shape)


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """One array of the declaration, and which of its coordinates are free."""

    label: str
    basis: Basis
    free: np.ndarray

    @functools.cached_property
    def moving(self) -> Basis:
        """The basis of the free coordinates alone."""
        return self.basis.subset(self.free)

    def name(self, index: Sequence[object]) -> str:
        return f"{self.label}[{', '.join(map(str, index))}]" if len(index) else self.label


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """The static half of a declaration. Equal layouts share compiled code.

    `trees` gives each top-level name its pytree, whose leaves are consecutive `blocks`.
    The vector theta lists the free coordinates of the blocks in order.
    """

    trees: tuple[tuple[str, Any], ...]
    blocks: tuple[Block, ...]

    @functools.cached_property
    def _key(self) -> tuple[Any, ...]:
        return self.trees, tuple((b.basis.key, b.free.tobytes()) for b in self.blocks)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and self._key == other._key

    @functools.cached_property
    def spans(self) -> tuple[slice, ...]:
        """Each block's stretch of theta."""
        ends = np.cumsum([0, *(len(block.moving) for block in self.blocks)]).tolist()
        return tuple(map(slice, ends, ends[1:]))

    @property
    def size(self) -> int:
        return self.spans[-1].stop if self.blocks else 0

    @functools.cached_property
    def active(self) -> tuple[int, ...]:
        """The positions of the blocks that have a free coordinate."""
        return tuple(i for i, block in enumerate(self.blocks) if len(block.moving))

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(b.name(index) for b in self.blocks for index in b.moving.indices.tolist())

    def nest(self, arrays: Sequence[Any]) -> Params:
        """One array a block, arranged as declared."""
        rest = iter(arrays)
        return {
            name: tree.unflatten([next(rest) for _ in range(tree.num_leaves)])
            for name, tree in self.trees
        }

    def flatten(self, values: Mapping[str, Any]) -> list[Any]:
        """The value for each block, or None where its name is left out. A scalar fills a pytree."""
        known = [name for name, _ in self.trees]
        if not isinstance(values, Mapping):
            raise ValueError(f"Give parameters as a dict with keys from {known}.")
        for name in values:
            if name not in known:
                raise unknown("parameter", name, known)
        leaves = []
        for name, tree in self.trees:
            value = values.get(name)
            if value is None or isinstance(value, Number):
                leaves += [value] * tree.num_leaves
                continue
            try:
                leaves += tree.flatten_up_to(value)
            except (TypeError, ValueError):
                raise ValueError(f"{name} must be nested as it was declared: {tree}.") from None
        return leaves

    def push(self, step: Any) -> list[Any]:
        """The change in each active block that a change in theta makes."""
        return [self.blocks[i].moving.expand(step[self.spans[i]]) for i in self.active]

    def pull(self, gradients: Sequence[jax.Array], chosen: np.ndarray | None = None) -> jax.Array:
        """Gradients in the active blocks as a gradient in theta, or in its `chosen` entries."""
        chosen = np.ones(self.size, bool) if chosen is None else chosen
        return jnp.concatenate(
            [
                self.blocks[i].moving.subset(chosen[self.spans[i]]).pull(gradient)
                for i, gradient in zip(self.active, gradients, strict=True)
                if chosen[self.spans[i]].any()
            ]
        )


def read_declaration(params: Mapping[str, Any]) -> tuple[Layout, tuple[Any, ...]]:
    """The layout of a declaration, all of it free, and each block's starting coordinates."""
    if not isinstance(params, Mapping) or not all(isinstance(name, str) for name in params):
        raise ValueError(
            "params must be a dict from names to starting arrays or shapes, such as "
            '{"A": Symmetric(4), "b": jnp.zeros(4)}.'
        )
    trees, blocks, starts = [], [], []
    for name, declared in params.items():
        leaves, tree = jax.tree.flatten_with_path(declared, is_leaf=_is_list_of_numbers)
        trees.append((name, tree))
        for path, leaf in leaves:
            label = _label(name, path)
            if not isinstance(leaf, Shape):
                array = as_array(label, leaf)
                leaf = Shape(Basis.of_entries(array.shape, np.arange(array.size)), array)
            if not is_traced(leaf._start) and not np.isfinite(leaf._start).all():
                raise ValueError(f"The starting value of {label} is not finite. Start from 0.")
            blocks.append(Block(label, leaf._basis, np.ones(len(leaf._basis), bool)))
            starts.append(leaf._start)
    return Layout(tuple(trees), tuple(blocks)), tuple(starts)


def labelled_leaves(params: Mapping[str, Any]) -> dict[str, Any]:
    """The arrays of `params` under the labels of their blocks."""
    return {
        _label(name, path): leaf
        for name, tree in params.items()
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


def _label(name: str, path: Sequence[Any]) -> str:
    return ".".join([name, *(jax.tree_util.keystr((key,), simple=True) for key in path)])


def _is_list_of_numbers(value: Any) -> bool:
    return (
        isinstance(value, list | tuple)
        and not hasattr(value, "_fields")
        and len(value) > 0
        and all(isinstance(item, Number) or _is_list_of_numbers(item) for item in value)
    )
