"""Which rows lie about which mode of a fitted density, and the mass that it gives each mode.

A row joins the nearest higher row that it can reach without crossing a valley, and starts a basin
if there is none. Points are unit vectors, or centred log-ratios, in which a Dirichlet and a
logistic normal have no valley.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from jaxscore._core.geometry.moves import normalised

_VALLEY = 2.0  # nats below the lower end of a path
_ALONG = np.linspace(0, 1, 9)[1:-1]  # where a path is looked at
_QUICKLY = np.arange(3) / 3
_NEIGHBOURS = 6  # higher rows that each row tries, beside the highest of all
_FEWEST_ROWS = 3  # in a basin; fewer are outliers
_SYMMETRIC = 1e-6  # heights at z and -z that differ by less are the same
_DRAWS, _DEGREES = 2048, 5  # from a Student's t about each basin, to weigh it
_ROWS_A_DIMENSION = 3  # with fewer, a basin's covariance is too rough to draw from


@dataclasses.dataclass(frozen=True)
class Landscape:
    """`log_density` takes unit vectors or compositions. If `is_axial`, z and -z are one point."""

    log_density: Callable[[np.ndarray], np.ndarray]
    on_sphere: bool
    is_axial: bool = False

    def rows(self, x: np.ndarray) -> np.ndarray:
        # The way from a direction to its opposite passes through 0.
        return normalised(x + 1e-12 if self.on_sphere else np.exp(x), self.on_sphere)

    def heights(self, x: np.ndarray) -> np.ndarray:
        return self.log_density(self.rows(x).reshape(-1, x.shape[-1])).reshape(x.shape[:-1])

    def facing(self, x: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Each of `x`, or its opposite if that is the same point and is nearer to its other."""
        return x * np.copysign(1, (x * others).sum(axis=-1, keepdims=True)) if self.is_axial else x

    def distances(self, x: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Squared, between every pair."""
        products = np.abs(x @ others.T) if self.is_axial else x @ others.T
        return (x**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * products

    def between(self, x: np.ndarray, others: np.ndarray, along: np.ndarray) -> np.ndarray:
        """The heights at these fractions of the way from each of `x` to its other."""
        return self.heights(x + np.multiply.outer(along, self.facing(others, x) - x))


def has_valley(land: Landscape, x: np.ndarray) -> bool:
    """A quick look between rows in random order. Nearly always it is all that is needed."""
    ends, *within = land.between(x, np.roll(x, 1, axis=0), _QUICKLY)
    is_crossed = np.minimum(*within) < np.minimum(ends, np.roll(ends, 1)) - _VALLEY
    return bool(is_crossed.sum() >= _FEWEST_ROWS)


def folded(land: Landscape, x: np.ndarray) -> Landscape:
    """A density of axes has each mode twice, whichever way its rows happen to point."""
    if not land.on_sphere:
        return land
    here, opposite = land.heights(np.stack([x, -x]))
    is_axial = np.allclose(opposite, here, rtol=_SYMMETRIC, atol=_SYMMETRIC)
    return dataclasses.replace(land, is_axial=is_axial)


def summits(land: Landscape, x: np.ndarray) -> np.ndarray:
    """For each row the highest of its basin, or -1 if that basin has too few."""
    order = np.argsort(-(heights := land.heights(x)))
    x, heights, n = x[order], heights[order], len(x)
    to_higher = np.where(np.tri(n, k=-1, dtype=bool), land.distances(x, x), np.inf)
    tried = np.pad(np.argsort(to_higher, axis=1)[:, :_NEIGHBOURS], [(0, 0), (0, 1)])
    is_open = land.between(x[:, None], x[tried], _ALONG).min(axis=0) >= heights[:, None] - _VALLEY
    is_open &= (tried < np.arange(n)[:, None]) & (heights > -np.inf)[:, None]
    summit = np.where(is_open.any(axis=1), tried[np.arange(n), is_open.argmax(axis=1)], range(n))
    for row in range(n):
        summit[row] = summit[summit[row]]
    summit = np.where(np.bincount(summit)[summit] >= _FEWEST_ROWS, order[summit], -1)
    return summit[np.argsort(order)]


def log_masses(land: Landscape, x: np.ndarray, summit: np.ndarray) -> np.ndarray | None:
    """(basins, 2): each one's, by importance sampling, and its variance. None if that cannot be."""
    random, found = np.random.default_rng(0), []
    for top in np.unique(summit):
        drawn = _draws_about(land, land.facing(x[summit == top], x[top]), random)
        if drawn is None:
            return None
        points, log_proposal = drawn
        is_own = summit[land.distances(points, x).argmin(axis=1)] == top
        log_weights = np.where(is_own, land.heights(points) - log_proposal, -np.inf)
        if not np.isfinite(highest := log_weights.max()):
            return None
        weights = np.exp(log_weights - highest)
        found.append([highest + np.log(weights.mean()), weights @ weights / weights.sum() ** 2])
    return np.array(found)


def _draws_about(
    land: Landscape, x: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray] | None:
    """Points like these, and their log-density. Directions are drawn on the tangent plane."""
    n, p = x.shape
    normal = normalised(x.mean(axis=0) if land.on_sphere else np.ones(p), True)
    if n < _ROWS_A_DIMENSION * p or (land.on_sphere and (x @ normal).min() <= 0):
        return None
    plane = np.linalg.svd(normal[None])[2][1:]
    flat = x @ plane.T / ((x @ normal)[:, None] if land.on_sphere else 1)
    _, spreads, axes = np.linalg.svd((flat - flat.mean(axis=0)) / n**0.5, full_matrices=False)
    if not spreads[-1] > 0:
        return None
    t = random.normal(size=(_DRAWS, p - 1)) / np.sqrt(random.chisquare(_DEGREES, (_DRAWS, 1)))
    drawn, power = flat.mean(axis=0) + _DEGREES**0.5 * t * spreads @ axes, (_DEGREES + p - 1) / 2
    # The constant of Student's t is the same for every basin.
    log_proposal = -power * np.log1p((t**2).sum(axis=1)) - np.log(spreads).sum()
    if not land.on_sphere:
        return drawn @ plane, log_proposal
    log_stretch = p / 2 * np.log1p((drawn**2).sum(axis=1))
    return normalised(normal + drawn @ plane, True), log_proposal + log_stretch
