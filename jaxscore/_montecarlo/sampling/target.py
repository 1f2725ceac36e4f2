"""The density to draw from, in the samplers' terms.

A point is a unit vector on the sphere, and log(u) on the simplex, where parts too small for a
float then stay distinct. Densities on the simplex are of the log-ratios: f(u) ∏ u_j. So a
Dirichlet is exp(alpha'point), with alpha = beta + 1.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.errors import BadModel, NotADensity
from jaxscore._base.jax_settings import standard_promotion
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine import region
from jaxscore._core.engine.blocks import Blocks, take
from jaxscore._core.geometry.moves import LOG_FLOOR, log_closure
from jaxscore._core.geometry.tails import face_exponents, face_points

RowFunction = Callable[[np.ndarray], np.ndarray]


@standard_promotion()
def log_density_at(
    spec: Specification, arrays: list[Any], point: jax.Array, covariates: Any
) -> jax.Array:
    """The log-density at one point, which is not below the floor. Outside a support it is -inf."""
    power = 0.5 if spec.on == "orthant" else 1.0
    declared = point if spec.on == "sphere" else jnp.exp(power * point)
    jacobian = 0.0 if spec.on == "sphere" else power * point.sum()
    if spec.support is None:
        return spec.evaluate(arrays, declared, covariates) + jacobian
    inside = (spec.margins(declared) > 0).all()
    # The function may be NaN outside, which must not reach a gradient.
    arrays, declared = jax.tree.map(
        lambda x: jnp.where(inside, x, jax.lax.stop_gradient(x)), (arrays, declared)
    )
    return jnp.where(inside, spec.evaluate(arrays, declared, covariates) + jacobian, -jnp.inf)


@functools.partial(jax.jit, static_argnums=0)
def _log_densities(spec: Specification, arrays: list[Any], block: Any) -> jax.Array:
    return jax.vmap(functools.partial(log_density_at, spec, arrays))(*block)


@functools.partial(jax.jit, static_argnums=0)
def _derivatives_at_centre(spec: Specification, arrays: list[Any], covariates: Any) -> Any:
    slope = jax.grad(lambda y: log_density_at(spec, arrays, jax.nn.log_softmax(y), covariates))
    return slope(jnp.zeros(spec.dim)), jax.jacfwd(slope)(jnp.zeros(spec.dim))


@dataclasses.dataclass(frozen=True)
class Target:
    """A model at given parameters: one density, or one for each row of `covariates`."""

    spec: Specification
    arrays: list[Any]
    covariates: np.ndarray | None = None
    blocks: Blocks = dataclasses.field(default_factory=Blocks)

    @property
    def dim(self) -> int:
        return self.spec.dim

    @property
    def on_sphere(self) -> bool:
        return self.spec.on == "sphere"

    @property
    def count(self) -> int:
        """The number of densities."""
        return 1 if self.covariates is None else len(self.covariates)

    @property
    def batch(self) -> int:
        """The number of points handled at once. It is fixed, so that one compilation serves."""
        return max(2**16 // self.dim, 256)

    def given(self, covariates: np.ndarray) -> "Target":
        return dataclasses.replace(self, covariates=covariates)

    def floored(self, points: np.ndarray) -> np.ndarray:
        return np.maximum(points, LOG_FLOOR)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """The log-density of each point, floored. Points take the densities in rotation."""
        covariates = take(self.covariates, np.arange(len(points)) % self.count)
        kernel = functools.partial(_log_densities, self.spec, self.arrays)
        return self.blocks.map(kernel, (self.floored(points), covariates), self.batch)

    def checked_log_density(self, points: np.ndarray) -> np.ndarray:
        """The same, refusing NaN and +inf. A value of -inf is a point outside the support."""
        values = self.log_density(points)
        for row in np.flatnonzero(~(values < np.inf))[:1]:
            point = points[row] if self.on_sphere else np.exp(self.floored(points[row]))
            raise BadModel(
                f"log_density is not finite: it is {values[row]} at the point "
                f"{np.array2string(point, precision=3, threshold=10)}.",
                "check the parameters, and look for an overflow, or a log or root of a negative "
                "number. If the density lives on a region, declare it with Model(..., support=g)",
            )
        return values

    def derivatives_at_centre(self) -> tuple[np.ndarray, np.ndarray]:
        """The first density's gradient and Hessian in the log amounts, where all are equal."""
        found = _derivatives_at_centre(self.spec, self.arrays, take(self.covariates, 0))
        return jax.device_get(found)

    @functools.cached_property
    def alpha(self) -> np.ndarray:
        """(count, p): the density falls as u_j^alpha_j near each face; 1 where that is unclear."""
        if self.on_sphere:
            return np.ones((self.count, self.dim))
        values = self.log_density(face_points(self.dim).repeat(self.count, axis=0))
        slopes = face_exponents(values.reshape(-1, self.count).T)
        return np.where(np.isfinite(slopes), slopes, 1.0)

    @functools.cached_property
    def interior(self) -> np.ndarray:
        """Points of a declared support, which may be too small for scattered ones to hit."""
        if self.spec.support is None:
            return np.zeros((0, self.dim))
        points = region.interior_points(self.spec)
        return points if self.on_sphere else np.log(points)

    def check_faces(self) -> None:
        """Refuse a density that has infinite mass next to a face of the simplex."""
        for row, part in np.argwhere(self.alpha < 1e-9)[:1]:
            where = "" if self.covariates is None else f" for covariates {self.covariates[row]}"
            raise NotADensity(
                f"The density cannot be normalised{where}: near u[{part}] = 0 it grows as "
                f"u[{part}]^beta with beta = {self.alpha[row, part] - 1:.6g}. Every beta must be "
                "above -1."
            )

    def normalise(self, vectors: np.ndarray) -> np.ndarray:
        """The points that these vectors stand for."""
        if self.on_sphere:
            return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
        return log_closure(vectors)
