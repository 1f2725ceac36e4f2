"""A weight that vanishes wherever a statistic's gradient is infinite, found without being told.

    w = 1 / (1 + |∇t|² / c)^power,

where t is a random combination of the statistics and c a typical value of |∇t|² on the data. Beside
a logarithmic singularity, that is the square of the distance to it.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.data.dataset import Batch
from jaxscore._core.declare.checks import checked_weight
from jaxscore._core.declare.specification import Specification
from jaxscore._core.declare.weight import Product, Static, Weight
from jaxscore._core.engine import hosts
from jaxscore._core.engine.criterion import Arrays
from jaxscore._core.engine.rows import Rows
from jaxscore._matching.guards.probe import random_step
from jaxscore.weights import none


def damped(rows: Rows, arrays: Arrays, power: int) -> Weight:
    """The weight of `rows`, times the factor above."""
    spec, covariates = rows.criterion.spec, rows.some_covariates(1)
    row = None if covariates is None else hosts.gather(covariates[0])[0]

    def weight(faces: Weight, typical: float, power: int) -> Weight:
        arguments = faces, Static(_Statistic(spec)), typical, power, list(arrays), row
        return checked_weight(Product(_damped, arguments), spec.dim)

    sample = rows.dataset.sample.rows
    plain = rows.but(weight=rows.weight.with_scalar(lambda _: weight(none(), 1.0, 1)))
    squares = 1 / plain.over(Batch(sample, None)).scalars() - 1 if len(sample) else np.zeros(0)
    squares = hosts.concatenate(squares)
    typical = float(np.median(squares[squares > 0]))
    return rows.weight.with_scalar(lambda scalar: weight(scalar, typical, power))


@dataclasses.dataclass(frozen=True)
class _Statistic:
    """t, as a function of z."""

    spec: Specification

    def __call__(self, z: jax.Array, arrays: list[Any], covariates: Any) -> jax.Array:
        spec, layout = self.spec, self.spec.layout
        point = z**2 if spec.on == "simplex" else z
        tangents = [jnp.zeros_like(array) for array in arrays]
        for i, change in zip(layout.active, layout.push(random_step(layout.size)), strict=True):
            tangents[i] = jnp.asarray(change, z.dtype)
        at = functools.partial(spec.evaluate, point=point, covariates=covariates)
        return jax.jvp(at, (arrays,), (tangents,))[1]


def _damped(
    z: jax.Array, faces: Weight, statistic: Static, typical: Any, power: Any, *arguments: Any
) -> jax.Array:
    assert isinstance(statistic.function, _Statistic)
    gradient = jax.grad(statistic.function)(z, *arguments)
    gradient -= z * (z * gradient).sum()
    if statistic.function.spec.on != "sphere":  # in log u, so that the faces are left alone
        gradient *= z
    return faces(z) * (1 + (gradient**2).sum() / typical) ** -jnp.asarray(power, z.dtype)
