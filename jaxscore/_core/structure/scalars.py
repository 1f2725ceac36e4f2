"""Cutting a log-density at its scalars: log f(x) = F(x, s(x)).

A scalar here is one number, made from the point alone, that is then spread over an array or
combined with the parameters: a sum of the parts, a mean of logs, a reference part. With s held, a
term such as the product of two centred logs involves two parts, and no longer all of them.
"""

import enum
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn

from jaxscore._core.declare.jaxprs import bind, called, fingerprint, interpret, size_of
from jaxscore._core.declare.specification import Specification

Shape = tuple[int, ...] | None


def scalars_at(spec: Specification, covariate_shape: Shape, point: jax.Array) -> list[jax.Array]:
    """s(x): every scalar of the program, in the order of their first use."""
    run = _Run({})
    run.log_density(spec, covariate_shape, point, None)
    return [jnp.reshape(value, ()).astype(point.dtype) for value in run.scalars.values()]


def evaluate_given(
    spec: Specification,
    arrays: list[Any],
    point: jax.Array,
    covariates: Any,
    given: Mapping[int, jax.Array],
) -> jax.Array:
    """F(x, s): the log-density, with these values for the scalars at these positions."""
    shape = None if covariates is None else jnp.shape(covariates)
    return _Run(given).log_density(spec, shape, point, jax.tree.leaves((arrays, covariates)))


class _Source(enum.IntEnum):
    """What a value is made from. A result has the highest of its operands'."""

    CONSTANTS = 0
    POINT = 1
    PARAMETERS = 2  # or covariates


class _Value(NamedTuple):
    """Values that are computed alike have one `name`, so a sum written twice is one scalar."""

    array: Any
    source: _Source
    name: int


class _Run:
    def __init__(self, given: Mapping[int, jax.Array]):
        self.scalars: dict[int, Any] = {}
        self._given = given
        self._names: dict[Hashable, int] = {}

    def log_density(
        self, spec: Specification, covariate_shape: Shape, point: jax.Array, others: Any
    ) -> Any:
        """With `others` None, what needs the parameters or the covariates is left out."""

        def like(shape: Shape) -> Any:
            return None if shape is None else jax.ShapeDtypeStruct(shape, point.dtype)

        def evaluate(point: jax.Array, arrays: list[Any], covariates: Any) -> Any:
            return spec.evaluate(arrays, point, covariates)

        arrays = [like(block.basis.shape) for block in spec.layout.blocks]
        traced = jax.make_jaxpr(evaluate)(like(point.shape), arrays, like(covariate_shape))
        others = [None] * (len(traced.in_avals) - 1) if others is None else others
        inputs = [_Value(point, _Source.POINT, self._name("point"))]
        for other in others:
            array = None if other is None else jnp.asarray(other, point.dtype)
            inputs.append(_Value(array, _Source.PARAMETERS, self._name(object())))
        return interpret(traced.jaxpr, traced.consts, inputs, self._apply, self._constant)[0].array

    def _apply(self, equation: JaxprEqn, operands: list[_Value]) -> list[_Value]:
        if equation.primitive.name == "jit":
            return interpret(*called(equation), operands, self._apply, self._constant)
        source = max((operand.source for operand in operands), default=_Source.CONSTANTS)
        is_spread = any(size_of(atom) > 1 for atom in equation.outvars)
        arrays = [
            self._scalar(operand) if is_spread or source == _Source.PARAMETERS else operand.array
            for operand in operands
        ]
        is_left_out = any(array is None for array in arrays)
        results = [None] * len(equation.outvars) if is_left_out else bind(equation, arrays)
        recipe = equation.primitive, *map(fingerprint, equation.params.items())
        recipe += tuple(operand.name for operand in operands)
        return [_Value(r, source, self._name((recipe, i))) for i, r in enumerate(results)]

    def _scalar(self, operand: _Value) -> Any:
        """The operand, or if it is a scalar of the point, any value that was given for it."""
        array = operand.array
        if operand.source != _Source.POINT or array.size != 1 or array.dtype.kind != "f":
            return array
        self.scalars.setdefault(operand.name, array)
        given = self._given.get(list(self.scalars).index(operand.name))
        return array if given is None else given.reshape(array.shape).astype(array.dtype)

    def _constant(self, array: Any) -> _Value:
        return _Value(array, _Source.CONSTANTS, self._name(fingerprint(array)))

    def _name(self, recipe: Hashable) -> int:
        return self._names.setdefault(recipe, len(self._names))
