"""Σ w Σ_k e_k (∂t/∂x_k)(∂t/∂x_k)', from the links of statistics t that involve every part.

With D the slopes of t in the numbers of its sources, and G the inner products of those numbers'
gradients, a row adds D G D'. Each statistic has few links, so that costs a few q², and not p q².
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._core.engine import links as linking
from jaxscore._core.engine.forward import carry
from jaxscore._core.engine.links import Links, Source
from jaxscore._core.structure.incidence import Incidence

_COST_OF_A_COPY = 16  # multiply-adds of a matrix product, for each number that is made for one
_MOST_SLOTS = 3  # a statistic, in one source; a block takes the square of this times W's memory


class _Slots(NamedTuple):
    """The links to one source, as a table with a row for each of its numbers.

    `slopes` is that table, padded with zeros. `places` is (links, q): where in the flattened table
    each statistic's links are, or -1.
    """

    slopes: jax.Array
    places: Any


def linked_gram(
    of_row: Callable[[Any], tuple[Callable[..., jax.Array], jax.Array, jax.Array]],
    rows: Any,
    budget: float,
) -> jax.Array | None:
    """`of_row` gives t, x and w e. None if that takes over `budget` multiply-adds a row."""
    places: list[np.ndarray] = []

    def factors(row: Any) -> Any:
        t, x, e = of_row(row)
        if (carried := carry(t, x)) is None or not carried.links:
            return None
        # The parts come last, as `inner_of_all` wants them.
        sources = sorted(dict.fromkeys(k.source for k in carried.links), key=lambda s: s.is_parts)
        tables = [_slots(source, carried.links) for source in sources]
        if _cost(sources, tables, len(x)) > budget:
            return None
        places.extend(table.places for table in tables)
        inners = {
            (i, j): e if a.is_parts else linking.inner_of_all(a, b, e)
            for (i, a), (j, b) in itertools.combinations_with_replacement(enumerate(sources), 2)
        }
        return [table.slopes for table in tables], inners

    if (found := jax.vmap(factors, out_axes=-1)(rows)) is None:
        return None
    tables, halves = list(map(_Slots, found[0], places)), []
    for (i, j), inner in found[1].items():
        bands = _within(tables[i], inner) if i == j else _between(tables[i], inner, tables[j])
        halves.append(_by_statistic(bands, places[i]))
    half = functools.reduce(jnp.add, halves)
    return half + half.T


def _slots(source: Source, links: Links) -> _Slots:
    own = [link for link in links if link.source is source]
    index = np.concatenate([link.index for link in own])
    linked = np.flatnonzero(index >= 0)
    incidence = Incidence(linked, index[linked], (len(index), source.size))
    places, width = np.full(len(index), -1), incidence.degrees.max()
    places[linked] = index[linked] * width + incidence.positions()
    members = np.full(source.size * width, -1)
    members[places[linked]] = linked
    slopes = jnp.where(members >= 0, jnp.concatenate([link.slope for link in own])[members], 0)
    return _Slots(slopes.reshape(source.size, width), places.reshape(len(own), -1))


def _cost(sources: list[Source], tables: list[_Slots], p: int) -> float:
    sizes = [table.slopes.size for table in tables]
    if max(sizes) > _MOST_SLOTS * tables[0].places.shape[1]:
        return np.inf
    numbers = sum(source.size for source in sources if not source.is_parts)
    return sum(sizes) * (sum(sizes) + _COST_OF_A_COPY * numbers) / 2 + p * numbers**2


def _between(left: _Slots, inner: jax.Array, right: _Slots) -> jax.Array:
    """Σ_rows left[k, a] inner[k, l] right[l, b], by slot (k, a) and statistic. Rows are last."""
    return jax.lax.map(lambda own: _band(own[0], own[1], right), (left.slopes, inner))


def _within(table: _Slots, inner: jax.Array) -> jax.Array:
    """Half of that for one source, to which its transpose adds the rest."""
    (slopes, places), (size, width, _) = table, table.slopes.shape
    if inner.ndim == 2:  # between the parts themselves it is diagonal
        blocks = jnp.einsum("kan,kbn->kab", slopes * inner[:, None] / 2, slopes)
        is_own = places // width == jnp.arange(size)[:, None, None, None]
        return jnp.where(is_own, blocks[:, :, places % width], 0).sum(axis=2)

    # Round a circle, each number meets the half after it. Itself and its opposite count half.
    reach, twice_round = size // 2 + 1, jnp.concatenate([slopes, slopes])
    shares = np.where(2 * np.arange(reach) % size == 0, 0.5, 1).astype(slopes.dtype)

    def band(k: jax.Array) -> jax.Array:
        turned = (places - k * width) % (size * width)
        following = _Slots(
            jax.lax.dynamic_slice_in_dim(twice_round, k, reach),
            jnp.where((places >= 0) & (turned < reach * width), turned, -1),
        )
        return _band(
            slopes[k], inner[k, (k + jnp.arange(reach)) % size] * shares[:, None], following
        )

    return jax.lax.map(band, jnp.arange(size))


def _band(own: jax.Array, inner: jax.Array, right: _Slots) -> jax.Array:
    """What one number k adds, by its slots and by statistic."""
    return _by_statistic((inner[:, None] * right.slopes) @ own.T, right.places).T


def _by_statistic(by_slot: jax.Array, places: Any) -> Any:
    """Add up each statistic's slots, which are the first two axes."""
    flat = by_slot.reshape(-1, by_slot.shape[-1])
    return sum(jnp.where(some[:, None] >= 0, flat[some], 0) for some in places)
