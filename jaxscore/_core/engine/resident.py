"""The objective on points that stay on the device, at a cost that does not grow with p² a row.

The exact objective needs a second derivative in every part, unless the statistics are sparse. Where
the points are random draws, a random trace serves as well (Hutchinson, 1989). If E εε' = I, then

    tr MH = E (Mε)'(Hε),

and Hε is one derivative of the gradient, however the function is written. The probes ε of the rows
are orthogonal, so that the sum is exact if H is the same at every row.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.points import Points

Blocks = Sequence[int]  # positions in the layout


def probes(key: jax.Array, weights: jax.Array, p: int) -> jax.Array:
    """(rows, p): p waves, laid along the rows' cumulative weight, with random signs and phase.

    Their frequencies lie about 0, so that they are orthogonal on any more than p rows.
    """
    for_phase, for_signs = jax.random.split(key)
    place = jnp.cumsum(weights) / jnp.maximum(weights.sum(), np.finfo(float).tiny)
    turns = (place[:, None] + jax.random.uniform(for_phase)) * (jnp.arange(p) - p // 2) % 1
    waves = 2**0.5 * jnp.cos(2 * np.pi * jnp.float32(turns) - np.pi / 4)  # single is far faster
    return waves * jax.random.rademacher(for_signs, (p,), weights.dtype)


@dataclasses.dataclass(frozen=True)
class Resident:
    """Sums over `points`, `chunk` rows at a time, at the parameters `arrays`. All are traceable.

    A step or a gradient is a vector of θ's entries, in all the blocks or in those named.
    """

    criterion: Criterion
    arrays: Arrays
    points: Points
    chunk: int

    def but(self, **changes: Any) -> "Resident":
        return dataclasses.replace(self, **changes)

    def moved(self, step: jax.Array, blocks: Blocks | None = None) -> "Resident":
        arrays, start = list(self.arrays), 0
        for i in self._named(blocks):
            basis = self.criterion.spec.layout.blocks[i].moving
            arrays[i] = arrays[i] + basis.expand(step[start : start + len(basis)])
            start += len(basis)
        return self.but(arrays=arrays)

    def value(self, probes: jax.Array) -> jax.Array:
        """J."""
        return self._total(functools.partial(_value, self.criterion, self.arrays), probes)

    def gradient(self, probes: jax.Array) -> jax.Array:
        """∇J."""
        return self._in_theta(functools.partial(_value, self.criterion), None, probes)

    def size(self) -> jax.Array:
        """The sum of w g'Mg, which is -2 J at the minimum."""

        def squares(points: Points) -> jax.Array:
            g = _slopes(self.criterion, self.arrays, points)
            return (g * _weighted(self.criterion, points, g)).sum()

        return self._total(squares)

    def times(
        self, step: jax.Array, of: Blocks | None = None, onto: Blocks | None = None
    ) -> jax.Array:
        """W times a step `of` some blocks, in the entries of the blocks `onto`."""
        of = self._named(of)
        change = self.but(arrays=[0.0] * len(self.arrays)).moved(step, of).arrays

        def product(arrays: Arrays, points: Points) -> jax.Array:
            slopes = _varying(of, self.arrays, lambda a: _slopes(self.criterion, a, points))
            along = jax.jvp(slopes, ([self.arrays[i] for i in of],), ([change[i] for i in of],))[1]
            weighted = _weighted(self.criterion, points, along)
            return (_slopes(self.criterion, arrays, points) * weighted).sum()

        return self._in_theta(product, onto)

    def noise(self, key: jax.Array) -> jax.Array:
        """A random vector whose covariance is about W."""
        criterion, geometry = self.criterion, self.criterion.geometry

        def tangent(point: Points, signs: jax.Array) -> jax.Array:
            metric = criterion.metric(point)
            spread = metric.entries if geometry.extra_factors(len(signs)) else metric.diagonal
            vector = signs * jnp.sqrt(point.row_weight * jnp.abs(spread))
            return geometry.velocity(point.x, geometry.covector(point.x, vector))

        def product(arrays: Arrays, points: Points, signs: jax.Array) -> jax.Array:
            return (_slopes(criterion, arrays, points) * jax.vmap(tangent)(points, signs)).sum()

        return self._in_theta(product, None, jax.random.rademacher(key, self.points.x.shape, float))

    def _named(self, blocks: Blocks | None) -> Blocks:
        return self.criterion.spec.layout.active if blocks is None else blocks

    def _in_theta(self, term: Callable[..., jax.Array], blocks: Blocks | None, *more: Any) -> Any:
        """The gradient of the sum of `term(arrays, points, *more)`."""
        blocks, layout = self._named(blocks), self.criterion.spec.layout

        def gradients(*rows: Any) -> list[jax.Array]:
            function = _varying(blocks, self.arrays, lambda arrays: term(arrays, *rows))
            return jax.grad(function)([self.arrays[i] for i in blocks])

        pairs = zip(blocks, self._total(gradients, *more), strict=True)
        return jnp.concatenate([layout.blocks[i].moving.pull(gradient) for i, gradient in pairs])

    def _total(self, kernel: Callable[..., Any], *more: Any) -> Any:
        n = len(self.points.x)
        count = -(-n // self.chunk)
        if count == 1:
            return kernel(self.points, *more)
        # Chunks take the rows in turn, so that each is spread over the devices as they are.
        index = jnp.arange(count * -(-n // count)).reshape(-1, count).T

        def of_chunk(index: jax.Array) -> Any:
            points, *rest = jax.tree.map(lambda x: x[index.clip(max=n - 1)], (self.points, *more))
            return kernel(points._replace(sample_weight=points.sample_weight * (index < n)), *rest)

        def add(total: Any, index: jax.Array) -> tuple[Any, None]:
            return jax.tree.map(jnp.add, total, of_chunk(index)), None

        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_chunk, index[0]))
        return jax.lax.scan(add, zeros, index)[0]


def _varying(blocks: Blocks, arrays: Arrays, function: Callable[[Arrays], Any]) -> Any:
    """`function` of only these blocks, so that no work is done for the others."""

    def of_some(some: Arrays) -> Any:
        given = dict(zip(blocks, some, strict=True))
        return function([given.get(i, array) for i, array in enumerate(arrays)])

    return of_some


def _slopes(criterion: Criterion, arrays: Arrays, points: Points) -> jax.Array:
    """g at each row."""
    moving, f = criterion.split(arrays)
    return jax.vmap(jax.grad(f, 1), (None, 0, 0))(moving, points.x, points.covariates)


def _weighted(criterion: Criterion, points: Points, vectors: jax.Array) -> jax.Array:
    """w M times each row's vector."""
    return jax.vmap(lambda one, v: one.row_weight * criterion.metric(one).times(v))(points, vectors)


def _value(criterion: Criterion, arrays: Arrays, points: Points, probes: jax.Array) -> jax.Array:
    def slopes(x: jax.Array) -> jax.Array:
        return _slopes(criterion, arrays, points._replace(x=x))

    def row(point: Points, g: jax.Array, probe: jax.Array, bend: jax.Array) -> jax.Array:
        metric = criterion.metric(point)
        Mg = metric.times(g)
        inner = g * (Mg / 2 + metric.drift) + metric.times(probe) * bend
        return point.sample_weight * (point.weight * inner + point.weight_gradient * Mg).sum()

    g, bends = jax.jvp(slopes, (points.x,), (probes,))
    return jax.vmap(row)(points, g, probes, bends).sum()
