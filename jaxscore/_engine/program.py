"""A declaration in a geometry: the static argument of every kernel."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxscore._declare.model import Form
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
    def light_cost(self) -> int:
        """Roughly how many numbers a row holds in a kernel that sums over rows as it goes."""
        return 4 * self.structure.width

    @property
    def value_cost(self) -> int:
        """The same with a second derivative in every part."""
        return self.light_cost * self.form.dim

    @property
    def bend_cost(self) -> int:
        """The same with only the second derivatives that the gradient in θ needs."""
        return self.value_cost if self.structure.n_wide else self.light_cost

    @property
    def heavy_cost(self) -> int:
        """The same when each row has its own vector of q statistics."""
        return self.bend_cost + 4 * self.form.layout.size + self.form.dim * self.structure.n_wide


def slope(f: Callable[[jax.Array], Any], x: jax.Array, direction: Any) -> Any:
    """The first derivative of `f` at `x` along `direction`."""
    return jax.jvp(f, (x,), (jnp.asarray(direction, x.dtype),))[1]


def bend(f: Callable[[jax.Array], Any], x: jax.Array, direction: Any) -> Any:
    """The second derivative of `f` at `x` along `direction`."""
    return slope(lambda y: slope(f, y, direction), x, direction)
