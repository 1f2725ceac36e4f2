"""The geometries. Each writes the objective of one row in its own coordinates x as

    w (g'Mg / 2 + tr MH + drift'g) + (∇w)'Mg,      M = diag(e) + Σ_r sign_r a_r a_r',

where g and H are the gradient and Hessian in x of the log-density, and w is the weight. The
engine knows a geometry only through this form. Own coordinates matter: taking the log-ratio
objectives in u would subtract terms of size 1/u.

M is tangent to each surface on which Σu is constant, and drift_j is Σ_i ∂M_ij/∂x_i. In a named
geometry e does not depend on x, and `diagonal` gives its root. See `own_metrics` for others.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.errors import BadArgument, Phrase
from jaxscore._base.messages import unknown

# A density is against the measure du / ∏ u^power. These are the powers of a model's domains.
_POWERS = {"simplex": 0.0, "orthant": 0.5}


class Metric(NamedTuple):
    """M and the drift at one point."""

    diagonal: jax.Array
    factors: jax.Array
    signs: jax.Array
    drift: jax.Array

    def outer_products(self) -> tuple[jax.Array, jax.Array]:
        """Vectors v and numbers c with M = Σ c v v'."""
        vectors = jnp.concatenate([jnp.diag(jnp.sign(self.diagonal)), self.factors])
        return vectors, jnp.concatenate([self.diagonal, self.signs])

    @property
    def entries(self) -> jax.Array:
        """The diagonal of the whole of M."""
        return self.diagonal + (self.signs[:, None] * self.factors**2).sum(axis=0)

    def times(self, g: jax.Array) -> jax.Array:
        along = self.signs * (self.factors * g).sum(axis=1)
        return self.diagonal * g + (along[:, None] * self.factors).sum(axis=0)


class Geometry:
    """x is u to the power `exponent`, where 0 stands for log u."""

    name: str
    exponent: float
    needs_weight = True
    has_boundary = True
    is_own = False  # whether the weight brings the metric: see `own_metrics`

    def extra_factors(self, p: int) -> int:
        """How many outer products M has beyond the usual one or two."""
        return 0

    def diagonal(self, p: int) -> np.ndarray:
        """The square root of e."""
        return np.ones(p)

    def metric(self, x: jax.Array) -> Metric:
        raise NotImplementedError

    def locate(self, row: jax.Array, floor: jax.Array) -> jax.Array:
        """The coordinates of a row of data. Zeros go to `floor`, where terms reach their limit."""
        u = jnp.maximum(row / row.sum(), floor)
        return jnp.log(u) if self.exponent == 0 else _power(u, self.exponent)

    def z(self, x: jax.Array) -> jax.Array:
        return self._u_to(x, 0.5)

    def point(self, x: jax.Array, on: str) -> jax.Array:
        """The argument of a log-density declared on `on`."""
        return self._u_to(x, 1.0) if on == "simplex" else self.z(x)

    def log_jacobian(self, x: jax.Array, on: str) -> jax.Array | float:
        """What turns a log-density declared on `on` into one in these coordinates."""
        power = 1 - self.exponent - _POWERS[on]
        if power == 0:
            return 0.0
        return power * (x if self.exponent == 0 else jnp.log(x) / self.exponent).sum()

    def velocity(self, x: jax.Array, direction: Any) -> jax.Array:
        """That of x, as log u moves in `direction` and is closed again."""
        return self._per_log(x) * (direction - (self._u_to(x, 1.0) * direction).sum())

    def covector(self, x: jax.Array, direction: Any) -> jax.Array:
        """The gradient of direction'log u."""
        return direction / self._per_log(x)

    def stretch(self, u: np.ndarray) -> np.ndarray:
        """du/dx."""
        return u ** (1 - self.exponent) / (self.exponent or 1)

    def _per_log(self, x: jax.Array) -> jax.Array:
        """dx / d(log u)."""
        return self.exponent * x if self.exponent else jnp.ones_like(x)

    def _u_to(self, x: jax.Array, power: float) -> jax.Array:
        return jnp.exp(power * x) if self.exponent == 0 else _power(x, power / self.exponent)


class _Sqrt(Geometry):
    """The round metric at z = sqrt(u): M = I - zz'."""

    name, exponent = "sqrt", 0.5

    def metric(self, x: jax.Array) -> Metric:
        return Metric(jnp.ones_like(x), x[None], -jnp.ones(1, x.dtype), (1 - len(x)) * x)


class _Sphere(_Sqrt):
    """The same metric on the whole sphere, where directions are those of z and not of log u."""

    name, needs_weight, has_boundary = "sphere", False, False

    def locate(self, row: jax.Array, floor: jax.Array) -> jax.Array:
        return row / jnp.linalg.norm(row)

    def log_jacobian(self, x: jax.Array, on: str) -> float:
        return 0.0

    def velocity(self, x: jax.Array, direction: Any) -> jax.Array:
        return direction - x * (x * direction).sum()

    def covector(self, x: jax.Array, direction: Any) -> jax.Array:
        return self.velocity(x, direction)


class _Simplex(Geometry):
    """The flat metric at u: M = I - 11'/p."""

    name, exponent = "simplex", 1.0

    def metric(self, x: jax.Array) -> Metric:
        one = jnp.ones_like(x)
        return Metric(one, one[None] * len(x) ** -0.5, -jnp.ones(1, x.dtype), 0 * one)


class _Clr(Geometry):
    """The flat metric in log u, less its radial direction: M = (I - 1u') diag(e) (I - u1')."""

    name, exponent, needs_weight = "clr", 0.0, False

    def metric(self, x: jax.Array) -> Metric:
        e, u = jnp.asarray(self.diagonal(len(x)) ** 2, x.dtype), jnp.exp(x)
        norm = jnp.sqrt((e * u**2).sum())
        unit = e * u / norm
        drift = jnp.full_like(x, -(e * u * (1 - u)).sum())
        return Metric(e, jnp.stack([norm - unit, unit]), jnp.array([1, -1], x.dtype), drift)


class _Alr(_Clr):
    """As clr, but the last part, which is the reference, does not move."""

    name = "alr"

    def diagonal(self, p: int) -> np.ndarray:
        return 1.0 * (np.arange(p) < p - 1)


SPHERE = _Sphere()
GEOMETRIES = {geometry.name: geometry for geometry in (_Sqrt(), _Simplex(), _Alr(), _Clr())}


def geometry_named(name: str, on: str) -> Geometry:
    """The geometry for a model on `on`. Here "auto" is the round metric."""
    if callable(name):
        raise BadArgument(
            "geometry must be a name, not a function.",
            "give a metric of your own as weight=weights.matrix(D), or as weights.per_part(h)",
        )
    if name in ("per_part", "matrix"):  # a fit's, which belongs to its weight
        name = "auto"
    if on == "sphere":
        if name not in ("auto", "sqrt", "sphere"):
            raise BadArgument(
                Phrase(
                    "{geometry=} is for compositions, but the model is on the sphere.",
                    geometry=name,
                ),
                Phrase("leave {geometry} out"),
            )
        return SPHERE
    if not isinstance(name, str) or name not in ("auto", *GEOMETRIES):
        raise unknown("geometry", name, ["auto", *GEOMETRIES])
    return GEOMETRIES["sqrt" if name == "auto" else name]


def _power(x: jax.Array, exponent: float) -> jax.Array:
    exact = {0.5: jnp.sqrt, 1.0: jnp.asarray, 2.0: jnp.square}
    return exact[exponent](x) if exponent in exact else x**exponent
