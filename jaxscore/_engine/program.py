"""A declaration in a geometry: the static argument of every kernel."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxscore._declare.model import Form
from jaxscore._engine.memory import Cost
from jaxscore._engine.structure import Structure, analyse
from jaxscore._geometry.metrics import Geometry

Arrays = Sequence[Any]


@dataclasses.dataclass(frozen=True)
class Program:
    form: Form
    geometry: Geometry
    covariate_shape: tuple[int, ...] | None = None

    @property
    def structure(self) -> Structure:
        return analyse(self.form, self.covariate_shape)

    def split(self, arrays: Arrays) -> tuple[list[Any], Callable[..., jax.Array]]:
        """The blocks with free entries, and the log-density as `f(those, x, covariates)`."""
        active, on = self.form.layout.active, self.form.on

        def f(moving: Arrays, x: jax.Array, covariates: Any) -> jax.Array:
            merged = list(arrays)
            for i, array in zip(active, moving, strict=True):
                merged[i] = array
            value = self.form.evaluate(merged, self.geometry.point(x, on), covariates)
            return jnp.asarray(value + self.geometry.log_jacobian(x, on), x.dtype)

        return [arrays[i] for i in active], f

    @property
    def light_cost(self) -> Cost:
        """Of a kernel that takes first derivatives, and sums over rows as it goes."""
        return Cost(4 * self.structure.width + self.form.layout.size // 16)

    @property
    def value_cost(self) -> Cost:
        """The same with a second derivative in every part."""
        return Cost(4 * self.structure.width * self.form.dim, least_rows=16)

    @property
    def bend_cost(self) -> Cost:
        """The same with only the second derivatives that the gradient in θ needs."""
        return self.value_cost if self.structure.n_wide else self.light_cost

    @property
    def row_cost(self) -> Cost:
        """Of a kernel in which each row has its own vector of q statistics."""
        statistics = 4 * self.form.layout.size + self.form.dim * self.structure.n_wide
        return Cost(self.bend_cost.numbers + statistics, least_rows=16)

    @property
    def gram_cost(self) -> Cost:
        """The same when those vectors are multiplied."""
        return Cost(self.row_cost.numbers)


def slope(f: Callable[[jax.Array], Any], x: jax.Array, direction: Any) -> Any:
    """The first derivative of `f` at `x` along `direction`."""
    return jax.jvp(f, (x,), (jnp.asarray(direction, x.dtype),))[1]


def bend(f: Callable[[jax.Array], Any], x: jax.Array, direction: Any) -> Any:
    """The second derivative of `f` at `x` along `direction`."""
    return slope(lambda y: slope(f, y, direction), x, direction)
