"""Whether the fitted density has a mode far from every row.

Score matching fits the shape of a density where the rows are, and cannot see what it does
elsewhere. A fit can match every row's gradient, and yet put all of its mass in an empty corner.
"""

import functools

import numpy as np

from jaxscore._base.errors import Kind, Message
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import hosts
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.moves import describe, neighbours, normalised
from jaxscore._matching.guards.propriety import USE_LIKELIHOOD, log_ratio_density

_DIRECTIONS = 384  # with the rows, these fill one batch of `log_density_at`
_REACHES = np.array([0.3, 0.6, 0.85, 0.97])  # of the way from the rows' mean to an end
_FAR = 1.5  # times the distance from a row to its neighbour that one row in twenty exceeds
_HIGHER = 10.0  # nats above all that is near the rows; then no volume can make up for it
_CLIMBS, _CLIMBERS, _TRIES = 5, 16, 64
_STEPS = 1e-2, 1  # the shortest and longest; a far mode need not be placed exactly
_BATCH = 8192
_SAME = 1e-7  # a distance that is the rounding of a cosine


def check_far_mode(model: Model, rows: Rows, theta: np.ndarray) -> list[Message]:
    p, on_sphere = model.dim, model.on == "sphere"
    sample = hosts.concatenate(rows.dataset.sample.rows.ravel()).reshape(-1, p)
    sample, random = normalised(sample, on_sphere), np.random.default_rng(0)
    height = functools.partial(
        log_ratio_density, rows, arrays_at(model, theta), covariates=rows.some_covariates(1)
    )

    def distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Between unit vectors, which for compositions is Hellinger's distance."""
        cosines = points @ others.T if on_sphere else np.sqrt(points) @ np.sqrt(others).T
        return np.sqrt(2 * (1 - cosines).clip(0))

    @functools.cache
    def reach() -> float:
        between = distances(sample, sample)
        return _FAR * np.quantile(np.where(between > _SAME, between, 2).min(axis=1), 0.95)

    near, rays = _starts(sample, on_sphere)
    points = np.vstack([near, rays.reshape(-1, p)])
    heights, gap = height(points), np.full(p + 1, -np.inf)
    # Nearly always the density only falls along every ray, and then nothing more is needed.
    outward = heights[len(near) :].reshape(rays.shape[:2])
    rises = (outward[1:] > outward[:-1]).any() or outward.max() > heights[: len(near)].max() + 1
    for _ in range(_CLIMBS if rises else 0):
        far = distances(points, sample).min(axis=1) > reach()
        if not far.any():
            break
        best = [np.argsort(np.where(side, -heights, np.inf))[:_CLIMBERS] for side in (far, ~far)]
        gap = np.append(heights[best[0][0]] - heights[best[1][0]], points[best[0][0]])
        points = neighbours(points[np.concatenate(best)], _TRIES, _STEPS, on_sphere, random)
        heights = height(points)

    (rise,), mode = np.split(max(hosts.gather(gap), key=lambda found: found[0]), [1])
    if not rise > _HIGHER:
        return []
    nearest = [
        distances(mode[None], normalised(batch.rows, on_sphere)).min()
        for batch in rows.dataset.batches(_BATCH)
    ]
    if min(hosts.gather(min(nearest, default=np.inf))) <= reach():
        return []
    return [
        Message(
            Kind.FAR_MODE,
            f"The fitted density has a mode far from every row, near {describe(mode, on_sphere)}, "
            f"and {rise:.0f} nats above any point near them. So it does not describe the table, "
            "and draws from it will not look like the rows.",
            USE_LIKELIHOOD,
        )
    ]


def _starts(sample: np.ndarray, on_sphere: bool) -> tuple[np.ndarray, np.ndarray]:
    """Points near the rows, and (reaches, directions, p) points on rays that leave them."""
    ends, mean = _ends(sample.shape[1], on_sphere), sample.mean(axis=0)
    if on_sphere:
        return sample, ends[None]
    rays = mean + _REACHES[:, None, None] * (ends - mean)
    # A step towards the mean takes the rows off the faces, where the log-ratios have no density.
    return np.vstack([0.9 * sample + 0.1 * mean, mean]), rays


@functools.lru_cache(maxsize=4)
def _ends(p: int, on_sphere: bool) -> np.ndarray:
    """On the simplex, the corners, and then points on random edges and on faces of three parts."""
    random, number = np.random.default_rng(0), np.arange(_DIRECTIONS)
    if on_sphere:
        return normalised(random.normal(size=(len(_REACHES) * _DIRECTIONS, p)), on_sphere)
    parts = np.column_stack([number % p, random.integers(p, size=(_DIRECTIONS, 2))])
    used = np.column_stack([number >= 0, number >= p, (number >= p) & (number % 2 > 0)])
    ends = np.zeros((_DIRECTIONS, p))
    np.add.at(ends, (number[:, None], parts), used * random.exponential(size=used.shape))
    return normalised(ends, on_sphere)
