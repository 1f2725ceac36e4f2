"""Gradients and Σ_k e_k ∂²/∂x_k², carried forward through a function's program in one pass.

This is the forward Laplacian of Li and others (2023), with gradients held as `links`. For y = φ(a),

    Δy = φ'(a) Δa + Σ_ij φ_ij''(a) <∇a_i, ∇a_j>,

where Δ and the inner product are weighted by e. Every derivative of φ is JAX's own. The names below
say only which of them vanish, and any other operation takes a second derivative for each part.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn

from jaxscore._core.declare.basis import is_traced
from jaxscore._core.declare.jaxprs import (
    bind,
    called,
    calls_user_code,
    equations,
    interpret,
    size_of,
)
from jaxscore._core.engine import links as linking
from jaxscore._core.engine.links import Link, Links, Source
from jaxscore._core.structure.dependence import ELEMENTWISE
from jaxscore._core.structure.entries import INDEXED, folded, moved

FEWEST_PARTS_TO_LINK = 16  # below this, one direction a part is about as fast and compiles sooner
_MOST_EQUATIONS = 400  # more come from a loop in Python, whose links would take long to compile
_MOST_LINKS = 6  # of an array; a curved operation takes a product for each pair of them

# These have no second derivative, and those of the next set have none in one operand alone.
_STRAIGHT = frozenset(
    """abs add add_any clamp concatenate convert_element_type copy cumsum dynamic_slice
    dynamic_update_slice gather max min neg pad reduce_max reduce_min reduce_sum reshape scatter
    scatter-add select_n sub tile""".split()  # noqa: SIM905
)
_PRODUCTS = frozenset(["conv_general_dilated", "dot_general", "mul"])


class Carried(NamedTuple):
    """A value of the program. It has no links if it does not move with x.

    `laplacian` is None if it is zero or not wanted. `known` is the value in NumPy, if a constant.
    """

    value: Any
    links: Links = ()
    laplacian: Any = None
    known: Any = None


def carry(
    f: Callable[[jax.Array], jax.Array], x: jax.Array, e: jax.Array | None = None
) -> Carried | None:
    """f(x) with its links, and with `e` its Laplacian. None if a direction a part serves better."""
    if len(x) < FEWEST_PARTS_TO_LINK:
        return None
    traced = jax.make_jaxpr(f)(x)
    steps = list(equations(traced.jaxpr))
    is_complex = any(_is_of(jnp.complexfloating, out) for step in steps for out in step.outvars)
    if is_complex or len(steps) > _MOST_EQUATIONS:
        return None
    parts = Source(len(x), jnp.ones(len(x), x.dtype))
    point = Carried(x, [linking.to_itself(parts, x)])
    apply = functools.partial(_apply, len(x), e)
    return interpret(traced.jaxpr, traced.consts, [point], apply, _constant)[0]


def _constant(value: Any) -> Carried:
    is_known = not (is_traced(value) or jnp.issubdtype(jnp.result_type(value), jax.dtypes.extended))
    return Carried(value, known=np.asarray(value) if is_known else None)


def _apply(p: int, e: Any, equation: JaxprEqn, operands: list[Carried]) -> list[Carried]:
    name, apply = equation.primitive.name, functools.partial(_apply, p, e)
    if name == "jit":
        return interpret(*called(equation), operands, apply, _constant)
    moving = [i for i, operand in enumerate(operands) if operand.links]
    values = [operand.value for operand in operands]
    is_real = [_is_of(jnp.floating, atom) and size_of(atom) > 0 for atom in equation.outvars]
    if not (moving and any(is_real)) or name == "stop_gradient":
        results = bind(equation, values)
        known = folded(equation, [operand.known for operand in operands]) if results else None
        return [Carried(r, known=k) for r, k in itertools.zip_longest(results, known or [])]
    if name == "dot_general" and _contracted(equation) <= (p if len(moving) == 2 else 1):
        traced = jax.make_jaxpr(functools.partial(_written_out, equation))(*values)
        return interpret(traced.jaxpr, traced.consts, operands, apply, _constant)

    return [
        _result(_Operation(equation, operands, moving, out), e) if real else Carried(value)
        for out, (value, real) in enumerate(zip(bind(equation, values), is_real, strict=True))
    ]


class _Operation(NamedTuple):
    """One result of an equation, as a function of the operands at the positions `moving`."""

    equation: JaxprEqn
    operands: list[Carried]
    moving: list[int]
    out: int

    def at(self, replaced: dict[int, Any]) -> jax.Array:
        values = [replaced.get(i, operand.value) for i, operand in enumerate(self.operands)]
        return bind(self.equation, values)[self.out]

    def derivative(self, *directions: dict[int, Any], at: dict[int, Any] | None = None) -> Any:
        """Along each direction in turn. One gives the changes of some operands, by position."""
        at = at or {}
        if not directions:
            return self.at(at)
        here = {i: at.get(i, self.operands[i].value) for i in directions[0]}
        return jax.jvp(
            lambda moved: self.derivative(*directions[1:], at=at | moved), (here,), directions[:1]
        )[1]


def _result(operation: _Operation, e: Any) -> Carried:
    equation, operands, moving, _ = operation
    name, value = equation.primitive.name, operation.at({})
    is_entrywise = _is_entrywise(equation)
    links = _followed(operation, is_entrywise)
    is_moved = links is not None and not is_entrywise
    if links is None:

        def linear(*changes: jax.Array) -> jax.Array:
            return operation.derivative(dict(zip(moving, changes, strict=True)))

        source = linking.source_of(linear, [operands[i].links for i in moving], value.size)
        links = [linking.to_itself(source, value)]
    elif len(links) > _MOST_LINKS:
        links = [linking.to_itself(linking.source_of(jnp.asarray, [links], value.size), value)]
    if e is None:
        return Carried(value, links)

    laplacians = {i: operands[i].laplacian for i in moving if operands[i].laplacian is not None}
    terms = [operation.derivative(laplacians)] if laplacians else []
    if not (is_moved or name in _STRAIGHT or (name in _PRODUCTS and len(moving) == 1)):
        terms += _curving_by_entry(operation, e) if is_entrywise else [_curving(operation, e)]
    laplacian = functools.reduce(jnp.add, terms).astype(value.dtype) if terms else None
    return Carried(value, links, laplacian)


def _followed(operation: _Operation, is_entrywise: bool) -> list[Link] | None:
    """The operands' links, passed on to the result. None if the operation mixes entries."""
    equation, operands, moving, out = operation
    name, shape, links = equation.primitive.name, _shape(equation.outvars[out]), []
    for i in moving:
        for source, index, slope in operands[i].links:
            if name == "mul" and (factor := operands[1 - i].known) is not None:
                index = np.where(factor == 0, -1, index)
            if is_entrywise:
                index = np.broadcast_to(index, shape)
            elif (indices := moved(equation, _among_unlinked(operation, i, index))) is not None:
                index = np.asarray(indices[out])
            else:
                return None
            links.append(Link(source, index, operation.derivative({i: slope})))
    return linking.merged(links)


def _among_unlinked(operation: _Operation, position: int, index: np.ndarray) -> list[Any]:
    """The operands that take one link's `index` where the operation takes its entries."""
    equation, operands, *_ = operation
    if equation.primitive.name in INDEXED:
        return [index, *(operand.known for operand in operands[1:])]
    unlinked = [np.broadcast_to(-1, _shape(atom)) for atom in equation.invars]
    return [index if i == position else none for i, none in enumerate(unlinked)]


def _curving_by_entry(operation: _Operation, e: jax.Array) -> list[jax.Array]:
    """The terms φ_ij'' <∇a_i, ∇a_j> of an operation that acts on each entry alone."""
    equation, operands, moving, _ = operation
    ones, terms = {i: jnp.ones_like(operands[i].value) for i in moving}, []
    for i, j in itertools.combinations_with_replacement(moving, 2):
        if i != j or equation.primitive.name not in _PRODUCTS:
            inner = linking.inner(operands[i].links, operands[j].links, e)
            terms.append((1 + (i != j)) * inner * operation.derivative({i: ones[i]}, {j: ones[j]}))
    return terms


def _curving(operation: _Operation, e: jax.Array) -> jax.Array:
    """Their sum for any operation, by a second derivative for each part."""
    links = {i: operation.operands[i].links for i in operation.moving}
    for link in itertools.chain(*links.values()):
        _ = link.source.matrix  # now, and not within the map below

    def in_part(axis: jax.Array) -> jax.Array:
        changes = {i: linking.along(some, axis) for i, some in links.items()}
        return operation.derivative(changes, changes)

    return jnp.tensordot(e, jax.vmap(in_part)(jnp.eye(len(e), dtype=e.dtype)), 1)


def _is_entrywise(equation: JaxprEqn) -> bool:
    """JAX's own functions with a custom rule, such as softplus, may be. A user's rule is unread."""
    if equation.primitive.name != "custom_jvp_call" or calls_user_code(equation):
        return equation.primitive.name in ELEMENTWISE
    shapes = {_shape(atom) for atom in (*equation.invars, *equation.outvars)}
    return len(shapes - {()}) <= 1 and all(
        step.primitive.name in ("jit", "custom_jvp_call", *ELEMENTWISE)
        or (step.primitive.name == "broadcast_in_dim" and not _shape(step.invars[0]))
        for step in equations(called(equation)[0])
    )


def _contracted(equation: JaxprEqn) -> int:
    """How many products each entry of a matrix product sums."""
    (axes, _), _ = equation.params["dimension_numbers"]
    return math.prod(_shape(equation.invars[0])[axis] for axis in axes)


def _written_out(equation: JaxprEqn, *factors: jax.Array) -> jax.Array:
    """A matrix product as a sum of products of entries, through which links can be followed."""
    contracting, batch = equation.params["dimension_numbers"]
    arranged = []
    for factor, summed, shared in zip(factors, contracting, batch, strict=True):
        own = [axis for axis in range(factor.ndim) if axis not in (*summed, *shared)]
        lengths = [math.prod(factor.shape[axis] for axis in axes) for axes in (shared, own, summed)]
        arranged.append(factor.transpose(*shared, *own, *summed).reshape(lengths))
    left, right = arranged
    result: Any = equation.outvars[0].aval
    return (left[:, :, None] * right[:, None]).sum(-1).reshape(result.shape).astype(result.dtype)


def _is_of(kind: Any, atom: Any) -> bool:
    return hasattr(atom.aval, "dtype") and jnp.issubdtype(atom.aval.dtype, kind)


def _shape(atom: Any) -> tuple[int, ...]:
    return atom.aval.shape
