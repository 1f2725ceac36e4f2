"""Lines through rows of the data, along which a log-density is examined."""

import dataclasses

import numpy as np

from jaxscore._base.data.summary import Summary
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.moves import moved, normalised
from jaxscore._matching.guards.probe import AXES, axis

COUNT = AXES
_MARGIN = 2.0  # in log u: how far beyond the data's range a further row might well fall
_NEAR = 0.2  # of the data's spread: within this of its row, a line's knots are evenly spaced
_MOST_LOG = 150.0  # keeps exp in range
_MOST_FOR_LEVERAGE = 2**16  # rows, evenly spaced, so that memory does not grow with n
_LEAST_LEVERAGE = 1e-12  # for when the covariates do not vary


@dataclasses.dataclass(frozen=True)
class Lines:
    """Line i moves its row along `axis(i % p)`: it scales a part, or on the sphere, turns.

    A position from -1 to 1 is at the distance `near * sinh(rate * position)` from the row, so that
    one line resolves both a narrow mode and a long tail. `least` bounds each part from below.
    """

    anchors: np.ndarray
    directions: np.ndarray
    near: np.ndarray
    rate: np.ndarray
    covariates: np.ndarray | None
    least: np.ndarray | None

    @property
    def on_sphere(self) -> bool:
        return self.least is None

    def covariates_of(self, lines: np.ndarray) -> np.ndarray | None:
        return None if self.covariates is None else self.covariates[lines]

    def distances(self, lines: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """For (lines, knots) positions."""
        return self.near[lines, None] * np.sinh(self.rate[lines, None] * positions)

    def points(self, lines: np.ndarray, positions: np.ndarray) -> np.ndarray:
        distances = self.distances(lines, positions)[..., None]
        anchors, directions = self.anchors[lines, None], self.directions[lines, None]
        if self.on_sphere:
            return np.cos(distances) * anchors + np.sin(distances) * directions
        return moved(anchors, distances.clip(-_MOST_LOG, _MOST_LOG) * directions, on_sphere=False)

    def within_data(self, points: np.ndarray) -> np.ndarray:
        """Whether no part is far below the least that the data hold."""
        if self.least is None:
            return np.ones(points.shape[:-1], bool)
        return np.asarray((points >= self.least).all(axis=-1))


def lines_through(rows: Rows, summary: Summary) -> Lines:
    """Every part is moved by some line, from a random row."""
    sample, p = rows.dataset.sample, rows.dataset.dim
    on_sphere, random = not rows.criterion.geometry.has_boundary, np.random.default_rng(0)
    points = normalised(sample.rows, on_sphere)
    chosen, covariates = _chosen_rows(rows, random)
    chosen = normalised(chosen, on_sphere)
    directions = axis(np.arange(COUNT)[:, None] % p, p)
    if on_sphere:
        directions += 1e-3 * random.normal(size=directions.shape)  # a row may lie on its axis
        directions -= chosen * np.vecdot(chosen, directions)[:, None]
        near = np.full(COUNT, _NEAR * np.sqrt(points.var(axis=0).mean()) + 1e-6)
        rate = np.arcsinh(np.pi / near)
        return Lines(chosen, normalised(directions, on_sphere), near, rate, covariates, None)
    # A zero stands for some value below the least that was seen.
    seen = np.where(points > rows.floor, points, summary.high).min(axis=0)
    low = np.where(summary.low > rows.floor, summary.low, seen / 2).clip(rows.floor)
    points, chosen = (normalised(np.maximum(x, low), on_sphere) for x in (points, chosen))
    moves = np.abs(directions)
    near = _NEAR * (moves @ np.log(points).std(axis=0)) / moves.sum(axis=1) ** 1.5 + 1e-6
    reach = (moves * -np.log(low)).max(axis=1) + 2 * _MARGIN
    rate = np.arcsinh(reach / near)
    return Lines(chosen, directions, near, rate, covariates, low * np.exp(-_MARGIN))


def _chosen_rows(rows: Rows, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None]:
    """A row for each line, and its covariates.

    A term may act only on rows with a rare covariate, so half are drawn by their leverage.
    """
    dataset, sample = rows.dataset, rows.dataset.sample
    numbers = np.arange(COUNT) % len(sample.rows)
    if sample.covariates is None:
        return sample.rows[numbers], None
    among = np.arange(0, rows.n, -(-rows.n // _MOST_FOR_LEVERAGE))
    table = np.asarray(dataset.covariates[among], float).reshape(len(among), -1)
    squares = (table - table.mean(axis=0)) ** 2
    leverage = (squares / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)).sum(axis=1)
    leverage = (leverage + _LEAST_LEVERAGE) * (rows.sample_weights()[among] > 0)
    if not leverage.any():
        return sample.rows[numbers], sample.covariates[numbers]
    unusual = dataset.take(random.choice(among, COUNT // 2, p=leverage / leverage.sum()))
    usual = numbers[: COUNT // 2]
    return (
        np.concatenate([sample.rows[usual], unusual.rows]),
        np.concatenate([sample.covariates[usual], unusual.covariates]),
    )
