"""Recognising a family with a proven envelope from the values of a log-density.

Each reader interpolates its family's parameters, whatever the function is. Only agreement at
other points says that the function belongs to the family.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxscore._core.geometry.moves import log_closure
from jaxscore._core.geometry.tails import MOST_PARTS
from jaxscore._montecarlo.sampling.envelopes import (
    angular_gaussian,
    check_precision,
    logistic_normal,
    scaled_dirichlet,
    truncated_gaussian,
    von_mises_fisher,
)
from jaxscore._montecarlo.sampling.rejection import Envelope
from jaxscore._montecarlo.sampling.target import RowFunction, Target

_QUADRATIC = 1e-9  # a third difference that is rounding, beside the values


class Family(NamedTuple):
    """The log-density x'Mx + v'point, where x = features(point), and builders of its envelopes."""

    matrix: np.ndarray
    vector: np.ndarray
    features: RowFunction
    builders: Sequence[Callable[[np.ndarray, np.ndarray], Envelope | None]]
    constant: float = 0.0

    def envelopes(self) -> list[Envelope]:
        return [e for build in self.builders if (e := build(self.matrix, self.vector))]

    def misfits(self, target: Target, points: np.ndarray) -> np.ndarray:
        """The points at which the target is not this density, in the first batch that has any."""
        for start in range(0, len(points), target.batch):
            batch = target.floored(points[start : start + target.batch])
            x = self.features(batch)
            expected = np.vecdot(x @ self.matrix, x) + batch @ self.vector + self.constant
            agrees = np.isclose(target.log_density(batch), expected, rtol=1e-10, atol=1e-6)
            if not agrees.all():
                return batch[~agrees]
        return points[:0]


def recognise(target: Target, probes: np.ndarray) -> Family | None:
    """The family that agrees with the target at every probe, if there is one."""
    for read in [_fisher_bingham] if target.on_sphere else [_pairwise, _aitchison]:
        with np.errstate(invalid="ignore"):  # -inf, outside a support, belongs to no family
            family = read(target)
            if len(family.misfits(target, probes)):
                continue
        if read is _aitchison:
            check_precision(-2 * family.matrix, family.vector)
        return family
    return None


def _pairwise(target: Target) -> Family:
    alpha = target.alpha[0]
    corners = (np.eye(target.dim) + 1 / target.dim) / 2  # of a simplex well inside the real one

    def tilt(weights: np.ndarray) -> np.ndarray:
        points = np.log(weights @ corners)
        return target.log_density(points) - points @ alpha

    inverse = np.linalg.inv(corners)
    S = inverse @ _interpolate(tilt, target) @ inverse
    return Family(S, alpha, np.exp, [scaled_dirichlet, truncated_gaussian])


def _aitchison(target: Target) -> Family:
    p = target.dim
    # Along a line in log-ratios, a third difference leaves only sum(alpha) mean(log u).
    line = log_closure(np.outer([0, 4, 8, 12], np.eye(p)[0]) - np.log(p) * np.eye(p)[0])
    total = np.diff(target.log_density(line), 3)[0] / np.diff(line.mean(axis=1), 3)[0]

    def gaussian(weights: np.ndarray) -> np.ndarray:
        points = log_closure(weights)
        return target.log_density(points) - total * points.mean(axis=1)

    # The weights are the centred logs plus 1/p.
    centring = np.eye(p) - 1 / p
    if p <= MOST_PARTS:
        Q = _interpolate(gaussian, target)
    else:  # p derivatives then take less than p² values, though they have to be compiled
        slope, hessian = target.derivatives_at_centre()
        height = gaussian(np.zeros((1, p)))[0]
        Q = (hessian + total * centring / p + slope + slope[:, None]) / 2 + height
    alpha = 2 * centring @ Q.mean(axis=1) + total / p
    return Family(
        centring @ Q @ centring,
        alpha,
        lambda points: points @ centring,
        [lambda M, alpha: logistic_normal(-2 * M, alpha)],
        Q.mean(),
    )


def _fisher_bingham(target: Target) -> Family:
    axes = np.eye(target.dim)
    eta = (target.log_density(axes) - target.log_density(-axes)) / 2

    def bingham(weights: np.ndarray) -> np.ndarray:
        z = target.normalise(weights)
        return (target.log_density(z) - z @ eta) * np.vecdot(weights, weights)

    A = _interpolate(bingham, target)
    return Family(A, eta, np.asarray, [von_mises_fisher, angular_gaussian])


def _interpolate(function: RowFunction, target: Target) -> np.ndarray:
    """The symmetric M with w'Mw = function(w) at the unit vectors w and their midpoints."""
    axes = np.eye(target.dim)
    rows, columns = np.triu_indices(target.dim)
    values = np.full_like(axes, np.nan)
    if target.dim > MOST_PARTS:  # first see if it is quadratic along one line
        line = function(axes[0] + np.outer(np.arange(4) / 3, axes[1] - axes[0]))
        if not abs(np.diff(line, 3)[0]) < _QUADRATIC * (1 + np.abs(line).max()):
            return values
    for start in range(0, len(rows), target.batch):
        i, j = rows[start : start + target.batch], columns[start : start + target.batch]
        values[i, j] = values[j, i] = function((axes[i] + axes[j]) / 2)
    return 2 * values - np.add.outer(values.diagonal(), values.diagonal()) / 2
