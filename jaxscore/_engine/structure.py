"""What the engine learns about a log-density before it sees any data.

The statistics t = ∂(log f)/∂θ usually involve few parts each. Then a handful of directional
derivatives of the whole vector t determine all of its gradients and second derivatives: two and
three for pairwise terms, whatever p is. Statistics with many parts take one direction a part.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, Var

from jaxscore._declare.basis import is_traced
from jaxscore._declare.jaxprs import CUSTOM_RULES, equations
from jaxscore._declare.specification import Specification
from jaxscore._engine.dependence import Marked, propagate
from jaxscore._support.promotion import standard_promotion

_MOST_NARROW_PARTS = 5
_FEWEST_PARTS_TO_COMPRESS = 7  # below this, one direction a part is as fast and compiles sooner


@dataclasses.dataclass(frozen=True)
class Compression:
    """How to recover derivatives of the narrow statistics from directional ones.

    Attributes:
        members: (p, degree). The narrow statistics that involve each part, padded with -1.
        first_directions: (R, p). Directions for first derivatives.
        unmix: (R, p, degree). ∂t[members[k, d]]/∂x_k is Σ_r unmix[r, k, d] times its r-th
            first derivative.
        second_directions: (S, p). Directions for second derivatives.
        mix: (S, narrow). Σ_k ∂²t_a/∂x_k² is Σ_s mix[s, a] times its s-th second derivative.
    """

    members: np.ndarray
    first_directions: np.ndarray
    unmix: np.ndarray
    second_directions: np.ndarray
    mix: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Structure:
    """What holds of a declaration, whatever the data.

    Attributes:
        affine: Whether the log-density is affine in the free parameters.
        support: (q, p). The parts that each statistic can depend on.
        narrow: (q,). The statistics that `compression` serves. The others are wide.
        width: The most numbers that the log-density holds at once for one point.
    """

    affine: bool
    support: np.ndarray
    narrow: np.ndarray
    compression: Compression | None
    width: int

    @property
    def single(self) -> np.ndarray:
        """(q,). The statistics that involve one part."""
        return self.support.sum(axis=1) == 1

    @property
    def n_wide(self) -> int:
        return int((~self.narrow).sum())


@functools.lru_cache(maxsize=32)
@standard_promotion()
def analyse(spec: Specification, covariate_shape: tuple[int, ...] | None = None) -> Structure:
    """The structure of a declaration. It holds for all held values, covariates and geometries."""
    layout, real = spec.layout, jnp.result_type(float)
    covariates = None if covariate_shape is None else jax.ShapeDtypeStruct(covariate_shape, real)
    if layout.size == 0:
        return Structure(True, np.zeros((0, spec.dim), bool), np.zeros(0, bool), None, spec.dim)

    def log_density(point: jax.Array, arrays: list[jax.Array], covariates: Any) -> jax.Array:
        return jnp.asarray(spec.evaluate(arrays, point, covariates), real)

    def statistics(point: jax.Array, arrays: list[jax.Array], covariates: Any) -> jax.Array:
        gradients = jax.grad(log_density, argnums=1)(point, arrays, covariates)
        return layout.pull([gradients[i] for i in layout.active])

    arrays = [jax.ShapeDtypeStruct(block.basis.shape, real) for block in layout.blocks]
    example = (jax.ShapeDtypeStruct((spec.dim,), real), arrays, covariates)
    jaxpr = jax.make_jaxpr(log_density)(*example).jaxpr
    try:
        jax.eval_shape(jax.grad(log_density), *example)
        traced = jax.make_jaxpr(statistics)(*example)
        if any(e.primitive.name in CUSTOM_RULES for e in equations(traced.jaxpr)):
            traced = jax.make_jaxpr(_with_derivative(_with_derivative(statistics)))(*example)
    except (NotImplementedError, TypeError, ValueError) as error:
        raise ValueError(
            f"JAX cannot differentiate log_density: {error} Give a loop a fixed number of steps, "
            "or give the operation a derivative with jax.custom_jvp."
        ) from error
    reach = _reach(spec, traced)
    support = np.ascontiguousarray(reach[:-1].T)
    narrow = _choose_narrow(support.sum(axis=1), spec.dim)
    compression = _compress(support[narrow]) if narrow.any() else None
    return Structure(not reach[-1].any(), support, narrow, compression, _width(jaxpr))


def _with_derivative(statistics: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """Depends on whatever `statistics` or its derivative does, which a custom rule can make more.

    The direction is the arguments themselves, so that it carries their marks.
    """

    def both(point: jax.Array, arrays: list[jax.Array], covariates: Any) -> jax.Array:
        at = functools.partial(statistics, covariates=covariates)
        return jnp.add(*jax.jvp(at, (point, arrays), (point, arrays)))

    return both


def _reach(spec: Specification, traced: Any) -> np.ndarray:
    """(p + 1, q): the statistics that each part can reach, then those that θ can."""
    constants = [Marked(None if is_traced(value) else value) for value in traced.consts]

    def follow(source: jax.Array) -> jax.Array:
        inputs = [Marked(None, jnp.float32(jnp.arange(spec.dim) == source))]
        for block in spec.layout.blocks:
            free = block.moving.touched()
            inputs.append(
                Marked(None, jnp.float32(free & (source == spec.dim)) if free.any() else None)
            )
        inputs += [Marked()] * (len(traced.jaxpr.invars) - len(inputs))
        (result,) = propagate(traced.jaxpr, constants, inputs)
        return jnp.zeros(spec.layout.size, bool) if result.mark is None else result.mark > 0

    # Compiled ahead of time, this runs on the spot even when the caller is being traced.
    compiled = jax.jit(lambda sources: jax.lax.map(follow, sources))
    sources = np.arange(spec.dim + 1, dtype=np.int32)
    return np.asarray(compiled.lower(sources).compile()(sources))


def _choose_narrow(sizes: np.ndarray, p: int) -> np.ndarray:
    """The split between narrow and wide that takes the fewest derivatives in all."""
    best, least = np.zeros(len(sizes), bool), p * len(sizes)
    for limit in range(1, _MOST_NARROW_PARTS + 1) if p >= _FEWEST_PARTS_TO_COMPRESS else ():
        narrow = sizes <= limit
        cost = _direction_counts(limit)[1] * narrow.sum() + p * (~narrow).sum()
        if cost < least and sizes[narrow].any():
            best, least = narrow, cost
    return best


def _direction_counts(size: int) -> tuple[int, int]:
    spare = 0 if size <= 2 else 3  # random directions need spares to be well conditioned
    return size + spare, size * (size + 1) // 2 + spare


def _directions(count: int, size: int, p: int) -> np.ndarray:
    if size == 1:
        return np.ones((1, p))
    if size == 2:  # a distinct angle for each part keeps every pair as independent as can be
        return np.cos(np.pi * (np.arange(p) / p + np.arange(count)[:, None] / count))
    return np.random.default_rng(count).normal(size=(count, p))


def _compress(support: np.ndarray) -> Compression:
    q, p = support.shape
    sizes = support.sum(axis=1)
    first, second = (_directions(n, sizes.max(), p) for n in _direction_counts(sizes.max()))
    position = np.cumsum(support, axis=0, dtype=np.int32) - 1
    members = np.full((p, position.max() + 1), -1, np.int32)
    unmix, mix = np.zeros((len(first), *members.shape)), np.zeros((len(second), q))
    for size in np.unique(sizes[sizes > 0]):
        chosen = np.flatnonzero(sizes == size)
        parts = np.nonzero(support[chosen])[1].reshape(-1, size)
        slots = position[chosen[:, None], parts]
        members[parts, slots] = chosen[:, None]
        unmix[:, parts, slots] = np.linalg.pinv(first.T[parts]).transpose(1, 0, 2)
        j, k = np.triu_indices(size)
        products = second.T[parts[:, j]] * second.T[parts[:, k]]
        mix[:, chosen] = (np.linalg.pinv(products) @ (1.0 * (j == k))).T
    return Compression(members, first, unmix, second, mix)


def _width(jaxpr: Jaxpr) -> int:
    varying: set[Any] = {jaxpr.invars[0]}
    for equation in jaxpr.eqns:
        if any(isinstance(atom, Var) and atom in varying for atom in equation.invars):
            varying.update(equation.outvars)
    return max(atom.aval.size for atom in varying)
