"""Recovering sparse derivatives from a few directional ones.

The statistics t = ∂(log f)/∂θ usually involve few parts each. Then a handful of directional
derivatives of the whole vector t determine all of its gradients and second derivatives: two and
three for pairwise terms, whatever p is. Statistics with many parts take one direction a part.
"""

import dataclasses

import numpy as np

from jaxscore._core.structure.incidence import Incidence

_MOST_NARROW_PARTS = 5
FEWEST_PARTS_TO_COMPRESS = 7  # below this, one direction a part is as fast and compiles sooner


@dataclasses.dataclass(frozen=True)
class Compression:
    """How to recover derivatives of the narrow statistics from directional ones.

    Attributes:
        members: (p, degree). The narrow statistics that involve each part, padded with -1.
        first_directions: (R, p). Directions for first derivatives.
        unmix: (R, p, degree). ∂t[members[k, d]]/∂x_k is Σ_r unmix[r, k, d] times its r-th
            first derivative.
        second_directions: (S, p). Directions for second derivatives.
        mix: (S, narrow). Σ_k ∂²t_a/∂x_k² is Σ_s mix[s, a] times its s-th second derivative.
    """

    members: np.ndarray
    first_directions: np.ndarray
    unmix: np.ndarray
    second_directions: np.ndarray
    mix: np.ndarray


def choose_narrow(sizes: np.ndarray, p: int) -> np.ndarray:
    """The split between narrow and wide that takes the fewest derivatives in all."""
    best, least = np.zeros(len(sizes), bool), p * len(sizes)
    for limit in range(1, _MOST_NARROW_PARTS + 1) if p >= FEWEST_PARTS_TO_COMPRESS else ():
        narrow = sizes <= limit
        cost = _direction_counts(limit)[1] * narrow.sum() + p * (~narrow).sum()
        if cost < least and sizes[narrow].any():
            best, least = narrow, cost
    return best


def _direction_counts(size: int) -> tuple[int, int]:
    spare = 0 if size <= 2 else 3  # random directions need spares to be well conditioned
    return size + spare, size * (size + 1) // 2 + spare


def _directions(count: int, size: int, p: int) -> np.ndarray:
    if size == 1:
        return np.ones((1, p))
    if size == 2:  # a distinct angle for each part keeps every pair as independent as can be
        return np.cos(np.pi * (np.arange(p) / p + np.arange(count)[:, None] / count))
    return np.random.default_rng(count).normal(size=(count, p))


def compress(support: Incidence) -> Compression:
    (q, p), sizes, positions = support.shape, support.sizes, support.positions()
    first, second = (_directions(n, sizes.max(), p) for n in _direction_counts(sizes.max()))
    members = np.full((p, positions.max() + 1), -1, np.int32)
    unmix, mix = np.zeros((len(first), *members.shape)), np.zeros((len(second), q))
    for size in np.unique(sizes[sizes > 0]):
        chosen = np.flatnonzero(sizes == size)
        entries = sizes[support.statistics] == size
        parts, slots = (x[entries].reshape(-1, size) for x in (support.parts, positions))
        members[parts, slots] = chosen[:, None]
        unmix[:, parts, slots] = np.linalg.pinv(first.T[parts]).transpose(1, 0, 2)
        j, k = np.triu_indices(size)
        products = second.T[parts[:, j]] * second.T[parts[:, k]]
        mix[:, chosen] = (np.linalg.pinv(products) @ (1.0 * (j == k))).T
    return Compression(members, first, unmix, second, mix)
