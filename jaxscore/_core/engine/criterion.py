"""The score matching criterion of a model in a geometry: the static argument of every kernel."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxscore._base.jax_settings import standard_promotion
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.forward import FEWEST_PARTS_TO_LINK, carry
from jaxscore._core.engine.lifting import lifted_metric
from jaxscore._core.engine.memory import Cost
from jaxscore._core.engine.points import Points
from jaxscore._core.geometry.metrics import Geometry, Metric
from jaxscore._core.structure.analysis import Structure, analyse, examples, width_of
from jaxscore._core.structure.scalars import evaluate_given, scalars_at

Arrays = Sequence[Any]


@dataclasses.dataclass(frozen=True)
class Criterion:
    """If it `is_lifted`, x is followed by the model's shared scalars: see `lifting`."""

    spec: Specification
    geometry: Geometry
    covariate_shape: tuple[int, ...] | None = None
    is_lifted: bool = False

    @functools.cached_property
    def structure(self) -> Structure:
        return analyse(self.spec, self.covariate_shape)

    def split(self, arrays: Arrays) -> tuple[list[Any], Callable[..., jax.Array]]:
        """The blocks with free entries, and the log-density as `f(those, x, covariates)`."""
        active, on = self.spec.layout.active, self.spec.on

        def f(moving: Arrays, x: jax.Array, covariates: Any) -> jax.Array:
            merged = list(arrays)
            for i, array in zip(active, moving, strict=True):
                merged[i] = array
            if self.is_lifted:
                x, scalars = x[: self.spec.dim], x[self.spec.dim :]
                given = dict(zip(self.structure.shared, scalars, strict=True))
                point = self.geometry.point(x, on)
                value = evaluate_given(self.spec, merged, point, covariates, given)
            else:
                value = self.spec.evaluate(merged, self.geometry.point(x, on), covariates)
            return jnp.asarray(value + self.geometry.log_jacobian(x, on), x.dtype)

        return [arrays[i] for i in active], f

    def metric(self, point: Points) -> Metric:
        """At one row."""
        x = point.x[: self.spec.dim] if self.is_lifted else point.x
        metric = self.geometry.metric(x) if point.metric is None else point.metric
        return lifted_metric(metric, self._shared_scalars, x) if self.is_lifted else metric

    def root_diagonal(self, points: Points) -> Any:
        """The square root of M's e for the parts: (p,) in NumPy, unless each row has its own."""
        if points.metric is None:
            return self.geometry.diagonal(self.spec.dim)
        is_positive = points.metric.diagonal > 0  # the root has no derivative at 0
        return is_positive * jnp.sqrt(jnp.where(is_positive, points.metric.diagonal, 1))

    def lift(self, points: Points) -> tuple["Criterion", Points]:
        """The same rows in the coordinates that `structure.compression` is about."""
        if not self.structure.shared:
            return self, points
        scalars = jax.vmap(self._shared_scalars)(points.x)
        return dataclasses.replace(self, is_lifted=True), points._replace(
            x=jnp.hstack([points.x, scalars]),
            weight_gradient=jnp.hstack([points.weight_gradient, jnp.zeros_like(scalars)]),
        )

    def holding_scalars(self, directions: Any) -> Any:
        """Directions of the parts, as directions of x."""
        widths = [(0, 0)] * (directions.ndim - 1) + [
            (0, self.is_lifted * len(self.structure.shared))
        ]
        return directions.__array_namespace__().pad(directions, widths)

    def _shared_scalars(self, x: jax.Array) -> jax.Array:
        scalars = scalars_at(self.spec, self.covariate_shape, self.geometry.point(x, self.spec.on))
        return jnp.stack([scalars[i] for i in self.structure.shared])

    @property
    def light_cost(self) -> Cost:
        """Of a kernel that takes first derivatives, and sums over rows as it goes."""
        return Cost(4 * self.structure.width + self.spec.layout.size // 16)

    @property
    def value_cost(self) -> Cost:
        """The same with the Laplacian."""
        return Cost(4 * _laplacian_width(self), least_rows=16)

    @property
    def gradient_cost(self) -> Cost:
        """The same with only the second derivatives that the gradient in θ needs."""
        return self.value_cost if self._needs_laplacian else self.light_cost

    @property
    def _needs_laplacian(self) -> bool:
        return bool(self.structure.n_wide or self.geometry.extra_factors(self.spec.dim))

    @property
    def row_cost(self) -> Cost:
        """Of a kernel in which each row has its own vector of q statistics."""
        each = 4 + 2 * (len(self.structure.shared) + self.geometry.extra_factors(self.spec.dim))
        statistics = each * self.spec.layout.size + self.spec.dim * self.structure.n_wide
        # What the rows of a block share in a sum, each has for itself here.
        in_every_part = 4 * self.structure.width * self.spec.dim
        derivatives = in_every_part if self._needs_laplacian else self.light_cost.numbers
        return Cost(derivatives + statistics, least_rows=16)

    @property
    def gram_cost(self) -> Cost:
        """The same when those vectors are multiplied."""
        return Cost(self.row_cost.numbers)


@functools.lru_cache(maxsize=32)
@standard_promotion()
def _laplacian_width(criterion: Criterion) -> int:
    """The most numbers that the Laplacian holds at once for one row."""
    spec = criterion.spec
    in_every_part = criterion.structure.width * spec.dim
    if spec.dim < FEWEST_PARTS_TO_LINK or criterion.geometry.extra_factors(spec.dim):
        return in_every_part

    def laplacian(row: tuple[Any, ...], arrays: Arrays) -> Any:
        (x, e, covariates), (moving, f) = row, criterion.split(arrays)
        carried = carry(lambda x: f(moving, x, covariates), x, e)
        return jnp.broadcast_to(x[0], in_every_part) if carried is None else carried.laplacian

    x, arrays, covariates = examples(spec, criterion.covariate_shape)
    return width_of(laplacian, (x, x, covariates), arrays)
