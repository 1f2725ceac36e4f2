"""What the engine learns about a log-density before it sees any data."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn

from jaxscore._base.errors import BadModel
from jaxscore._base.jax_settings import standard_promotion
from jaxscore._base.xla_options import compiler_options
from jaxscore._core.declare.basis import is_traced
from jaxscore._core.declare.jaxprs import CUSTOM_RULES, equations, interpret, size_of
from jaxscore._core.declare.specification import Specification
from jaxscore._core.structure.compression import (
    FEWEST_PARTS_TO_COMPRESS,
    Compression,
    choose_narrow,
    compress,
)
from jaxscore._core.structure.dependence import Marked, propagate
from jaxscore._core.structure.incidence import Incidence
from jaxscore._core.structure.scalars import evaluate_given, scalars_at

_MOST_SHARED = 4  # scalars; each adds two q-by-q products
_LITTLE_WORK = 10**7  # statistics times sources: below this, compiling is what takes the time


@dataclasses.dataclass(frozen=True, eq=False)
class Structure:
    """What holds of a declaration, whatever the data.

    Attributes:
        affine: Whether the log-density is affine in the free parameters.
        support: The parts that each statistic can depend on.
        shared: The positions, among `scalars_at`, of the scalars that many statistics share.
        own_parts: `support`, with those scalars held.
        narrow: (q,). The statistics that `compression` serves. The others are wide.
        width: The most numbers that the log-density holds at once for one point.
    """

    affine: bool
    support: Incidence
    shared: tuple[int, ...]
    own_parts: Incidence
    narrow: np.ndarray
    compression: Compression | None
    width: int

    @property
    def single(self) -> np.ndarray:
        """(q,). The statistics that have one part of their own."""
        return self.own_parts.sizes == 1

    @functools.cached_property
    def n_wide(self) -> int:
        return int((~self.narrow).sum())


@functools.lru_cache(maxsize=32)
@standard_promotion()
def analyse(spec: Specification, covariate_shape: tuple[int, ...] | None = None) -> Structure:
    """The structure of a declaration. It holds for all held values, covariates and geometries."""
    p, q = spec.dim, spec.layout.size
    if q == 0:
        support = Incidence(np.zeros(0, int), np.zeros(0, int), (0, p))
        return Structure(True, support, (), support, np.zeros(0, bool), None, p)
    reach = _reach(spec, covariate_shape, ())
    support, affine = reach.of_first_parts(p), not reach.degrees[-1]
    shared, own_parts = _choose_shared(spec, covariate_shape, support)
    narrow = choose_narrow(own_parts.sizes, p)
    compression = compress(own_parts.among(narrow)) if narrow.any() else None
    width = _width(spec, covariate_shape)
    return Structure(affine, support, shared, own_parts, narrow, compression, width)


@functools.lru_cache(maxsize=32)
@standard_promotion()
def takes_logarithms(spec: Specification, covariate_shape: tuple[int, ...] | None) -> bool:
    """Whether a logarithm reaches the statistics: a hint, with no compiling, that beta is free."""

    def apply(equation: Any, operands: list[bool]) -> list[bool]:
        return [equation.primitive.name == "log" or any(operands)] * len(equation.outvars)

    traced = _trace_statistics(spec, covariate_shape, ())
    inputs = [False] * len(traced.jaxpr.invars)
    return any(interpret(traced.jaxpr, traced.consts, inputs, apply, lambda _: False))


def _choose_shared(
    spec: Specification, covariate_shape: tuple[int, ...] | None, support: Incidence
) -> tuple[tuple[int, ...], Incidence]:
    """The scalars that are worth holding, and the parts that each statistic then involves."""
    q, p = support.shape
    # If one part or scalar reaches k statistics, W costs p k² a row. Holding it costs 2 q² instead,
    # and the compiling is repaid only if that is at most half as much, and k is not small.
    crowd = max(2 * q / np.sqrt(p), p)
    if p < FEWEST_PARTS_TO_COMPRESS or support.degrees.max() <= crowd:
        return (), support
    point = examples(spec, covariate_shape)[0]
    count = len(jax.eval_shape(functools.partial(scalars_at, spec, covariate_shape), point))
    if not count:
        return (), support
    reach = _reach(spec, covariate_shape, tuple(range(count)))
    shared = tuple(np.flatnonzero(reach.degrees[p:-1] > crowd).tolist())
    if not 0 < len(shared) <= _MOST_SHARED:
        return (), support
    if len(shared) < count:
        reach = _reach(spec, covariate_shape, shared)
    own_parts = reach.of_first_parts(p)
    is_sparse = own_parts.degrees.max() <= crowd and choose_narrow(own_parts.sizes, p).any()
    return (shared, own_parts) if is_sparse else ((), support)


def examples(spec: Specification, covariate_shape: tuple[int, ...] | None) -> tuple[Any, ...]:
    """The shapes of a point, the parameters and a row of covariates."""
    like = functools.partial(jax.ShapeDtypeStruct, dtype=jnp.result_type(float))
    arrays = [like(block.basis.shape) for block in spec.layout.blocks]
    return like((spec.dim,)), arrays, None if covariate_shape is None else like(covariate_shape)


def _trace_statistics(
    spec: Specification, covariate_shape: tuple[int, ...] | None, held: tuple[int, ...]
) -> Any:
    """t as a function of the point followed by the `held` scalars, the arrays and covariates."""
    point, arrays, covariates = examples(spec, covariate_shape)
    example = jax.ShapeDtypeStruct((spec.dim + len(held),), point.dtype), arrays, covariates

    def log_density(point: jax.Array, arrays: list[jax.Array], covariates: Any) -> jax.Array:
        if not held:
            return jnp.asarray(spec.evaluate(arrays, point, covariates), point.dtype)
        given = dict(zip(held, point[spec.dim :], strict=True))
        value = evaluate_given(spec, arrays, point[: spec.dim], covariates, given)
        return jnp.asarray(value, point.dtype)

    def statistics(point: jax.Array, arrays: list[jax.Array], covariates: Any) -> jax.Array:
        gradients = jax.grad(log_density, argnums=1)(point, arrays, covariates)
        return spec.layout.pull([gradients[i] for i in spec.layout.active])

    try:
        jax.eval_shape(jax.grad(log_density), *example)
        traced = jax.make_jaxpr(statistics)(*example)
        if any(e.primitive.name in CUSTOM_RULES for e in equations(traced.jaxpr)):
            traced = jax.make_jaxpr(_with_derivative(_with_derivative(statistics)))(*example)
    except (NotImplementedError, TypeError, ValueError) as error:
        raise BadModel(
            f"JAX cannot differentiate log_density: {error} Give a loop a fixed number of steps, "
            "or give the operation a derivative with jax.custom_jvp."
        ) from error
    return traced


def _with_derivative(statistics: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """Depends on whatever `statistics` or its derivative does, which a custom rule can make more.

    The direction is the arguments themselves, so that it carries their marks.
    """

    def both(point: jax.Array, arrays: list[jax.Array], covariates: Any) -> jax.Array:
        at = functools.partial(statistics, covariates=covariates)
        return jnp.add(*jax.jvp(at, (point, arrays), (point, arrays)))

    return both


def _reach(
    spec: Specification, covariate_shape: tuple[int, ...] | None, held: tuple[int, ...]
) -> Incidence:
    """What each statistic can depend on, among the parts, then the `held` scalars, and last θ."""
    traced, theta = _trace_statistics(spec, covariate_shape, held), spec.dim + len(held)
    constants = [None if is_traced(value) else value for value in traced.consts]

    def follow(source: jax.Array) -> jax.Array:
        inputs = [Marked(None, jnp.float32(jnp.arange(theta) == source))]
        for block in spec.layout.blocks:
            free = block.moving.touched()
            inputs.append(
                Marked(None, jnp.float32(free & (source == theta)) if free.any() else None)
            )
        inputs += [Marked()] * (len(traced.jaxpr.invars) - len(inputs))
        (result,) = propagate(traced.jaxpr, constants, inputs)
        return jnp.zeros(spec.layout.size, bool) if result.mark is None else result.mark > 0

    options = compiler_options(spec.layout.size * theta < _LITTLE_WORK)
    # Compiled ahead of time, this runs on the spot even when the caller is being traced.
    compiled = jax.jit(follow).lower(np.int32(0)).compile(options)
    reached = [
        np.flatnonzero(np.asarray(compiled(np.int32(source)))) for source in range(theta + 1)
    ]
    statistics, sources = np.concatenate(reached), np.arange(theta + 1)
    order = np.argsort(statistics, kind="stable")
    sources = sources.repeat([len(some) for some in reached])
    return Incidence(statistics[order], sources[order], (spec.layout.size, theta + 1))


def _width(spec: Specification, covariate_shape: tuple[int, ...] | None) -> int:
    def log_density(point: jax.Array, arrays: list[jax.Array], covariates: Any) -> Any:
        return spec.evaluate(arrays, point, covariates)

    return width_of(log_density, *examples(spec, covariate_shape))


def width_of(function: Callable[..., Any], row: Any, *others: Any) -> int:
    """The size of the largest array that `function` makes from its first argument, or has there."""

    def varies(equation: JaxprEqn, operands: list[bool]) -> list[bool]:
        if any(operands):
            sizes.extend(map(size_of, equation.outvars))
        return [any(operands)] * len(equation.outvars)

    traced, sizes = jax.make_jaxpr(function)(row, *others), [x.size for x in jax.tree.leaves(row)]
    is_row = [i < len(sizes) for i in range(len(traced.in_avals))]
    interpret(traced.jaxpr, traced.consts, is_row, varies, lambda _: False)
    return max(sizes)
