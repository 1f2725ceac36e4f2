"""A user's function as it is at one moment.

Each public call traces the function once, unless it surely has not changed, and all later work
evaluates that trace. So a result never depends on what a global becomes afterwards. Equal traces
are one object, under which compiled code is cached.
"""

import dataclasses
import itertools
import weakref
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, JaxprEqn, jaxpr_as_fun

from jaxscore._core.declare.closures import unseen_copy
from jaxscore._core.declare.jaxprs import CUSTOM_RULES, calls_user_code, equations, fingerprint
from jaxscore._core.declare.modules import assembled, has_modules
from jaxscore._core.declare.purity import state_of
from jaxscore._core.declare.replay import replay

_MOST_UNROLLED_STEPS = 256  # a longer loop would take too long to compile step by step
_HIGHEST_DERIVATIVE = 4  # twice in the point, and twice in θ
_REWRITTEN = ("get", "swap", "addupdate", "custom_vjp_call")  # by `replay`
_AXIS_NUMBERS = itertools.count()


@dataclasses.dataclass(frozen=True, eq=False)
class Snapshot:
    """A traced function with its own copies of the constants. `result` is shaped like its value."""

    program: ClosedJaxpr
    result: Any
    # The same function in other precisions, kept from the first use, so that later work agrees.
    others: dict[Hashable, "Snapshot"] = dataclasses.field(default_factory=dict)

    @property
    def signature(self) -> tuple[Any, ...]:
        return tuple((aval.shape, aval.dtype) for aval in self.program.in_avals)

    def has_shapes_of(self, *arguments: Any) -> bool:
        given = [jnp.shape(x) for x in jax.tree.leaves(arguments)]
        return given == [shape for shape, _ in self.signature]

    def __call__(self, *arguments: Any) -> Any:
        results = jaxpr_as_fun(self.program)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.result), results)


# Under what was traced, and for a plain function, under its state too.
_IN_USE: weakref.WeakValueDictionary[Hashable, Snapshot] = weakref.WeakValueDictionary()


def take_snapshot(function: Callable[..., Any], *arguments: Any) -> Snapshot:
    """`function` for arguments of these shapes, in the precision now in force."""
    # The functions inside a module may read state of their own.
    if has_modules(arguments) or (state := state_of(function, arguments)) is None:
        return _by_tracing(function, arguments)
    if (snapshot := _IN_USE.get(state)) is None:
        _IN_USE[state] = snapshot = _by_tracing(function, arguments)
    return snapshot


def _by_tracing(function: Callable[..., Any], arguments: Any) -> Snapshot:
    traced, result = _trace_afresh(function, arguments)
    has_rules = any(e.primitive.name in CUSTOM_RULES for e in equations(traced.jaxpr))
    program = _replayed(traced) if has_rules else traced
    # A custom rule is no part of the program until that is differentiated.
    programs = [program, _derivative(program)] if has_rules else [program]
    key = fingerprint(programs), jax.tree.structure(result)
    if (known := _IN_USE.get(key)) is not None:
        return known
    for _ in range(_HIGHEST_DERIVATIVE - 1 if has_rules else 0):
        programs.append(_derivative(programs[-1]))  # JAX keeps each rule that it has traced
    _IN_USE[key] = snapshot = Snapshot(program if has_rules else _replayed(traced), result)
    return snapshot


def call(function: Callable[..., Any], snapshot: Snapshot | None, *arguments: Any) -> Any:
    """`function(*arguments)`, by its snapshot if it has one."""
    if snapshot is None:
        return take_snapshot(function, *arguments)(*arguments)
    given = tuple((jnp.shape(x), jnp.result_type(x)) for x in jax.tree.leaves(arguments))
    if given == snapshot.signature:
        return snapshot(*arguments)
    key = given, jnp.result_type(float)
    if key not in snapshot.others:
        snapshot.others[key] = take_snapshot(function, *arguments)
    return snapshot.others[key](*arguments)


def _trace_afresh(function: Callable[..., Any], arguments: Any) -> tuple[ClosedJaxpr, Any]:
    """Trace again, past JAX's caches, if the first trace may have taken anything from them."""

    def trace(function: Callable[..., Any], **options: Any) -> tuple[ClosedJaxpr, Any]:
        return jax.make_jaxpr(lambda *a: function(*assembled(a)), return_shape=True, **options)(
            *arguments
        )

    try:
        first = trace(function)
    except TypeError:  # as when an array of indices was last converted in the other precision
        first = trace(function := unseen_copy(function))
    found = list(equations(first[0].jaxpr))
    if not (any(map(_may_be_cached, found)) or _has_other_precision(first[0])):
        return first
    # Without jit, loops unroll, which brings the references and reverse-mode rules inside them
    # within reach of `replay`.
    steps = sum(e.params["length"] for e in found if e.primitive.name == "scan")
    unroll = steps <= _MOST_UNROLLED_STEPS and any(e.primitive.name in _REWRITTEN for e in found)
    try:
        with jax.disable_jit(unroll):
            return trace(unseen_copy(function), axis_env=_unused_axis())
    except Exception:  # the function works as it was given, but not as a copy or without jit
        return trace(function, axis_env=_unused_axis())


def _unused_axis() -> list[tuple[Hashable, int]]:
    """JAX caches a trace under the named axes about it, so under a new one it finds none."""
    return [(f"jaxscore_{next(_AXIS_NUMBERS)}", 1)]


def _may_be_cached(equation: JaxprEqn) -> bool:
    # JAX wraps a loop's body in a function of its own, which hides whose it is.
    is_control = equation.primitive.name in ("scan", "while", "cond")
    return is_control or calls_user_code(equation)


def _has_other_precision(traced: ClosedJaxpr) -> bool:
    """JAX gives a NumPy array the precision of any living program that holds it."""
    other = jnp.float32 if jnp.result_type(float) == jnp.float64 else jnp.float64
    return any(not isinstance(c, jax.Array) and c.dtype == other for c in traced.consts)


def _replayed(traced: ClosedJaxpr) -> ClosedJaxpr:
    return jax.make_jaxpr(lambda *x: replay(traced.jaxpr, traced.consts, x))(*traced.in_avals)


def _derivative(program: ClosedJaxpr) -> ClosedJaxpr:
    """A derivative in all real inputs at once."""

    def along_itself(*inputs: Any) -> Any:
        def scaled(factor: jax.Array) -> Any:
            is_real = [jnp.issubdtype(x.dtype, jnp.inexact) for x in inputs]
            pairs = zip(inputs, is_real, strict=True)
            moved = [x * factor.astype(x.dtype) if real else x for x, real in pairs]
            return [y for y in jaxpr_as_fun(program)(*moved) if y.dtype.kind == "f"]

        return jax.jvp(scaled, (jnp.ones(()),), (jnp.ones(()),))[1]

    return jax.make_jaxpr(along_itself, axis_env=_unused_axis())(*program.in_avals)
