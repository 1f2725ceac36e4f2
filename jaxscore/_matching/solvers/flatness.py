"""The curvature of the objective at a point, and the parameters that it leaves undetermined."""

from typing import NamedTuple

import numpy as np

from jaxscore._core.declare.charts import ridge_on
from jaxscore._core.engine import matrix
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.linalg import Flat, equilibrate, involved

_FLAT, _DOWNWARD = 1e-7, 1e-3  # of the largest eigenvalue; an optimiser stops only near the minimum
_NO_EFFECT = 1e-28  # of the largest diagonal entry: a squared rounding error, not to be scaled up
_IDLE = 1e-12  # of J, which is half the mean squared score: so a millionth of the score
_FROM_ZEROS = 1e20  # a J this large is a constant that zeros have added, and is no yardstick
MOST_FOR_W = 500  # parameters; for more, only its diagonal is used


def gauss_newton(problem: Problem, theta: np.ndarray) -> tuple[np.ndarray | None, matrix.Diagonal]:
    """W, unless it would cost too much, and its diagonal."""
    if problem.size > MOST_FOR_W:
        return None, matrix.diagonal(problem, theta)
    return matrix.whole(problem, theta)


def idle(
    problem: Problem, theta: np.ndarray, value: float, curvature: np.ndarray, below: float = _IDLE
) -> np.ndarray:
    """The parameters that could change by 1 + |θ|, and by this `curvature` leave J as it is.

    The share of a mode that is far from the others is one, and so is a scale that has gone to 0.
    """
    if problem.criterion.structure.affine or not abs(value) < _FROM_ZEROS:
        return np.zeros(problem.size, bool)
    # J itself goes to 0 if the density goes flat. Then a score of 1 is the yardstick, unless the
    # weight is a metric with a scale of its own.
    yardstick = abs(value) + problem.weight_unit * (not problem.criterion.geometry.is_own)
    return np.abs(curvature) * (1 + np.abs(theta)) ** 2 < below * yardstick


def rank_of_w(problem: Problem, theta: np.ndarray, flat: float = _FLAT) -> int:
    try:
        W, diagonal = matrix.whole(problem, theta)
    except ValueError:  # W overflows there
        return 0
    scaled, _ = equilibrate(W, np.where(diagonal.vanishing, np.inf, diagonal.values))
    values = np.linalg.eigvalsh(scaled)
    return int((values > flat * values[-1]).sum())


def symmetries(problem: Problem, theta: np.ndarray, count: int) -> Flat | None:
    """So many directions that leave the density as it is, if there are that many.

    The Hessian is flat along them only at its own minimum, but W is at any θ.
    """
    W, diagonal = matrix.whole(problem, theta)
    scaled, scale = equilibrate(W, np.where(diagonal.vanishing, W.max() or 1, diagonal.values))
    values, vectors = np.linalg.eigh(scaled)
    return Flat(vectors[:, :count], scale) if values[count - 1] <= _FLAT * values[-1] else None


class Curvature(NamedTuple):
    """The Hessian's pseudo-inverse, what that leaves out, and whether any direction curves down."""

    inverse: np.ndarray
    flat: Flat
    is_idle: np.ndarray
    is_saddle: bool

    @property
    def is_flat(self) -> np.ndarray:
        return involved(self.flat.directions)


def invert_hessian(
    problem: Problem, theta: np.ndarray, ridge: float, value: float | None = None
) -> Curvature:
    """`value` is J at `theta`, if that is known."""
    ridge = ridge_on(problem.model, ridge)
    hessian = problem.hessian(theta) + ridge * np.eye(problem.size)
    # The Hessian is of first order in an effect that is dying away, and W of second.
    value = problem.value_and_gradient(theta)[0] if value is None else value
    is_idle = idle(problem, theta, value, hessian.diagonal(), _IDLE**0.5)
    if is_idle.any():
        is_idle &= idle(problem, theta, value, gauss_newton(problem, theta)[1].values + ridge)
        hessian = np.where(is_idle | is_idle[:, None], 0, hessian)
    size = np.abs(hessian.diagonal())
    size = np.where(size > _NO_EFFECT * size.max(), size, size.max() or 1.0)
    scaled, scale = equilibrate(hessian, size)
    values, vectors = np.linalg.eigh(scaled)
    curved = np.abs(values) > _FLAT * np.abs(values).max()
    kept = scale[:, None] * vectors[:, curved]
    is_saddle = bool(values[0] < -_DOWNWARD * np.abs(values).max())
    flat = Flat(vectors[:, ~curved], scale)
    return Curvature(kept / values[curved] @ kept.T, flat, is_idle, is_saddle)
