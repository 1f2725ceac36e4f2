"""What conjugate gradients need of W."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax.tree_util import Partial

from jaxscore._core.engine import matrix
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.guards.identification import not_identified

_FLAT = 1e-10  # curvature, at a unit diagonal
_TAKES_PART = 1e-3  # of the largest entry of a flat direction


class System(NamedTuple):
    """A `Partial` is a pure function with its arrays, which a compiled loop can call.

    Attributes:
        times: Multiplies by W in float64, on the host.
        products: Gives that product for many calls, in float32 if it is passed True. It is a
            `Partial` if the rows stay on the devices.
        improve: Approximates (W + ridge I)⁻¹.
        scale: About the diagonal of W + ridge I, to the power -1/2.
        prefers_single: Whether to try the products in float32 first.
        d: The objective's linear term, if it was found on the way.
    """

    times: matrix.Linear
    products: Callable[[bool], matrix.Linear]
    improve: Partial
    scale: np.ndarray
    prefers_single: bool = False
    d: np.ndarray | None = None


def general_system(problem: Problem, improve: Partial, scale: np.ndarray) -> System:
    """With the products that serve any model."""

    @functools.lru_cache(maxsize=1)
    def products(in_single: bool) -> matrix.Linear:
        return matrix.products(problem.but(single=in_single))

    exact = functools.partial(matrix.times, problem.but(single=False))
    return System(exact, products, improve, scale, problem.single)


def refuse_if_flat(problem: Problem, direction: np.ndarray, scale: np.ndarray) -> None:
    """Conjugate gradients can converge on a singular W. `direction` is in units of `scale`."""
    if not direction.any():
        return
    direction = direction / np.abs(direction).max()
    step = scale * direction
    if (step * matrix.times(problem.but(single=False), step)).sum() < _FLAT:
        raise not_identified(problem, np.abs(direction) > _TAKES_PART)
