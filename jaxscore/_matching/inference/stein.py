"""A kernel Stein test of a whole model, by random features, allowing for its fitted parameters.

For any smooth s, the term that s would add to the objective has mean 0 under the model:

    φ = w (∇s'M g + drift'∇s + tr M∇²s) + (∇w)'M∇s,      g = ∇log f.

Here s = cos(ω'x + phase) for many random ω, whose span approximates that of a Gaussian kernel.
Moving θ moves mean(φ) along the columns of Γ = ∂mean(φ)/∂θ, so those directions are projected out.
What is left does not depend, to first order, on how θ was estimated. Its size is compared with that
under random multipliers of the rows, which is a wild bootstrap. The terms are skewed, so random
signs would reject too often, and so would whitening by their sample covariance.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg

from jaxscore._base.data.dataset import unit_numbers
from jaxscore._core.engine import hosts
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.memory import Cost
from jaxscore._core.engine.points import Points
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.moves import normalised

_SPARE_FEATURES = 256  # beyond two for each parameter
# Of a frequency, in radians over the rows' spread. The low ones see moments, and the high bumps.
_LOWEST, _HIGHEST = 0.5, 2.5
_RESAMPLES = 1999
# Mammen's multiplier takes two values, and has mean 0 and second and third moments of 1.
_BELOW, _ABOVE, _CHANCE_BELOW = (1 - 5**0.5) / 2, (1 + 5**0.5) / 2, (1 + 5**-0.5) / 2
_GROUPS_AT_ONCE = 1024


class Features(NamedTuple):
    """s = cos(frequencies x + of_covariates c + phases)."""

    frequencies: np.ndarray
    of_covariates: np.ndarray | None
    phases: np.ndarray


def stein_test(problem: Problem, arrays: Arrays, rng: np.random.Generator) -> tuple[float, float]:
    """The statistic and its p-value. The problem's geometry has x = log u, or is the sphere's."""
    rows, features = problem.rows, _random_features(problem, rng)
    cost = Cost(problem.criterion.light_cost.numbers + 4 * len(features.phases) + _RESAMPLES)
    slopes, squares = rows.total(_slopes_and_squares, cost, arrays, features, label="Features")
    scale = squares[:, None] ** -0.5
    sizes = np.linalg.norm(scale * slopes, axis=0)
    moved = linalg.orth(scale * slopes / np.where(sizes > 0, sizes, 1))

    own_rng = rng.spawn(jax.process_count())[jax.process_index()]
    sums, own_squares = np.zeros((len(scale), 1 + _RESAMPLES)), np.zeros(1 + _RESAMPLES)
    units = 0
    for terms in _by_unit(rows.each(_terms, cost, arrays, features), rows):
        unmoved = scale * terms - moved @ (moved.T @ (scale * terms))
        chances = own_rng.random((terms.shape[1], 1 + _RESAMPLES))
        multipliers = np.where(chances < _CHANCE_BELOW, _BELOW, _ABOVE)
        multipliers[:, 0] = 1  # the rows as they are
        sums += unmoved @ multipliers
        own_squares += (unmoved**2).sum(axis=0) @ multipliers**2
        units += int(terms.any(axis=0).sum())
    sums, own_squares, units = hosts.add_up((sums, own_squares, units))
    between = (sums**2).sum(axis=0) - own_squares  # the products of different rows
    between[1:] *= units / max(units - moved.shape[1], 1)  # fitting has shrunk the terms
    return float(1 + between[0] / own_squares[0]), float((between >= between[0]).mean())


def _by_unit(chunks: Iterable[np.ndarray], rows: Rows) -> Iterable[np.ndarray]:
    """Blocks with a column for each row, or for each group if there are groups."""
    if rows.dataset.groups is None:
        return chunks
    units, start, totals = unit_numbers(rows.dataset.groups, rows.n), 0, np.zeros(0)
    for chunk in chunks:
        totals = totals if start else np.zeros((units.max() + 1, len(chunk)))
        np.add.at(totals, units[start : start + chunk.shape[1]], chunk.T)
        start += chunk.shape[1]
    return np.array_split(totals.T, 1 + len(totals) // _GROUPS_AT_ONCE, axis=1)


def _random_features(problem: Problem, rng: np.random.Generator) -> Features:
    """Each coordinate counts by its spread. On the simplex, s depends only on ratios."""
    sample, p = problem.rows.dataset.sample, problem.model.dim
    on_sphere = not problem.criterion.geometry.has_boundary
    x = normalised(hosts.concatenate(sample.rows.ravel()).reshape(-1, p), on_sphere)
    x = x if on_sphere else np.log(x) - np.log(x).mean(axis=1, keepdims=True)
    if sample.covariates is not None:
        x = np.hstack([x, hosts.concatenate(sample.covariates.ravel()).reshape(len(x), -1)])
    spread = x.std(axis=0)
    if on_sphere:  # a part along the mean direction has next to none
        spread[:p] = np.sqrt((spread[:p] ** 2).mean())

    count = _SPARE_FEATURES + 2 * problem.size
    lengths = np.exp(rng.uniform(np.log(_LOWEST), np.log(_HIGHEST), (count, 1)))
    directions = normalised(rng.normal(size=(count, x.shape[1])), on_sphere=True)
    own, others = np.hsplit(lengths * directions / np.where(spread > 0, spread, np.inf), [p])
    own = own if on_sphere else own - own.mean(axis=1, keepdims=True)
    return Features(
        own, None if sample.covariates is None else others, rng.uniform(0, 2 * np.pi, count)
    )


def _terms(criterion: Criterion, points: Points, arrays: Arrays, features: Features) -> jax.Array:
    """(features, rows): φ, times the sample weights."""
    (moving, f), omega = criterion.split(arrays), features.frequencies

    def row(point: Points) -> jax.Array:
        metric, g = criterion.metric(point), jax.grad(f, 1)(moving, point.x, point.covariates)
        angles = omega @ point.x + features.phases
        if features.of_covariates is not None:
            angles += features.of_covariates @ point.covariates.ravel()
        pull = metric.times(point.weight * g + point.weight_gradient) + point.weight * metric.drift
        curvature = omega**2 @ metric.diagonal + (omega @ metric.factors.T) ** 2 @ metric.signs
        terms = jnp.sin(angles) * (omega @ pull) + point.weight * jnp.cos(angles) * curvature
        return -point.sample_weight * terms

    return jax.vmap(row, out_axes=-1)(points)


def _slopes_and_squares(
    criterion: Criterion, points: Points, arrays: Arrays, features: Features
) -> Any:
    layout = criterion.spec.layout
    terms, along = jax.linearize(lambda a: _terms(criterion, points, a, features), list(arrays))

    def slope(step: jax.Array) -> jax.Array:
        tangents = [jnp.zeros_like(array) for array in arrays]
        for i, change in zip(layout.active, layout.push(step), strict=True):
            tangents[i] = change
        return along(tangents).sum(axis=1)

    return jax.lax.map(slope, jnp.eye(layout.size)).T, (terms**2).sum(axis=1)
