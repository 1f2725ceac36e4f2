"""Where each free parameter sits in the user's dict of arrays."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from numbers import Number
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.errors import BadArgument, BadModel
from jaxscore._base.messages import unknown
from jaxscore._core.declare.basis import Basis, is_traced
from jaxscore._core.declare.constraints import Constraint
from jaxscore._core.declare.modules import Dismantled, Skeleton, parameters_of

Params = dict[str, Any]


class Shape:
    """The base of the structured parameters in `jaxscore.shapes`.

    With a `constraint`, the `basis` and the `start` are those of the engine's array.
    """

    def __init__(
        self,
        basis: Basis,
        start: Any,
        constraint: Constraint | None = None,
        free: np.ndarray | None = None,
    ):
        self._basis, self._constraint = basis, constraint
        self._start = basis.read(as_array("start", start, basis.shape))
        self._free = np.ones(len(basis), bool) if free is None else free

    def __repr__(self) -> str:
        return f"{type(self).__name__}{self._block('').shape}"

    def _block(self, label: str) -> "Block":
        return Block(label, self._basis, self._free, self._constraint)


def as_array(label: str, value: Any, shape: tuple[int, ...] | None = None) -> Any:
    """`value` in float64 NumPy unless it is traced, broadcast to `shape` if that is given."""
    try:
        array = jnp.asarray(value, float) if is_traced(value) else np.asarray(value, np.float64)
    except (TypeError, ValueError) as error:
        raise BadArgument(f"{label} must be a number or an array of numbers: {error}") from None
    if shape is None:
        return array
    if array.ndim and array.shape != shape:
        raise BadModel(
            f"{label} has shape {shape}, but the value given has shape {array.shape}.",
            "give an array of that shape, or one number for every entry",
        )
    return (jnp if is_traced(array) else np).broadcast_to(array, shape)


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """One array of the declaration, and which of its coordinates are free.

    The `basis` gives the engine's array. That is the user's value, unless there is a `constraint`.
    """

    label: str
    basis: Basis
    free: np.ndarray
    constraint: Constraint | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the user's value."""
        return self.basis.shape[:-1] if self.constraint else self.basis.shape

    @property
    def is_local(self) -> bool:
        return self.constraint is not None and self.constraint.is_local

    @property
    def indices(self) -> np.ndarray:
        """The index in the value that names each free coordinate, one a row."""
        return self.moving.indices[:, : len(self.shape)]

    def value(self, array: Any) -> Any:
        """The user's value, from the engine's array."""
        return self.constraint.of(array) if self.constraint else array

    def moves(self, array: Any) -> Any:
        """Which entries of that value change with θ."""
        touched = self.moving.touched()
        return (
            self.constraint.moving(touched[..., 0], array[..., 1]) if self.constraint else touched
        )

    @functools.cached_property
    def moving(self) -> Basis:
        """The basis of the free coordinates alone."""
        return self.basis.subset(self.free)

    def name(self, index: Sequence[object]) -> str:
        return f"{self.label}[{', '.join(map(str, index))}]" if len(index) else self.label

    def coordinate_name(self, index: Sequence[object]) -> str:
        """Such as "A[0, 1]", or "log(kappa)" for a coordinate that is not itself the entry."""
        name = self.name(index)
        return f"{self.constraint.coordinate}({name})" if self.constraint else name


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
        return self.trees, tuple((b.basis.key, b.free.tobytes(), b.constraint) for b in self.blocks)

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

    def active_in(self, name: str) -> list[int]:
        """Those among the blocks of one top-level name."""
        owners = [owner for owner, tree in self.trees for _ in range(tree.num_leaves)]
        return [i for i in self.active if owners[i] == name]

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(b.coordinate_name(index) for b in self.blocks for index in b.indices.tolist())

    @functools.cached_property
    def is_local(self) -> np.ndarray:
        """Which entries of theta turn a direction or a frame away from its anchor."""
        return self._by_entry([block.is_local for block in self.blocks])

    @functools.cached_property
    def is_constrained(self) -> np.ndarray:
        """Which are coordinates of any constraint. They are logs, ratios or angles, in no units."""
        return self._by_entry([block.constraint is not None for block in self.blocks])

    def _by_entry(self, of_blocks: list[bool]) -> np.ndarray:
        return np.array(of_blocks, bool).repeat([len(block.moving) for block in self.blocks])

    def params(self, arrays: Sequence[Any]) -> Params:
        """The parameters as the user's function takes them, from the engine's arrays."""
        return self.nest([b.value(array) for b, array in zip(self.blocks, arrays, strict=True)])

    def nest(self, arrays: Sequence[Any]) -> Params:
        """One array a block, arranged as declared."""
        rest = iter(arrays)
        return {
            name: tree.unflatten([next(rest) for _ in range(tree.num_leaves)])
            for name, tree in self.trees
        }

    def traceable(self, params: Params) -> Params:
        """`params`, with the static leaves of any modules out of JAX's sight."""
        return params | {
            name: Dismantled(tree.flatten_up_to(params[name]), tree)
            for name, tree in self.trees
            if isinstance(tree, Skeleton)
        }

    def flatten(self, values: Mapping[str, Any]) -> list[Any]:
        """The value for each block, or None where its name is left out. A scalar fills a pytree."""
        known = [name for name, _ in self.trees]
        if not isinstance(values, Mapping):
            raise BadModel(f"Give parameters as a dict with keys from {known}.")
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
                raise BadArgument(f"{name} must be nested as it was declared: {tree}.") from None
        return leaves

    def push(self, step: Any) -> list[Any]:
        """The change in each active block that a change in theta makes."""
        return [self.blocks[i].moving.expand(step[self.spans[i]]) for i in self.active]

    def stepped(self, arrays: Sequence[Any], step: Any) -> list[Any]:
        """Every block's array after a change in theta."""
        changes = dict(zip(self.active, self.push(step), strict=True))
        return [array + changes[i] if i in changes else array for i, array in enumerate(arrays)]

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
    """The layout of a declaration, and each block's starting coordinates."""
    if not isinstance(params, Mapping) or not all(isinstance(name, str) for name in params):
        raise BadArgument(
            'params must be a dict from names to starting arrays or shapes, such as {"A": '
            'Symmetric(4), "b": jnp.zeros(4)}.'
        )
    trees, blocks, starts = [], [], []
    for name, declared in params.items():
        if isinstance(declared, type) and issubclass(declared, Shape):
            raise BadModel(
                f"{name} is declared with the class {declared.__name__}.",
                f"call it, as in {declared.__name__}(3)",
            )
        leaves, tree = parameters_of(declared, _is_list_of_numbers)
        trees.append((name, tree))
        for path, leaf in leaves:
            label = _label(name, path)
            if not isinstance(leaf, Shape):
                array = as_array(label, leaf)
                leaf = Shape(Basis.of_entries(array.shape, np.arange(array.size)), array)
            if not is_traced(leaf._start) and not np.isfinite(leaf._start).all():
                raise BadModel(f"The starting value of {label} is not finite.", "start from 0")
            blocks.append(leaf._block(label))
            starts.append(leaf._start)
    return Layout(tuple(trees), tuple(blocks)), tuple(starts)


def labelled_leaves(params: Mapping[str, Any]) -> dict[str, Any]:
    """The leaves of `params` under the labels of their blocks, and any static ones likewise."""
    return {
        _label(name, path): leaf
        for name, tree in params.items()
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


def map_labelled(function: Callable[[str, Any], Any], params: Mapping[str, Any]) -> Params:
    """`params`, with `function(label, leaf)` in place of each leaf, static ones included."""

    def of_leaf(name: str, path: Sequence[Any], leaf: Any) -> Any:
        return function(_label(name, path), leaf)

    return {
        name: jax.tree.map_with_path(functools.partial(of_leaf, name), tree)
        for name, tree in params.items()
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


@dataclasses.dataclass(frozen=True, eq=False)
class _Shifted(Basis):
    """The whole array has `total` added to its last entry. A `subset`, being a change, has not."""

    total: float = 0.0

    @functools.cached_property
    def key(self) -> tuple[Any, ...]:
        return self.shape, self.total

    def expand(self, coordinates: Any) -> Any:
        array = super().expand(coordinates)
        return array + self.total * np.eye(self.shape[-1], dtype=array.dtype)[-1]


class SummingTo(Shape):
    """k numbers that add up to `total`: the last is implied. They start equal."""

    def __init__(self, k: int, total: float):
        entries = np.column_stack([np.arange(k - 1), np.full(k - 1, k - 1)])
        coefficients = np.tile([1.0, -1.0], (k - 1, 1))
        super().__init__(_Shifted((k,), entries, coefficients, total=total), total / k)
