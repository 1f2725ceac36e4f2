"""The likelihood of exact rows, and Newton's method on it, damped as by Levenberg and Marquardt."""

import copy
import dataclasses
import functools
from typing import Literal, NamedTuple

import numpy as np

from jaxscore._core.declare.charts import has_strayed, reanchored, relabelled
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, spec_of, starting_theta
from jaxscore._core.engine.blocks import take
from jaxscore._matching.linalg import equilibrate, whitener
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.likelihood.barrier import WEIGHT, Barrier, barrier_at
from jaxscore._montecarlo.likelihood.exact.constants import Constants, Terms
from jaxscore._montecarlo.likelihood.exact.quadrature import Inaccurate
from jaxscore._montecarlo.likelihood.kernels import Evaluator
from jaxscore._montecarlo.likelihood.pool import Pool, StatisticMoments
from jaxscore._montecarlo.sampling.densities import Improper

MOST_STEPS = 100
_NEAR = 0.01  # standard errors from the top; one more step then leaves about the square of that
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.1, 1e-14, 1e8
_MOST_INACCURATE = 4  # steps of a run at which quadrature gave up, each after its whole budget
_POLISHING_STEPS = 4  # from beside the barrier to a maximum that is not on the edge
_SADDLE = 1e-4  # of the metric; less upward curvature than this may be that of a flat ridge
_ROUNDING = 1e-10  # of a statistic; a score that is smaller in every row is none


class Height(NamedTuple):
    """The mean penalised log-likelihood at θ, but for a constant."""

    model: Model
    theta: np.ndarray
    value: float
    terms: Terms


class Slope(NamedTuple):
    """Each row's score, the gradient and minus the Hessian, and the mean square of the scores."""

    scores: np.ndarray
    gradient: np.ndarray
    information: np.ndarray
    outer: np.ndarray


class Run(NamedTuple):
    """At a "limit" the likelihood has levelled off, but θ has not. A "stuck" run found no step."""

    first: Height
    top: Height
    slope: Slope
    steps: int
    ending: Literal["converged", "limit", "stuck", "climbing"]

    @property
    def has_ended(self) -> bool:
        return self.ending in ("converged", "limit")

    @property
    def is_stuck(self) -> bool:
        return self.ending == "stuck"


class Likelihood:
    def __init__(
        self, evaluator: Evaluator, observed: Observations, constants: Constants, ridge: float
    ):
        self._evaluator, self.constants, self._ridge = evaluator, constants, ridge
        self.affine = evaluator.affine
        points, self._density_of_row = observed.points, constants.density_of_row
        self._weights, self._counted = observed.weights, observed.weights > 0
        self._share = np.bincount(self._density_of_row, self._weights)
        offset = np.zeros((len(points), 1, 1))
        self._rows = Pool(points[:, None, None], offset, self._weights, observed.covariates)
        self.n = 1 / (self._weights @ self._weights)
        self.barrier, self._barrier_weight = self._barrier_of_tails(), 0.0

    def with_barrier(self, weight: float) -> "Likelihood":
        other = copy.copy(self)
        other._barrier_weight = weight
        return other

    def height(self, model: Model, theta: np.ndarray) -> Height:
        """Raises `Improper`, or `Inaccurate`."""
        if (margin := self.barrier.value(theta) if self.barrier else 0.0) == -np.inf:
            raise Improper("a beta is at or below -1, or its quadratic form is not definite")
        if has_strayed(spec_of(model).layout, theta):
            model, theta = reanchored(model, theta)
        values = self._rows.log_weights(self._evaluator_of(model), theta).ravel()[self._counted]
        if not np.isfinite(values).all():
            raise Improper("log_density is not finite at every row")
        terms = self.constants.at(arrays_at(model, theta))
        value = self._weights[self._counted] @ values - self._share @ terms.log_z
        value += self._barrier_weight * margin
        return Height(model, theta, value - self._ridge * theta @ theta / 2, terms)

    def slope(self, at: Height) -> Slope:
        arrays = arrays_at(at.model, at.theta)
        gradients, hessian = self.constants.derivatives(arrays, at.terms, self._share)
        rows = self._fixed_moments if self.affine else self._moments(at.model, at.theta)
        scores = rows.means - gradients[self._density_of_row]
        penalty = self._ridge * np.eye(len(at.theta))
        information = hessian - rows.curvature
        if not np.isfinite(scores.sum() + information.sum()):
            raise Improper("its derivatives in the parameters are not finite")
        is_idle = np.abs(scores).max(axis=0) < _ROUNDING * np.abs(rows.means).max(axis=0)
        scores[:, is_idle] = information[is_idle] = information[:, is_idle] = 0
        gradient = self._weights @ scores - self._ridge * at.theta
        if self.barrier:
            push, stiffness = self.barrier.derivatives(at.theta)
            gradient += self._barrier_weight * push
            penalty += self._barrier_weight * stiffness
        outer = scores.T * self._weights @ scores
        return Slope(scores, gradient, information + penalty, outer + penalty)

    def _barrier_of_tails(self) -> Barrier | None:
        """Z grows without bound as a beta nears -1, but not as a quadratic in log u flattens."""
        evaluator, count = self._evaluator, self.constants.count
        if self.constants.is_declared or not self.affine:
            return None
        ends = take(self.constants.covariates, np.unique([0, count - 1]))
        barrier = barrier_at(evaluator, starting_theta(evaluator.model), ends)
        return barrier if barrier and barrier.constant.shape[-1] > evaluator.spec.dim else None

    def _evaluator_of(self, model: Model) -> Evaluator:
        return dataclasses.replace(self._evaluator, model=model)

    def _moments(self, model: Model, theta: np.ndarray) -> StatisticMoments:
        return self._rows.moments(self._evaluator_of(model), theta, self._rows.offset)

    @functools.cached_property
    def _fixed_moments(self) -> StatisticMoments:
        """An affine model has the same statistics at every θ."""
        return self._moments(self._evaluator.model, starting_theta(self._evaluator.model))


def ascend(likelihood: Likelihood, model: Model, most_steps: int) -> Run:
    """From the model's start. Raises `Improper` or `Inaccurate` if that is."""
    if likelihood.barrier:
        return _inside_barrier(likelihood, model, most_steps)
    run = _steps(likelihood, likelihood.height(model, starting_theta(model)), most_steps)
    if (ordered := relabelled(run.top.model, run.top.theta)) is None:
        return run
    top = likelihood.height(ordered, starting_theta(ordered))
    return run._replace(top=top, slope=likelihood.slope(top))


def _inside_barrier(likelihood: Likelihood, model: Model, most_steps: int) -> Run:
    """The barrier is dropped at the end, unless the maximum is on the edge of the densities."""
    barred = likelihood.with_barrier(WEIGHT / likelihood.n)
    run = _steps(barred, barred.height(model, starting_theta(model)), most_steps)
    if run.ending != "converged":
        return run
    free = _steps(likelihood, likelihood.height(model, run.top.theta), _POLISHING_STEPS)
    return free._replace(steps=run.steps + free.steps) if free.ending == "converged" else run


def _steps(likelihood: Likelihood, first: Height, most_steps: int) -> Run:
    """The decrement is the squared distance to the top, in the standard errors of one row."""
    at, slope, noise = first, likelihood.slope(first), likelihood.constants.accuracy
    unresolved = 10 * noise**2
    near = max(_NEAR**2 / likelihood.n, 100 * unresolved)
    damping, inaccurate, before = _FIRST_DAMPING, 0, 0.0
    for steps in range(most_steps + 1):
        curvatures, directions, along = _principal(slope)
        decrement = along @ (along / (np.abs(curvatures) + _LEAST_DAMPING))
        # `before` is 0 but after a full step from near the top. That squares the decrement, unless
        # the top is a limit that is never reached: then each step leaves about a third of it.
        if decrement < _ROUNDING**2 or (before and decrement < max(before / 10, unresolved)):
            return Run(first, at, slope, steps, "converged")
        if decrement < before:
            return Run(first, at, slope, steps, "limit")
        if steps == most_steps:
            break
        damping = _LEAST_DAMPING if decrement < near else damping
        slack = noise if decrement < 100 * noise else 0  # a smaller gain cannot be measured
        while True:
            step = along / (np.abs(curvatures) + damping)
            promised = step @ (along - curvatures * step / 2)
            try:
                there = likelihood.height(at.model, at.theta + directions @ step)
                if (gained := there.value - at.value) > promised / 10 - slack:
                    at, slope = there, likelihood.slope(there)
                    break
            except (Improper, Inaccurate) as reason:
                inaccurate += isinstance(reason, Inaccurate)
            damping = max(4 * damping, np.abs(curvatures).min())
            if damping > _MOST_DAMPING or inaccurate >= _MOST_INACCURATE:
                return Run(first, at, slope, steps, "stuck")
        before = decrement if decrement < near and damping == _LEAST_DAMPING else 0.0
        damping = max(damping / (10 if gained > promised / 2 - slack else 1), _LEAST_DAMPING)
    return Run(first, at, slope, most_steps, "climbing")


def _principal(slope: Slope) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Curvatures between -1 and 1, their directions, and the gradient along each.

    The metric is the size of the Hessian plus the mean square of the scores. So the damping has no
    units, and holds a step back even where the Hessian vanishes.
    """
    size = np.abs(slope.information.diagonal()) + slope.outer.diagonal()
    scaled, scale = equilibrate(slope.information, np.where(size > 0, size, 1))
    values, vectors = np.linalg.eigh(scaled)
    root = whitener(vectors * np.abs(values) @ vectors.T / np.outer(scale, scale) + slope.outer)
    curvatures, vectors = np.linalg.eigh(root.T @ slope.information @ root)
    along = slope.gradient @ root @ vectors
    # At a saddle, as where two components of a mixture are equal, there is no slope to follow.
    nudge = np.where(curvatures < -_SADDLE, -curvatures / 10, 0)
    return curvatures, root @ vectors, np.copysign(np.maximum(np.abs(along), nudge), along)
