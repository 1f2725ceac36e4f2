"""Which outputs of a JAX function can depend on which inputs, read from its jaxpr.

Numerical probes miss a dependence that shows only in a small region: behind a `where`, or under
a narrow bump. Following the program cannot. Every value carries a mark, an array of its shape
that is positive where it may depend on the marked inputs. An operation with no rule marks all of
its outputs, so a wrong answer is always "depends", which costs time but never accuracy.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn

from jaxscore._base.errors import BadModel
from jaxscore._core.declare.jaxprs import CUSTOM_RULES, bind, called, interpret

ELEMENTWISE = frozenset(
    """abs acos acosh add add_any and asin asinh atan atan2 atanh bessel_i0e bessel_i1e cbrt ceil
    clamp convert_element_type copy cos cosh digamma div eq erf erf_inv erfc exp exp2 expm1 floor
    ge gt igamma igammac integer_pow is_finite le lgamma log log1p logistic lt max min mul ne neg
    not or polygamma pow rem round rsqrt select_n sign sin sinh sqrt square stop_gradient sub tan
    tanh xor""".split()  # noqa: SIM905
)
_REDUCTIONS = frozenset(f"reduce_{name}" for name in ("and", "max", "min", "or", "prod", "sum")) | {
    "argmax",
    "argmin",
}
# These only move or add entries, so they act on marks as they do on values. Where some operands
# are indices, `_INDICES` says which.
_INDICES = {
    "gather": slice(1, 2),
    "scatter": slice(1, 2),
    "scatter-add": slice(1, 2),
    "dynamic_slice": slice(1, None),
    "dynamic_update_slice": slice(2, None),
}
_MOVES = frozenset(
    """broadcast_in_dim concatenate cumsum pad reshape rev slice split squeeze stack tile transpose
    unstack""".split()  # noqa: SIM905
) | set(_INDICES)
# Only the values of a custom rule are followed, so its derivatives must be in the program too.
_CALLS = {"checkpoint", "closed_call", "jit", "remat2", *CUSTOM_RULES}


class Marked(NamedTuple):
    """`value` is None unless it is a constant. `mark` is None where nothing marked can reach."""

    value: Any = None
    mark: Any = None


def propagate(jaxpr: Jaxpr, constants: Sequence[Any], inputs: Sequence[Marked]) -> list[Marked]:
    """The marks of the outputs of `jaxpr`, from those of its inputs. Unknown constants are None."""
    return interpret(jaxpr, constants, inputs, _apply, Marked)


def _apply(equation: JaxprEqn, operands: list[Marked]) -> list[Marked]:
    name = equation.primitive.name
    if name in _CALLS:
        return propagate(*called(equation), operands)
    if all(operand.value is not None for operand in operands) and not equation.effects:
        return [Marked(value) for value in bind(equation, [o.value for o in operands])]
    if all(operand.mark is None for operand in operands):
        return [Marked()] * len(equation.outvars)
    marks = [
        jnp.zeros(_shape(atom), jnp.float32) if operand.mark is None else operand.mark
        for operand, atom in zip(operands, equation.invars, strict=True)
    ]
    try:
        results = _rule(equation, operands, marks)
    except (KeyError, AttributeError, TypeError, ValueError) as error:
        raise RuntimeError(
            f"The rule of jaxscore for `{name}` does not fit JAX {jax.__version__}. Upgrade "
            "jaxscore, or install an earlier JAX."
        ) from error
    if results is None:
        results = _everything(equation, marks)
    return [
        Marked(None, jnp.broadcast_to(jnp.minimum(mark, 1), _shape(atom)))
        for mark, atom in zip(results, equation.outvars, strict=True)
    ]


def _everything(equation: JaxprEqn, marks: list[Any]) -> list[Any]:
    """With no rule, every output depends on every input."""
    return [functools.reduce(jnp.add, [mark.sum() for mark in marks])] * len(equation.outvars)


def _rule(equation: JaxprEqn, operands: list[Marked], marks: list[Any]) -> list[Any] | None:
    name, params = equation.primitive.name, equation.params
    if name in ("mul", "dot_general"):  # a constant zero blocks the other operand
        left, right = (
            jnp.ones_like(mark) if operand.value is None else jnp.float32(operand.value != 0)
            for operand, mark in zip(operands, marks, strict=True)
        )
        if name == "mul":
            return [marks[0] * right + left * marks[1]]
        dot = functools.partial(jax.lax.dot_general, dimension_numbers=params["dimension_numbers"])
        return [dot(marks[0], right) + dot(left, marks[1])]
    if name == "select_n" and operands[0].value is not None:
        return [jax.lax.select_n(operands[0].value, *marks[1:])]
    if name in ELEMENTWISE:
        return [functools.reduce(jnp.add, marks)]
    if name in _REDUCTIONS:
        return [marks[0].sum(axis=tuple(params["axes"]))]
    if name in _MOVES:
        return _move(equation, operands, marks)
    if name == "cond":
        branches = [_through(branch, marks[1:]) for branch in params["branches"]]
        return [sum(results, marks[0]) for results in zip(*branches, strict=True)]
    if name == "scan":
        return _scan(equation, marks)
    return None


def _through(inner: ClosedJaxpr, marks: list[Any]) -> list[Any]:
    pairs = zip(marks, inner.in_avals, strict=True)
    inputs = [Marked(None, jnp.broadcast_to(mark, aval.shape)) for mark, aval in pairs]
    results = propagate(inner.jaxpr, inner.consts, inputs)
    return [jnp.float32(0) if result.mark is None else result.mark for result in results]


def _scan(equation: JaxprEqn, marks: list[Any]) -> list[Any]:
    """By whole operands. A mark can pass along each carried value once before nothing is new."""
    body = equation.params["jaxpr"]
    # Operands are constants, then carried, then stacked; results are carried, then stacked.
    # Only the stacked have an axis more than in the body, in every version of JAX.
    carried = _count_unstacked(equation.outvars, body.out_avals)
    constants = _count_unstacked(equation.invars, body.in_avals) - carried
    whole = [mark.sum() for mark in marks]
    for _ in range(carried + 1):
        results = [mark.sum() for mark in _through(body, whole)]
        for i in range(carried):
            whole[constants + i] += results[i]
    return whole[constants : constants + carried] + results[carried:]


def _count_unstacked(outer: Sequence[Any], inner: Sequence[Any]) -> int:
    unstacked = [_shape(atom) == aval.shape for atom, aval in zip(outer, inner, strict=True)]
    if unstacked != sorted(unstacked, reverse=True):
        raise BadModel("the stacked values are not last")
    return sum(unstacked)


def _move(equation: JaxprEqn, operands: list[Marked], marks: list[Any]) -> list[Any] | None:
    name, params = equation.primitive.name, equation.params
    indices = range(len(marks))[_INDICES.get(name, slice(0))]
    if any(operands[i].value is None for i in indices):
        return None
    arguments = [operands[i].value if i in indices else mark for i, mark in enumerate(marks)]
    if name.startswith("scatter"):  # adding covers overwriting too
        return [jax.lax.scatter_add(*arguments, params["dimension_numbers"], mode=params["mode"])]  # type: ignore[call-arg]
    return bind(equation, arguments, **({"fill_value": 0} if name == "gather" else {}))


def _shape(atom: Any) -> tuple[int, ...]:
    return atom.aval.shape
