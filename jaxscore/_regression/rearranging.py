"""Other designs that the null hypothesis makes as likely as the observed one.

The tested columns are rearranged, and the nuisance is removed from them again. The scores never
change, so nothing is fitted again.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxscore._regression.units import Units, residual

_FEWEST_ARRANGEMENTS = 40  # with fewer, a test at 5% has one chance to reject, or none
_PROBES = 4000  # the most draws that tell how many arrangements there are
_WITHIN_STRATA = 0.8  # the share of the term's variation that shuffling within strata must reach
_BLOCK_ENTRIES = 2**19
_ROUNDING = 1e-8

# (generator, count) -> (count, rows, columns)
Draw = Callable[[np.random.Generator, int], np.ndarray]


class Scheme(NamedTuple):
    name: str
    draw: Draw
    is_rotation: bool = False


def choose_scheme(units: Units, tests: int = 1) -> Scheme:
    """The first scheme with enough arrangements for so many tests to share a level.

    They come in the order of least assumption. The last is exact for normal scores.
    """
    own = observed_direction(units)[0]
    for scheme in _discrete_schemes(units):
        count = min(_PROBES, _block(units))
        drawn = _directions(units, scheme.draw(np.random.default_rng(0), count))
        is_own = ((own.T @ drawn) ** 2).sum(axis=(1, 2)) > own.shape[1] - _ROUNDING
        if is_own.mean() <= 1 / (_FEWEST_ARRANGEMENTS * tests):
            return scheme
    shape = units.tested.shape
    return Scheme("rotations", lambda rng, count: rng.standard_normal((count, *shape)), True)


def observed_direction(units: Units) -> np.ndarray:
    """(1, rows, columns): an orthonormal basis of the tested columns, beyond the nuisance."""
    return _directions(units, (units.scale[:, None] * units.tested)[None])


def drawn_directions(
    units: Units, scheme: Scheme, count: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """The same for `count` other designs, in blocks."""
    block = _block(units)
    for start in range(0, count, block):
        yield _directions(units, scheme.draw(rng, min(block, count - start)))


def _block(units: Units) -> int:
    return max(1, _BLOCK_ENTRIES // units.tested.size)


def _discrete_schemes(units: Units) -> Iterator[Scheme]:
    if units.strata is None:
        yield Scheme("sign flips", _flipping(units))
        return
    if units.strata.any():
        sums = np.zeros((units.strata.max() + 1, units.tested.shape[1]))
        np.add.at(sums, units.strata, units.tested)
        between = (sums**2).sum(axis=1) @ (1 / np.bincount(units.strata))
        if between <= (1 - _WITHIN_STRATA) * (units.tested**2).sum():
            yield Scheme("permutations within strata", _shuffling(units, units.strata))
    yield Scheme("permutations", _shuffling(units, np.zeros_like(units.strata)))


def _shuffling(units: Units, strata: np.ndarray) -> Draw:
    place = np.argsort(np.argsort(strata, kind="stable"))

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        shuffled = np.argsort(strata + rng.random((count, len(strata))), axis=1)
        return units.scale[:, None] * units.tested[shuffled[:, place]]

    return draw


def _flipping(units: Units) -> Draw:
    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        signs = rng.choice([-1.0, 1.0], (count, units.owner.max() + 1))
        return signs[:, units.owner, None] * units.tested

    return draw


def _directions(units: Units, designs: np.ndarray) -> np.ndarray:
    """Gram-Schmidt on many designs at once. A column that adds nothing becomes zero."""
    done: list[np.ndarray] = []
    for given in designs.transpose(2, 1, 0):
        column = residual(given, units.nuisance)
        for earlier in done:
            column -= earlier * (earlier * column).sum(axis=0)
        length = np.linalg.norm(column, axis=0)
        is_new = length > _ROUNDING * np.linalg.norm(given, axis=0)
        done.append(column / np.where(is_new, length, np.inf))
    return np.stack(done).transpose(2, 1, 0)
