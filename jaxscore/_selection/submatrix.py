"""What the lasso needs of a problem's W: its diagonal, products with it, and blocks of it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._engine import curvature, matrix
from jaxscore._engine.criterion import Arrays, Criterion
from jaxscore._engine.derivatives import derivative
from jaxscore._engine.points import Points
from jaxscore._engine.problem import Problem
from jaxscore._solvers.working_set import LEAST_GROWTH

# Up to here a working set would take in much of W, and forming it takes one pass over the rows.
_SMALL = 2048
_TILE = LEAST_GROWTH  # blocks are made of tiles of one size, so that one kernel serves them all


class Formed:
    """A small W, held whole."""

    def __init__(self, problem: Problem):
        self._W, self.diagonal = matrix.whole(problem, problem.origin)

    def times(self, theta: np.ndarray) -> np.ndarray:
        return self._W @ theta

    def among(self, chosen: np.ndarray) -> np.ndarray:
        return self._W[np.ix_(chosen, chosen)]


class Unformed:
    """A large W, whose products and blocks are summed over the rows when they are asked for."""

    def __init__(self, problem: Problem):
        self._problem = problem.keeping()
        self._known, self._block = np.zeros(0, int), np.zeros((0, 0))

    @property
    def diagonal(self) -> matrix.Diagonal:
        return matrix.diagonal(self._problem, self._problem.origin)

    def times(self, theta: np.ndarray) -> np.ndarray:
        return matrix.times(self._problem, theta)

    def among(self, chosen: np.ndarray) -> np.ndarray:
        """The last block is kept, so a set that grows at its end costs only what is new."""
        old = min(len(self._known), len(chosen))
        old *= np.array_equal(self._known[:old], chosen[:old])
        if old < len(chosen):
            block = np.pad(self._block[:old, :old], (0, len(chosen) - old))
            self._fill(block, chosen, old)
            self._known, self._block = chosen, block
        return self._block[: len(chosen), : len(chosen)].copy()

    def _fill(self, block: np.ndarray, chosen: np.ndarray, old: int) -> None:
        problem, criterion = self._problem, self._problem.criterion
        is_narrow = criterion.structure.narrow[chosen]
        narrow, wide = np.flatnonzero(is_narrow), np.flatnonzero(~is_narrow)
        before, new = _split(narrow[narrow < old]), _split(narrow[narrow >= old])
        tiles = [(places, _tile(criterion, chosen[places])) for places in before + new]
        for last in range(len(before), len(tiles)):
            rows, left = tiles[last]
            for columns, right in tiles[: last + 1]:
                tile = problem.mean(between, criterion.gram_cost, problem.origin, left, right)
                block[np.ix_(rows, columns)] = tile[: len(rows), : len(columns)]
                block[np.ix_(columns, rows)] = tile[: len(rows), : len(columns)].T
        # A statistic of many parts has no few derivatives to pick out, so it takes a product.
        for place in wide if new else wide[wide >= old]:
            column = self.times(np.eye(1, problem.size, chosen[place])[0])
            block[place] = block[:, place] = column[chosen]


def curvature_of(problem: Problem) -> Formed | Unformed:
    return Formed(problem) if problem.size <= _SMALL else Unformed(problem)


class Tile(NamedTuple):
    """Narrow statistics, each with a slot for every part that it involves.

    Attributes:
        entries: (tile,). Their places in θ.
        parts: (slots, tile). The part in each slot.
        unmix: (slots, directions, tile). The derivative in that part is the sum of these times
            the directional ones. It is 0 in a slot that is not used.
    """

    entries: np.ndarray
    parts: np.ndarray
    unmix: np.ndarray


def between(
    criterion: Criterion, points: Points, arrays: Arrays, left: Tile, right: Tile
) -> jax.Array:
    """The block of W = Σ w (∇t)'M(∇t) between two tiles, for M = diag(e) + Σ sign a a'."""
    compression = criterion.structure.compression
    assert compression is not None
    metric = jax.vmap(criterion.geometry.metric, out_axes=-1)(points.x)

    def along(tile: Tile, direction: jax.Array) -> jax.Array:
        def statistics(x: jax.Array) -> jax.Array:
            return curvature.statistics(criterion, points._replace(x=x), arrays)[tile.entries]

        return derivative(statistics, points.x, jnp.broadcast_to(direction, points.x.shape))

    def in_own_parts(tile: Tile) -> jax.Array:
        directional = jnp.stack([along(tile, v) for v in compression.first_directions])
        return (tile.unmix[..., None] * directional).sum(axis=1)

    block = jnp.zeros((_TILE, _TILE))
    for factor, sign in zip(metric.factors, metric.signs, strict=True):
        block += (along(left, factor.T) * sign * points.row_weight) @ along(right, factor.T).T
    # The diagonal of M joins two statistics only through a part that both involve.
    for parts, derivatives in zip(left.parts, in_own_parts(left), strict=True):
        for other_parts, others in zip(right.parts, in_own_parts(right), strict=True):
            block += (parts[:, None] == other_parts) * (
                (derivatives * points.row_weight) @ others.T
            )
    return block


def _split(places: np.ndarray) -> list[np.ndarray]:
    return [places[start : start + _TILE] for start in range(0, len(places), _TILE)]


def _tile(criterion: Criterion, entries: np.ndarray) -> Tile:
    structure, compression = criterion.structure, criterion.structure.compression
    assert compression is not None
    members = np.append(np.flatnonzero(structure.narrow), -1)[compression.members]
    slots = np.bincount(members[members >= 0]).max()
    parts = np.zeros((slots, _TILE), int)
    unmix = np.zeros((slots, len(compression.unmix), _TILE))
    moves = criterion.geometry.diagonal(criterion.spec.dim)
    for place, entry in enumerate(entries):
        for slot, part in enumerate(np.flatnonzero(structure.support[entry])):
            member = np.argmax(members[part] == entry)
            parts[slot, place] = part
            unmix[slot, :, place] = moves[part] * compression.unmix[:, part, member]
    return Tile(np.pad(entries, (0, _TILE - len(entries))), parts, unmix)
