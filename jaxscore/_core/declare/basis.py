"""A structured array as a sparse linear function of its independent coordinates."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def is_traced(tree: Any) -> bool:
    """Whether any leaf is a tracer, whose value cannot be looked at."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


@dataclasses.dataclass(frozen=True, eq=False)
class Basis:
    """Coordinate c adds `coefficients[c]` times its value to the flat entries `entries[c]`.

    The first `copies` entries of a coordinate equal it, and no other coordinate touches them.
    Any further ones are implied entries, such as the last diagonal of a traceless matrix.
    """

    shape: tuple[int, ...]
    entries: np.ndarray
    coefficients: np.ndarray
    copies: int = 1

    @classmethod
    def of_entries(cls, shape: tuple[int, ...], entries: np.ndarray) -> "Basis":
        return cls(shape, entries[:, None], np.ones((len(entries), 1)))

    def __len__(self) -> int:
        return len(self.entries)

    @functools.cached_property
    def key(self) -> tuple[Any, ...]:
        return self.shape, self.entries.tobytes(), self.coefficients.tobytes()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_plain(self) -> bool:
        """Whether the coordinates are simply the entries, in order."""
        return self.entries.shape == (self.size, 1)

    @property
    def indices(self) -> np.ndarray:
        """The array index that names each coordinate, one a row."""
        if not self.shape:
            return np.zeros((len(self), 0), int)
        return np.stack(np.unravel_index(self.entries[:, 0], self.shape), axis=1)

    def subset(self, chosen: np.ndarray) -> "Basis":
        return Basis(self.shape, self.entries[chosen], self.coefficients[chosen], self.copies)

    def expand(self, coordinates: Any) -> Any:
        """The array with these coordinates; in NumPy unless they are a JAX array."""
        if self.is_plain:
            return coordinates.reshape(self.shape)
        if isinstance(coordinates, jax.Array):
            terms = coordinates[:, None] * self.coefficients.astype(coordinates.dtype)
            flat = jnp.zeros(self.size, terms.dtype).at[self.entries.astype(np.int32)].add(terms)
            return flat.reshape(self.shape)
        terms = coordinates[:, None] * self.coefficients
        sums = np.bincount(self.entries.ravel(), terms.ravel(), self.size)
        return sums.astype(float, copy=False).reshape(self.shape)

    def read(self, array: Any) -> Any:
        """The coordinates of an array that has this structure."""
        return array.reshape(-1)[self.entries[:, : self.copies]].mean(axis=1)

    def pull(self, gradient: jax.Array) -> jax.Array:
        """The adjoint of `expand`, over the leading axes. Gathers are far faster than scatters."""
        flat = gradient.reshape(self.size, *gradient.shape[len(self.shape) :])
        if self.is_plain:
            return flat
        scales = self.coefficients.astype(flat.dtype).T.reshape(
            -1, len(self), *[1] * (flat.ndim - 1)
        )
        terms = [flat[entry] * scale for entry, scale in zip(self.entries.T, scales, strict=True)]
        return functools.reduce(jnp.add, terms)

    def touched(self) -> np.ndarray:
        """Which entries of the array depend on some coordinate."""
        mask = np.zeros(self.size, bool)
        mask[self.entries[self.coefficients != 0]] = True
        return mask.reshape(self.shape)
