"""The geometries of weights that bring a metric of their own: one number a part, or a matrix.

The coordinates are x = log u on the simplex, and z on the sphere. Moving x_j alone and returning
to the domain is the vector field

    V_j = (j-th axis) - m_j n,      with (n, m) = (1, u) on the simplex, and (z, z) on the sphere.

A matrix D gives M = D / (u u') on the simplex, and PDP on the sphere. Numbers h give
M = Σ_j e_j V_j V_j', with e = h / u² or h. The drift is the divergence of M, Σ_j V_j(row j of M).
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxscore._base.errors import BadArgument, Phrase
from jaxscore._core.declare.weight import MetricWeight, Weight
from jaxscore._core.geometry.metrics import Geometry, Metric, _Clr, _Sphere, geometry_named

Function = Callable[[jax.Array], jax.Array]

_ROUNDING = 1e-4  # of a matrix at a unit diagonal; one with float32 constants has less
_NEAR_VERTEX = 1e-3  # within this, the row of the largest part is mostly the rounding of 1 - u


class OwnGeometry(Geometry):
    """`own_metric` gives M, and whether the weight is a valid one at x."""

    needs_weight, is_own = False, True

    def __init__(self, name: str):
        self.name = name

    def extra_factors(self, p: int) -> int:
        return p if self.name == "matrix" else 0

    def metric(self, x: jax.Array) -> Metric:
        """One of the right form. That of the weight is in each row's `Points`."""
        if self.name == "matrix":
            return _factorised(jnp.eye(len(x), dtype=x.dtype), x, x)
        return self.own_metric(x, jnp.ones_like, is_elementwise=True)[0]

    def own_metric(
        self, x: jax.Array, function: Function, is_elementwise: bool
    ) -> tuple[Metric, jax.Array]:
        if self.name == "matrix":
            return self._of_matrix(x, function)
        return self._of_numbers(x, function, is_elementwise)

    def _of_numbers(
        self, x: jax.Array, h: Function, is_elementwise: bool
    ) -> tuple[Metric, jax.Array]:
        (n, m), (spread, bend) = self._normals(x), self._turning(x)
        e, along = jax.linearize(lambda x: self._coefficients(x, h), x)
        slopes = along(1 - n * m) if is_elementwise else self._own_slopes(x, along)
        flow = slopes - e * spread
        drift = flow - n * ((m * flow).sum() + (e * bend).sum())

        # M = diag(e) - n (e m)' - (e m) n' + (m'e m) n n', with the square completed.
        squared = (e * m**2).sum()
        norm = jnp.sqrt(jnp.where(squared > 0, squared, 1))
        unit = e * m / norm
        factors = jnp.stack([(squared > 0) * norm * n - unit, unit])
        return Metric(e, factors, jnp.array([1, -1], x.dtype), drift), (e >= 0).all()

    def _of_matrix(self, x: jax.Array, D: Function) -> tuple[Metric, jax.Array]:
        M, along = jax.linearize(lambda x: self._in_coordinates(x, D), x)
        drift = self._own_slopes(x, along).sum(axis=0)
        scale = jax.lax.stop_gradient(self._scale(M))
        unit = M / scale / scale[:, None]
        is_semi_definite = jnp.isfinite(_cholesky(unit + _ROUNDING * jnp.eye(len(x)))).all()
        return _factorised(unit, scale, drift), is_semi_definite & self._is_tangent(x, D)

    def _own_slopes(self, x: jax.Array, along: Function) -> jax.Array:
        """For each j, the derivative along V_j of entry or row j."""
        n, m = self._normals(x)
        axes = jnp.arange(len(x))
        return jax.lax.map(lambda j: along((axes == j) - m[j] * n)[j], axes)

    def _normals(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        """n and m."""
        raise NotImplementedError

    def _turning(self, x: jax.Array) -> tuple[Any, jax.Array]:
        """a and b, where the divergence of V_j V_j' is -(a_j V_j + b_j n)."""
        raise NotImplementedError

    def _coefficients(self, x: jax.Array, h: Function) -> jax.Array:
        raise NotImplementedError

    def _in_coordinates(self, x: jax.Array, D: Function) -> jax.Array:
        raise NotImplementedError

    def _scale(self, M: jax.Array) -> jax.Array:
        raise NotImplementedError

    def _is_tangent(self, x: jax.Array, D: Function) -> jax.Array:
        """Whether D is symmetric, and on the simplex whether D1 = 0."""
        raise NotImplementedError


class _OwnOnSimplex(OwnGeometry, _Clr):
    def _normals(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jnp.ones_like(x), jnp.exp(x)

    def _turning(self, x: jax.Array) -> tuple[Any, jax.Array]:
        return 0.0, jnp.exp(x) * (1 - jnp.exp(x))

    def _coefficients(self, x: jax.Array, h: Function) -> jax.Array:
        return h(jnp.exp(x)) * jnp.exp(-2 * x)

    def _in_coordinates(self, x: jax.Array, D: Function) -> jax.Array:
        """The row and column of the largest part follow from D1 = 0, more exactly than as given."""
        is_largest = jnp.arange(len(x)) == x.argmax()
        given = D(jnp.exp(x))
        for _ in range(2):
            others = jnp.where(is_largest[:, None], 0, given)
            given = (others - is_largest[:, None] * others.sum(axis=0)).T
        return (given + given.T) / 2 * jnp.exp(-x[:, None] - x)

    def _scale(self, M: jax.Array) -> jax.Array:
        return jnp.sqrt(jnp.abs(M.diagonal()) + jnp.finfo(M.dtype).tiny)

    def _is_tangent(self, x: jax.Array, D: Function) -> jax.Array:
        given, is_near_vertex = D(jnp.exp(x)), jnp.exp(x).max() > 1 - _NEAR_VERTEX
        roots = jnp.sqrt(jnp.abs(given.diagonal()))
        sizes = jnp.maximum(roots * roots.sum(), jnp.abs(given).sum(axis=1))
        sums_to_zero = (jnp.abs(given.sum(axis=1)) <= _ROUNDING * sizes).all()
        return (sums_to_zero | is_near_vertex) & _is_symmetric(given)


class _OwnOnSphere(OwnGeometry, _Sphere):
    def _normals(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        return x, x

    def _turning(self, x: jax.Array) -> tuple[Any, jax.Array]:
        return len(x) * x, 1 - x**2

    def _coefficients(self, x: jax.Array, h: Function) -> jax.Array:
        return h(x)

    def _in_coordinates(self, x: jax.Array, D: Function) -> jax.Array:
        projection, given = jnp.eye(len(x), dtype=x.dtype) - jnp.outer(x, x), D(x)
        return projection @ (given + given.T) @ projection / 2

    def _scale(self, M: jax.Array) -> jax.Array:
        return jnp.full(len(M), jnp.sqrt(jnp.abs(M).max() + jnp.finfo(M.dtype).tiny))

    def _is_tangent(self, x: jax.Array, D: Function) -> jax.Array:
        return _is_symmetric(D(x))


def _factorised(unit: jax.Array, scale: jax.Array, drift: jax.Array) -> Metric:
    """M = scale unit scale, in the engine's form.

    `unit` may be singular, but its eigenvalues are at most p. So (p + 1) I - unit has a Cholesky
    factor that is well conditioned, and M is a diagonal less p outer products.
    """
    p = len(unit)
    factors = _cholesky((p + 1) * jnp.eye(p, dtype=unit.dtype) - unit) * scale
    return Metric((p + 1) * scale**2, factors, -jnp.ones(p, unit.dtype), drift)


def _cholesky(matrix: jax.Array) -> jax.Array:
    """R with R'R = matrix, or NaN. Batched LAPACK calls that run at once can block a CPU."""

    def eliminate(rest: jax.Array, k: jax.Array) -> tuple[jax.Array, jax.Array]:
        row = rest[k] / jnp.sqrt(rest[k, k])
        return rest - jnp.outer(row, row), row

    return jax.lax.scan(eliminate, matrix, jnp.arange(len(matrix)))[1]


def _is_symmetric(matrix: jax.Array) -> jax.Array:
    return jnp.abs(matrix - matrix.T).max() <= _ROUNDING * jnp.abs(matrix).max()


_GEOMETRIES = {
    (kind, on_sphere): (_OwnOnSphere if on_sphere else _OwnOnSimplex)(kind)
    for kind in ("per_part", "matrix")
    for on_sphere in (False, True)
}


def geometries_of(weight: Weight, name: str, on: str) -> list[Geometry]:
    """That of each of a weight's components. The named geometry is for the scalar ones."""
    named = geometry_named(name, on)
    found = [
        _GEOMETRIES[one.kind, on == "sphere"] if isinstance(one, MetricWeight) else named
        for one in weight.components
    ]
    if named not in found and named is not geometry_named("auto", on):
        raise BadArgument(
            Phrase(
                "The weight {!r} brings its own metric, so {geometry=} does not apply.",
                weight,
                geometry=name,
            ),
            Phrase("leave {geometry} out"),
        )
    return found
