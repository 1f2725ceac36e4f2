"""Proof, from its program, that a log-density has no break to search for.

A polynomial in the parts, their sums, and powers and logarithms of those, is smooth inside the
domain, and autodiff gives its true derivatives. Any other operation on the point leaves the
question open, and then the data answer it.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal

from jaxscore._core.declare.jaxprs import called, interpret
from jaxscore._core.declare.specification import Specification

# A higher degree could bend too sharply for the rows: in all, and inside a logarithm or a root.
_MOST_DEGREE, _MOST_INNER_DEGREE = 16, 4

_SUMS_AND_MOVES = frozenset(
    """add add_any broadcast_in_dim concatenate copy cumsum reduce_sum reshape rev slice split
    squeeze stack tile transpose unstack""".split()  # noqa: SIM905
)
_PICKS = ("gather", "dynamic_slice")  # their other operands are indices
_POWERS = {"square": 2.0, "sqrt": 0.5, "rsqrt": -0.5}


class _Term(NamedTuple):
    """What is known of a value. If it `is_positive`, it is made of parts alone, with no minus."""

    degree: float
    is_positive: bool = False

    @property
    def is_invertible(self) -> bool:
        return not self.degree or (self.is_positive and self.degree <= _MOST_INNER_DEGREE)


_NOT_OF_POINT, _UNKNOWN = _Term(0), _Term(np.inf)


@functools.lru_cache(maxsize=128)
def is_surely_smooth(spec: Specification) -> bool:
    if spec.density_snapshot is None:
        return False
    program = spec.density_snapshot.program
    inputs = [_NOT_OF_POINT] * len(program.in_avals)
    inputs[len(spec.layout.blocks)] = _Term(1, is_positive=spec.on != "sphere")
    return _follow(program.jaxpr, program.consts, inputs)[0].degree <= _MOST_DEGREE


def _follow(jaxpr: Jaxpr, constants: Sequence[Any], inputs: Sequence[_Term]) -> list[_Term]:
    def apply(equation: JaxprEqn, operands: list[_Term]) -> list[_Term]:
        if equation.primitive.name == "jit":
            return _follow(*called(equation), operands)
        return [_rule(equation, operands)] * len(equation.outvars)

    return interpret(jaxpr, constants, inputs, apply, lambda _: _NOT_OF_POINT)


def _rule(equation: JaxprEqn, operands: list[_Term]) -> _Term:
    name, degrees = equation.primitive.name, [operand.degree for operand in operands]
    if not any(degrees):
        return _NOT_OF_POINT
    first, are_positive = operands[0], all(operand.is_positive for operand in operands)
    if name in _SUMS_AND_MOVES:
        return _Term(max(degrees), are_positive)
    if name in ("sub", "neg", "pad"):
        return _Term(max(degrees))
    if name in _PICKS and not any(degrees[1:]):
        return first
    if name == "convert_element_type" and equation.params["new_dtype"] == np.float64:
        return first
    if name in ("mul", "dot_general") or (name == "div" and operands[1].is_invertible):
        return _Term(sum(degrees), are_positive)
    if name == "log" and first.is_invertible:
        return _Term(1)
    power = _power(equation)
    if power and (first.is_invertible or (power > 0 and power.is_integer())):
        return _Term(first.degree * max(abs(power), 1), first.is_positive)
    return _UNKNOWN


def _power(equation: JaxprEqn) -> float | None:
    """The exponent, if the equation takes a power that is written into the program."""
    name, exponent = equation.primitive.name, equation.invars[-1]
    if name == "integer_pow":
        return float(equation.params["y"])
    if name == "pow" and isinstance(exponent, Literal) and np.ndim(exponent.val) == 0:
        return float(exponent.val)
    return _POWERS.get(name)
