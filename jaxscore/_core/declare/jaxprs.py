"""Reading a traced program: an interpreter, its equations, and a key for what it computes."""

import hashlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, jaxprs_in_params

CUSTOM_RULES = ("custom_jvp_call", "custom_vjp_call")
_ELEMENTWISE = frozenset(
    """abs add atan broadcast_in_dim clamp convert_element_type copy cos div eq erf
    exp expm1 ge gt integer_pow iota jit le log log1p logistic lt max min mul ne neg pow rsqrt
    select_n sign sin sqrt square sub tanh""".split()  # noqa: SIM905
)
_JAX_FOLDER = str(Path(jax.__file__).parent / "_")[:-1]

Value = TypeVar("Value")


def interpret(
    jaxpr: Jaxpr,
    constants: Sequence[Any],
    inputs: Sequence[Value],
    apply: Callable[[JaxprEqn, list[Value]], list[Value]],
    lift: Callable[[Any], Value],
) -> list[Value]:
    """Run `jaxpr` on any kind of value: arrays, or facts about them, such as their degree.

    `apply` gives the results of one equation from its operands, and decides which calls to enter.
    `lift` makes such a value of a constant.
    """
    known = dict(zip(jaxpr.constvars, map(lift, constants), strict=True))
    known.update(zip(jaxpr.invars, inputs, strict=True))

    def read(atom: Any) -> Value:
        return lift(atom.val) if isinstance(atom, Literal) else known[atom]

    for equation in jaxpr.eqns:
        results = apply(equation, [read(atom) for atom in equation.invars])
        known.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """The equations of `jaxpr`, and those of its calls, branches and loops."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from equations(inner)


def is_elementwise(jaxpr: Jaxpr) -> bool:
    """Whether no operation could carry one entry of a vector to another."""
    return all(equation.primitive.name in _ELEMENTWISE for equation in equations(jaxpr))


def calls_user_code(equation: JaxprEqn) -> bool:
    """Whether the equation holds a program that is not one of JAX's own functions."""
    sources = (inner.debug_info.func_filename for inner in jaxprs_in_params(equation.params))
    return any(not str(source).startswith(_JAX_FOLDER) for source in sources)


def called(equation: JaxprEqn) -> tuple[Jaxpr, list[Any]]:
    """The program of a call, and its constants."""
    inner = equation.params["jaxpr" if "jaxpr" in equation.params else "call_jaxpr"]
    return (inner.jaxpr, inner.consts) if isinstance(inner, ClosedJaxpr) else (inner, [])


def bind(equation: JaxprEqn, operands: list[Any], **overrides: Any) -> list[Any]:
    """The results of the equation's operation on `operands`."""
    primitive = equation.primitive
    with equation.ctx.manager:
        results = primitive.bind(
            *operands, **primitive.get_bind_params(equation.params | overrides)
        )
    return list(results) if primitive.multiple_results else [results]


def size_of(atom: Any) -> int:
    return atom.aval.size


def fingerprint(value: Any) -> Hashable:
    """Equal for programs that compute the same, with the constants at every depth."""
    if isinstance(value, ClosedJaxpr):
        return _of_jaxpr(value.jaxpr), *map(_of_array, value.consts)
    if isinstance(value, Jaxpr):
        return _of_jaxpr(value)
    if isinstance(value, tuple | list):
        return tuple(map(fingerprint, value))
    if isinstance(value, np.ndarray | jax.Array):
        return _of_array(value)
    return value if isinstance(value, Hashable) else repr(value)


def _of_jaxpr(jaxpr: Jaxpr) -> Hashable:
    numbers: dict[Any, int] = {}

    def name(atom: Any) -> Hashable:
        if isinstance(atom, Literal):
            return _of_array(atom.val)
        return numbers.setdefault(atom, len(numbers))

    lines: list[Hashable] = [(name(v), v.aval) for v in (*jaxpr.constvars, *jaxpr.invars)]
    for equation in jaxpr.eqns:
        params = equation.params
        if equation.primitive.name in CUSTOM_RULES:  # the rules are new objects in every trace
            params = {"call_jaxpr": params["call_jaxpr"]}
        atoms = map(name, (*equation.invars, *equation.outvars))
        lines.append((equation.primitive, *map(fingerprint, params.items()), *atoms))
    return (*lines, *map(name, jaxpr.outvars))


def _of_array(value: Any) -> Hashable:
    if isinstance(value, jax.Ref):
        value = value[...]
    if isinstance(value, jax.core.Tracer):
        return object()  # it belongs to one outer trace, so nothing may be reused
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return array.dtype, array.shape, hashlib.blake2b(array.tobytes(), digest_size=16).digest()
