"""The gradients in x of an array's entries, as a few links each, and not as p numbers each.

A link says that an entry moves with one number of a source, and at what slope. The first source is
the parts. An operation that mixes entries, such as a product with a matrix, is the source for what
follows it. So a function of k linear forms has links to those k, whatever p is.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class Source:
    """So many numbers, whose Jacobian in x is `matrix` with its columns times `scale`.

    For linear forms in log u or any other function of each part, only `scale` differs between rows.
    Work on the matrix is then done once for a whole block of rows.
    """

    def __init__(self, size: int, scale: jax.Array, matrix: Callable[[], jax.Array] | None = None):
        self.size, self.scale, self._matrix = size, scale, matrix

    @property
    def is_parts(self) -> bool:
        return self._matrix is None

    @functools.cached_property
    def matrix(self) -> Any:
        """(size, p), or None for the parts. Most sources never need theirs."""
        return None if self._matrix is None else self._matrix()


class Link(NamedTuple):
    """`index` and `slope` are shaped like the array. An entry with no link has -1 and 0."""

    source: Source
    index: np.ndarray  # type: ignore[assignment]
    slope: jax.Array


Links = Sequence[Link]


def to_itself(source: Source, like: jax.Array) -> Link:
    index = np.arange(source.size).reshape(like.shape)
    return Link(source, index, jnp.ones(like.shape, like.dtype))


def merged(links: Links) -> list[Link]:
    """The same gradients, with the links added up that never name two numbers for one entry."""
    kept: list[Link] = []
    for link in (link for link in links if (link.index >= 0).any()):
        for i, (source, index, slope) in enumerate(kept):
            agree = (index == link.index) | (index < 0) | (link.index < 0)
            if source is link.source and agree.all():
                kept[i] = Link(source, np.maximum(index, link.index), slope + link.slope)
                break
        else:
            kept.append(link)
    return kept


def source_of(linear: Callable[..., jax.Array], operands: Sequence[Links], size: int) -> Source:
    """The result of an operation, whose change is a `linear` function of its operands' changes."""
    first, *others = itertools.chain(*operands)
    scale, p = first.source.scale, len(first.source.scale)
    is_shared = all(link.source.scale is scale for link in others)
    if not is_shared:
        scale = jnp.ones(p, scale.dtype)
    elif not others and first.source.is_parts and (entries := _entry_of_each(first)) is not None:
        scale = jnp.where(entries >= 0, _take(first.slope.ravel(), entries), 0).astype(scale.dtype)
        operands = [[first._replace(slope=jnp.asarray(first.index >= 0, first.slope.dtype))]]

    def matrix() -> jax.Array:
        for link in (first, *others):
            _ = link.source.matrix  # now, and not within the derivative below

        def change(direction: jax.Array) -> jax.Array:
            changes = (along(links, direction, not is_shared) for links in operands)
            return linear(*changes).ravel().astype(scale.dtype)

        return (jax.jacrev if size < p else jax.jacfwd)(change)(jnp.zeros(p, scale.dtype))

    return Source(size, scale, matrix)


def along(links: Links, direction: jax.Array, is_scaled: bool = True) -> jax.Array:
    """The derivative of each entry along a direction of x."""
    terms = []
    for source, index, slope in links:
        change = direction * source.scale if is_scaled else direction
        change = change if source.is_parts else source.matrix @ change
        terms.append(slope * _take(change, index).astype(slope.dtype))
    return functools.reduce(jnp.add, terms)


def inner(left: Links, right: Links, e: jax.Array) -> Any:
    """Σ_k e_k (∂a/∂x_k)(∂b/∂x_k), entry by entry, for the arrays a and b with these links."""
    total: Any = 0.0
    for a, b in itertools.product(left, right):
        a, b = (b, a) if b.source.is_parts else (a, b)
        i, j = np.broadcast_arrays(a.index, b.index)
        is_linked = (i >= 0) & (j >= 0) & ((i == j) | (not b.source.is_parts))
        if not is_linked.any():
            continue
        pairs, places = np.unique((i * b.source.size + j)[is_linked], return_inverse=True)
        products = _inner_of_pairs(a.source, b.source, *np.divmod(pairs, b.source.size), e)
        index = np.full(i.shape, -1)
        index[is_linked] = places
        term = a.slope * _take(products, index) * b.slope
        total += term if is_linked.all() else jnp.where(is_linked, term, 0)
    return total


def inner_of_all(a: Source, b: Source, e: jax.Array) -> jax.Array:
    """(a.size, b.size): the same for all pairs of their numbers. Only `b` may be the parts."""
    weighted = a.matrix * (a.scale * e * b.scale)
    return weighted if b.is_parts else weighted @ b.matrix.T


def _inner_of_pairs(a: Source, b: Source, i: np.ndarray, j: np.ndarray, e: jax.Array) -> jax.Array:
    """If either source is the parts, `a` is."""
    weights = a.scale * e * b.scale
    if b.is_parts:
        return _take(weights, i)
    if a.is_parts:
        return _take(weights, i) * b.matrix[j, i]
    return (_take(a.matrix, i) * _take(b.matrix, j)) @ weights


def _entry_of_each(link: Link) -> np.ndarray | None:
    """For each number of the source, the one entry that has it, or -1. None if two have one."""
    linked = np.flatnonzero(link.index >= 0)
    entries = np.full(link.source.size, -1)
    entries[link.index.ravel()[linked]] = linked
    return entries if (entries >= 0).sum() == len(linked) else None


def _take(values: jax.Array, index: np.ndarray) -> jax.Array:
    """`values[index]`, with any value for -1. A slice has a far faster derivative than a gather."""
    first, flat = max(int(index.flat[0]), 0), index.ravel()
    if (flat == first).all():
        return jnp.broadcast_to(values[first], index.shape + values.shape[1:])
    if (flat == first + np.arange(flat.size)).all():
        return values[first : first + flat.size].reshape(index.shape + values.shape[1:])
    return values[np.maximum(index, 0)]
