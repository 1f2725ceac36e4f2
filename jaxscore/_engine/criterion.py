"""The score matching criterion of a model in a geometry: the static argument of every kernel."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxscore._declare.specification import Specification
from jaxscore._engine.memory import Cost
from jaxscore._engine.structure import Structure, analyse
from jaxscore._geometry.metrics import Geometry

Arrays = Sequence[Any]


@dataclasses.dataclass(frozen=True)
class Criterion:
    spec: Specification
    geometry: Geometry
    covariate_shape: tuple[int, ...] | None = None

    @property
    def structure(self) -> Structure:
        return analyse(self.spec, self.covariate_shape)

    def split(self, arrays: Arrays) -> tuple[list[Any], Callable[..., jax.Array]]:
        """The blocks with free entries, and the log-density as `f(those, x, covariates)`."""
        active, on = self.spec.layout.active, self.spec.on

        def f(moving: Arrays, x: jax.Array, covariates: Any) -> jax.Array:
            merged = list(arrays)
            for i, array in zip(active, moving, strict=True):
                merged[i] = array
            value = self.spec.evaluate(merged, self.geometry.point(x, on), covariates)
            return jnp.asarray(value + self.geometry.log_jacobian(x, on), x.dtype)

        return [arrays[i] for i in active], f

    @property
    def light_cost(self) -> Cost:
        """Of a kernel that takes first derivatives, and sums over rows as it goes."""
        return Cost(4 * self.structure.width + self.spec.layout.size // 16)

    @property
    def value_cost(self) -> Cost:
        """The same with a second derivative in every part."""
        return Cost(4 * self.structure.width * self.spec.dim, least_rows=16)

    @property
    def gradient_cost(self) -> Cost:
        """The same with only the second derivatives that the gradient in θ needs."""
        return self.value_cost if self.structure.n_wide else self.light_cost

    @property
    def row_cost(self) -> Cost:
        """Of a kernel in which each row has its own vector of q statistics."""
        statistics = 4 * self.spec.layout.size + self.spec.dim * self.structure.n_wide
        return Cost(self.gradient_cost.numbers + statistics, least_rows=16)

    @property
    def gram_cost(self) -> Cost:
        """The same when those vectors are multiplied."""
        return Cost(self.row_cost.numbers)
