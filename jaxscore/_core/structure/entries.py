"""Where an operation puts each entry of its operands, in NumPy, while a program is being traced.

An operation that has no rule here is not known to keep entries apart, which costs time but never
accuracy.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax.extend.core import JaxprEqn

# The operands of these, after the first, say where to read.
INDEXED = ("gather", "dynamic_slice")


def moved(equation: JaxprEqn, operands: list[Any]) -> list[np.ndarray] | None:
    """The results of an operation that only moves entries, and None for any other."""
    name, shape = equation.primitive.name, equation.outvars[0].aval.shape  # type: ignore[attr-defined]
    if any(operand is None for operand in operands):
        return None
    if name == "reduce_sum" and operands[0].size == np.prod(shape):
        return [operands[0].reshape(shape)]
    result = _MOVES[name](equation.params, shape, *operands) if name in _MOVES else None
    return [np.asarray(result)] if isinstance(result, np.ndarray | np.generic) else result


def folded(equation: JaxprEqn, operands: list[Any]) -> list[np.ndarray] | None:
    """The results of an operation on constants, if it is one of those that JAX makes indices by."""
    name, result = equation.primitive.name, equation.outvars[0].aval
    if name not in _ON_INDICES or any(operand is None for operand in operands):
        return moved(equation, operands)
    if result.dtype.kind not in "bi":  # type: ignore[attr-defined]
        return None
    return [np.asarray(_ON_INDICES[name](*operands), result.dtype)]  # type: ignore[attr-defined]


def _broadcast(params: Any, shape: tuple[int, ...], x: np.ndarray) -> np.ndarray:
    lengths = dict(zip(params["broadcast_dimensions"], x.shape, strict=True))
    in_order = x.transpose(np.argsort(params["broadcast_dimensions"]).astype(int))
    return np.broadcast_to(in_order.reshape([lengths.get(i, 1) for i in range(len(shape))]), shape)


def _slice(params: Any, _: tuple[int, ...], x: np.ndarray) -> np.ndarray:
    strides = params["strides"] or [1] * x.ndim
    return x[tuple(map(slice, params["start_indices"], params["limit_indices"], strides))]


def _dynamic_slice(_: Any, shape: tuple[int, ...], x: np.ndarray, *starts: Any) -> np.ndarray:
    first = np.clip(starts, 0, np.subtract(x.shape, shape))
    return x[tuple(map(slice, first, first + shape))]


def _pad(params: Any, _: tuple[int, ...], x: np.ndarray, value: np.ndarray) -> np.ndarray | None:
    widths = np.reshape(params["padding_config"], (-1, 3))  # before, after and between
    if not x.ndim or (widths < 0).any() or widths[:, 2].any():
        return None
    return np.pad(x, widths[:, :2], constant_values=value)


def _gather(params: Any, shape: tuple[int, ...], x: np.ndarray, starts: np.ndarray) -> Any:
    numbers, place = params["dimension_numbers"], np.indices(shape, sparse=True)
    if numbers.operand_batching_dims:
        return None
    kept = [axis for axis in range(x.ndim) if axis not in numbers.collapsed_slice_dims]
    offsets = {axis: place[i] for axis, i in zip(kept, numbers.offset_dims, strict=True)}
    index = [offsets.get(axis, 0) for axis in range(x.ndim)]
    for i, axis in enumerate(numbers.start_index_map):
        start = np.expand_dims(starts[..., i], numbers.offset_dims)
        if ((start < 0) | (start > x.shape[axis] - params["slice_sizes"][axis])).any():
            return None
        index[axis] = index[axis] + start
    return np.broadcast_to(x[tuple(index)], shape)


_MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda params, _, *xs: np.concatenate(xs, params["dimension"]),
    "dynamic_slice": _dynamic_slice,
    "gather": _gather,
    "pad": _pad,
    "reshape": lambda params, shape, x: None if params["dimensions"] else x.reshape(shape),
    "rev": lambda params, _, x: np.flip(x, params["dimensions"]),
    "slice": _slice,
    "split": lambda params, _, x: np.split(x, np.cumsum(params["sizes"])[:-1], params["axis"]),
    "squeeze": lambda _, shape, x: x.reshape(shape),
    "stack": lambda params, _, *xs: np.stack(xs, params["axis"]),
    "transpose": lambda params, _, x: x.transpose(params["permutation"]),
    "unstack": lambda params, _, x: list(np.moveaxis(x, params["axis"], 0)),
}
_ON_INDICES: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "convert_element_type": np.asarray,
    "lt": np.less,
    "select_n": lambda which, *cases: np.choose(which.astype(int), cases),
}
