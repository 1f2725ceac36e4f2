"""Running a traced program again, in a form that the engine can keep, batch and differentiate.

Constants are copied, the user's jitted helpers are inlined, mutable references become values,
and a reverse-mode rule gains the forward mode that second derivatives need.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn

from jaxscore._core.declare.jaxprs import bind, called, calls_user_code, interpret

_INLINED = ("jit", "closed_call", "checkpoint", "remat2")


@dataclasses.dataclass
class _Cell:
    """What a `jax.Ref` holds now."""

    value: Any


def replay(jaxpr: Jaxpr, constants: Sequence[Any], operands: Sequence[Any]) -> list[Any]:
    return interpret(jaxpr, constants, operands, _apply, _own)


def _own(constant: Any) -> Any:
    """A constant that the user can no longer change."""
    if isinstance(constant, jax.Ref):
        return _Cell(constant[...])
    return constant.copy() if isinstance(constant, np.ndarray) else constant


def _apply(equation: JaxprEqn, operands: list[Any]) -> list[Any]:
    name = equation.primitive.name
    if name in _INLINED and calls_user_code(equation):
        return replay(*called(equation), operands)
    if name == "custom_vjp_call":
        return _with_forward_mode(equation, operands)
    if name == "new_ref":
        return [_Cell(operands[0])]
    if any(isinstance(operand, _Cell) for operand in operands):
        return _on_reference(equation, *operands)
    return bind(equation, operands)


def _on_reference(equation: JaxprEqn, cell: Any, *rest: Any) -> list[Any]:
    name = equation.primitive.name
    if name == "freeze":
        return [cell.value]
    if name not in ("get", "swap", "addupdate"):
        raise NotImplementedError(f"a jax.Ref is used inside `{name}`")
    flat, shape = jnp.ravel(cell.value), jnp.shape(cell.value)
    indices = rest if name == "get" else rest[1:]
    chosen = jnp.arange(flat.size, dtype=jnp.int32).reshape(shape)
    for indexer in jax.tree.unflatten(equation.params["tree"], indices):
        chosen = chosen[tuple(map(_as_index, indexer.indices))]
    if name != "get":
        update = flat.at[chosen].set if name == "swap" else flat.at[chosen].add
        cell.value = update(rest[0]).reshape(shape)
    return [] if name == "addupdate" else [flat[chosen]]


def _as_index(index: Any) -> Any:
    """A reference's slices have a start, a size and a stride."""
    if not hasattr(index, "stride"):
        return index
    if not isinstance(index.start, int):
        raise NotImplementedError("a jax.Ref is sliced from a start that varies")
    return slice(index.start, index.start + index.size * index.stride, index.stride)


def _with_forward_mode(equation: JaxprEqn, operands: list[Any]) -> list[Any]:
    """A `custom_vjp` as a `custom_jvp`, whose rule is the transpose of the user's."""
    is_real = [jnp.issubdtype(jnp.result_type(x), jnp.inexact) for x in operands]
    constants = equation.params["num_consts"]
    moving = [i for i in range(constants, len(operands)) if is_real[i]]

    def value(*operands: Any) -> list[Any]:
        return replay(*called(equation), operands)

    def by_transposing(primals: Sequence[Any], tangents: Sequence[Any]) -> Any:
        def call(*chosen: Any) -> list[Any]:
            replaced = dict(zip(moving, chosen, strict=True))
            return bind(equation, [replaced.get(i, x) for i, x in enumerate(primals)])

        results, pull_back = jax.vjp(call, *(primals[i] for i in moving))
        (pushed,) = jax.linear_transpose(pull_back, results)(tuple(tangents[i] for i in moving))
        return results, pushed

    def rule(primals: Sequence[Any], tangents: Sequence[Any]) -> Any:
        try:
            return _replayed(by_transposing, primals, tangents)
        except (NotImplementedError, AssertionError, TypeError):
            # A rule that is not linear, such as one that clips, is no derivative of the values.
            return jax.jvp(value, tuple(primals), tuple(tangents))

    function = jax.custom_jvp(value)
    function.defjvp(rule)
    return function(*operands)


def _replayed(function: Callable[..., Any], *arguments: Any) -> Any:
    traced, shape = jax.make_jaxpr(function, return_shape=True)(*arguments)
    results = replay(traced.jaxpr, traced.consts, jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shape), results)
