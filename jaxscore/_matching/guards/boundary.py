"""How the density and the boundary term behave as each part tends to zero.

On the face u_j = 0 the density is like u_j^beta, and the flux that integration by parts leaves is
like u_j^order. The boundary term vanishes if beta + order > 0, which holds for every density that
can be normalised when order >= 1. Both exponents are measured, so this serves any declaration.

The limit is not all that matters. log(u + 1e-8) has order 1, but only below any row of data, and
above that it is as steep as log u. So the flux is also compared between the middle and the face.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxscore._core.engine import hosts, region
from jaxscore._core.engine.criterion import Arrays
from jaxscore._core.engine.rows import Rows
from jaxscore._matching.guards.probe import Probe, found_once, probe_around

# A part written as 1 less the others is lost below the shallow pair of depths, and a weight with
# a tiny cap vanishes only at the deep pair.
# A factor such as log u + c may pass through 0 at the first depth, so the wide pair stands by.
_SHALLOW, _DEEP, _WIDE, _BELOW = [0, 1], [2, 3], [4, 1], [1, 3]
_DEPTHS = np.array([1e-9, 1e-13, 1e-40, 1e-60, 1e-5])
# A factor of log u shifts an exponent by 0.04 or more at the shallow pair, and 0.01 at the deep.
_SLACK, _SAME_POWER = 0.06, 0.2
_SETTLED = 0.01  # a part written as 1 less the others leaves less rounding than this in a slope

# As fractions of the next smallest part. From the first three to the others, flux / u^0.8 grows
# less than threefold for a polynomial, with or without a factor of log u.
_LADDER, _MIDDLE = np.array([0.9, 0.3, 0.1, 1e-3, 1e-8]), 3
_LADDER_ORDER, _MOST_GROWTH = 0.8, 5

_MOST_STARTS, _FEW_PARTS = 16, 24  # points on each face; with more parts, two keep the cost down


class Faces(NamedTuple):
    """The worst case on each part's face. One that the model leaves out has infinite exponents."""

    beta: np.ndarray
    order: np.ndarray
    weight_order: np.ndarray
    beta_is_free: np.ndarray
    steeper_than_power: np.ndarray
    steep: np.ndarray  # with no weight, the flux falls more slowly than u_j on the way to the face
    steep_before_limit: np.ndarray  # so it does with the weight, though its order is 1 or more
    steep_corner: bool  # the flux is worse where many parts vanish than on any one face
    steep_before_corner: bool  # as `steep_before_limit`, on the way to a corner

    @property
    def conditional(self) -> np.ndarray:
        """Where the boundary term vanishes only if a free beta is in truth above -order."""
        return (self.order < 1 - _SLACK) & self.beta_is_free

    @property
    def uncancelled(self) -> np.ndarray:
        """Where the boundary term remains at the held beta."""
        return (self.order < 1 - _SLACK) & ~self.beta_is_free & (self.beta + self.order < _SLACK)

    def moves_with(self, other: "Faces") -> np.ndarray:
        """Where the order is below 1 and is another at `other` parameters, so it is estimated."""
        with np.errstate(invalid="ignore"):
            return (self.order < 1 - _SLACK) & (np.abs(self.order - other.order) > _SLACK)

    @property
    def cancelled_in_limit(self) -> bool:
        """Whether the term vanishes, with a finite variance, whatever the free parameters are."""
        thin = ~self.beta_is_free & (self.beta + 2 * self.order > 1 + _SLACK)
        return bool(((self.order >= 1 - _SLACK) | thin).all()) and not self.steep_corner

    @property
    def always_cancelled(self) -> bool:
        """Whether it does so at the depths that data reach, too."""
        is_late = self.steep_before_limit.any() or self.steep_before_corner
        return self.cancelled_in_limit and not is_late

    def weight_falls_as(self, power: int) -> bool:
        """Whether the weight falls as fast as u_j to this power, on every face."""
        return bool((self.weight_order >= power - _SLACK).all())


def probe_faces(rows: Rows, arrays: Arrays) -> Faces:
    """Approach each face from a few interior points, and each corner along its middle."""
    some_rows = None if rows.criterion.spec.support is None else rows.dataset.sample.rows
    covariates = rows.some_covariates((_MOST_STARTS + 1) * rows.dataset.dim)
    own = found_once(_measure, rows, arrays, some_rows, covariates)
    if len(of_hosts := hosts.gather(own)) == 1:
        return own
    each = [np.array(field) for field in zip(*of_hosts, strict=True)]
    return Faces._make(field.any(0) if field.dtype == bool else field.min(0) for field in each)


def _measure(rows: Rows, arrays: Arrays, some_rows: Any, covariates: Any) -> Faces:
    p, geometry = rows.dataset.dim, rows.criterion.geometry
    starts = _starts(rows, some_rows)
    ends = np.concatenate([starts, np.eye(p)[None]])
    limit = _approach(rows, arrays, covariates, ends, np.broadcast_to(_DEPTHS, (p, len(_DEPTHS))))
    next_smallest = np.where(starts[0] > 0, starts[0], 1).min(axis=1, keepdims=True)
    rungs = _LADDER * np.minimum(next_smallest, 0.5)
    ladder = _approach(rows, arrays, covariates, ends[[0, -1]], rungs)  # to each face and corner

    def exponent(values: np.ndarray, pair: list[int]) -> np.ndarray:
        near, nearer = np.moveaxis(np.abs(values[..., pair]), -1, 0)
        return np.log(nearer / np.where(near > 0, near, np.nan)) / np.diff(np.log(_DEPTHS[pair]))

    def least(values: np.ndarray) -> np.ndarray:
        return np.fmin.reduce(values[:-1], initial=np.inf)

    def grows(weight_order: np.ndarray) -> np.ndarray:
        depths = rungs / (1 + rungs)
        flux = np.abs(ladder.flux) * geometry.stretch(depths)
        relative = flux * depths ** (weight_order[..., None] - _LADDER_ORDER)
        deep = np.fmax.reduce(relative[..., _MIDDLE:], axis=-1)
        return deep > _MOST_GROWTH * relative[..., :_MIDDLE].max(axis=-1)

    with np.errstate(all="ignore"):
        stretch = geometry.stretch(_DEPTHS)
        # A weight that is 0 all about a face cuts it off, as a support does.
        kept = np.where(limit.weight[..., 0] == 0, np.nan, 1)
        beta = kept * _slope(limit, stretch) - (1 - geometry.exponent)
        free = (kept[..., None] * np.abs(limit.free_score * _DEPTHS / stretch))[:-1]
        of_any_weight = np.fmax(exponent(limit.weight, _SHALLOW), exponent(limit.weight, _DEEP))
        of_weight = np.where(np.isnan(limit.log_density[..., 0]), np.nan, of_any_weight)
        shallow, deep, wide = (exponent(limit.flux * stretch, x) for x in (_SHALLOW, _DEEP, _WIDE))
        confirmed = np.fmin(np.abs(deep - shallow), np.abs(deep - wide)) < _SAME_POWER
        order = np.where(confirmed, deep, shallow) + of_weight
        on_faces = least(order)
        to_face, to_corner = grows(np.stack([least(of_any_weight), of_any_weight[-1]]))
        return Faces(
            beta=least(beta),
            order=on_faces,
            weight_order=least(of_weight),
            beta_is_free=(free[..., 1] > 1e-6).any(axis=0),
            steeper_than_power=(free[..., 1] > 1.1 * free[..., 0] + 1e-6).any(axis=0),
            steep=grows(np.zeros(p))[0],
            steep_before_limit=to_face & (on_faces >= 1 - _SLACK),
            steep_corner=(order[-1] < min(1, on_faces.min()) - 2 * _SLACK).any(),
            steep_before_corner=bool(to_corner.any() and (on_faces >= 1 - _SLACK).all()),
        )


def _slope(limit: Probe, stretch: np.ndarray) -> np.ndarray:
    """Of the log-density in log u_j. If it has not settled, as for sin(log u), its mean below."""
    local = limit.score * _DEPTHS / stretch
    mean = np.diff(limit.log_density[..., _BELOW])[..., 0] / np.diff(np.log(_DEPTHS[_BELOW]))
    is_moving = np.abs(np.diff(local[..., _SHALLOW])[..., 0]) > _SETTLED
    return np.where(is_moving & np.isfinite(mean), mean, local[..., 1])


def _starts(rows: Rows, some_rows: np.ndarray | None) -> np.ndarray:
    """(starts, p, p): points on each face. The first is near its middle, if the support allows."""
    p, spec, random = rows.dataset.dim, rows.criterion.spec, np.random.default_rng(0)
    count = _MOST_STARTS if p <= _FEW_PARTS else 2
    middle = random.uniform(0.8, 1.2, (1, p, p))
    candidates = [middle, random.dirichlet(np.ones(p), (count - 1, p))]
    if some_rows is not None:  # a small region meets a face only near the data
        data = some_rows[: 8 * count]
        data = np.maximum(data / data.sum(axis=1, keepdims=True), 1e-6)
        candidates += [
            data[:, None].repeat(p, axis=1),
            random.dirichlet(np.ones(p), (4 * count, p)),
        ]
    points = np.concatenate(candidates) * (1 - np.eye(p))
    points /= points.sum(axis=-1, keepdims=True)
    outside = ~region.is_inside(spec, points + _DEPTHS[0] * np.eye(p))
    inside_first = np.argsort(outside, axis=0, kind="stable")[:count]
    return points[inside_first, np.arange(p)]


def _approach(
    rows: Rows, arrays: Arrays, covariates: Any, ends: np.ndarray, depths: np.ndarray
) -> Probe:
    """(starts, p, depths): zeros of `ends` raised to each depth. NaN where there is no density."""
    p, spec = rows.dataset.dim, rows.criterion.spec
    u = np.where(ends[:, :, None] > 0, ends[:, :, None], depths[..., None])
    u = u.reshape(-1, depths.shape[1], p)
    probe = probe_around(rows, arrays, u, None if covariates is None else covariates[: len(u)])
    exists = np.isfinite(probe.log_density) & region.is_inside(spec, u)
    # The weight is wanted at depths where the log-density may have rounded to nothing.
    masked = Probe._make(np.where(exists, probe, np.nan))._replace(
        weight=probe.weight * probe.across
    )
    return Probe._make(np.reshape(masked, (len(masked), len(ends), p, -1)))
