"""The density of a mixture of one model's densities, each divided by its constant."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._core.declare.layout import Block, Params, Shape
from jaxscore._core.declare.specification import Specification
from jaxscore._core.families.integral import log_integral

WEIGHTS = "weights"


@dataclasses.dataclass(frozen=True)
class Mixture:
    """log Σ weights_j f_j / Z_j. Unless `has_formula`, each Z is integrated."""

    base: Specification
    k: int
    has_formula: bool

    @property
    def __name__(self) -> str:
        return f"{self.k} {self.base.title} components"

    def __call__(self, params: Params, point: jax.Array) -> jax.Array:
        return self._log_density(params, point, None)

    def in_order(self, params: Params) -> Params:
        """The largest share first. Equal shares go by their other parameters."""
        values = [params[WEIGHTS], *self._values(params)]
        order = np.lexsort(-np.hstack([value.reshape(self.k, -1) for value in values]).T[::-1])
        if (order == np.arange(self.k)).all():
            return params
        weights, *values = (value[order] for value in values)
        return {WEIGHTS: weights, **self.base.layout.nest(values)}

    def _values(self, params: Params) -> list[Any]:
        return self.base.layout.flatten({name: params[name] for name, _ in self.base.layout.trees})

    def _log_density(self, params: Params, point: jax.Array, x: Any) -> jax.Array:
        def normalised(values: list[jax.Array]) -> jax.Array:
            own = self.base.layout.nest(values)
            log_z = (
                self.base.log_constant(own, x)
                if self.has_formula
                else log_integral(self.base, values)
            )
            return self.base.evaluate_params(own, point, x) - log_z

        terms = jax.vmap(normalised)(self._values(params))
        return jax.nn.logsumexp(terms + jnp.log(params[WEIGHTS]))


class MixtureWithCovariates(Mixture):
    def __call__(self, params: Params, point: jax.Array, x: Any) -> jax.Array:  # type: ignore[override]
        return self._log_density(params, point, x)


def log_one(params: Params, covariates: Any = None) -> jax.Array:
    """The constant of a mixture."""
    return jnp.zeros(())


def stacked(block: Block, array: np.ndarray, k: int) -> Shape:
    """k of `block` along a first axis, with its structure and held entries, each at `array`."""
    basis = block.basis
    stack = dataclasses.replace(
        basis,
        shape=(k, *basis.shape),
        entries=np.concatenate([basis.entries + j * basis.size for j in range(k)]),
        coefficients=np.tile(basis.coefficients, (k, 1)),
    )
    return Shape(stack, np.stack([array] * k), block.constraint, np.tile(block.free, k))
