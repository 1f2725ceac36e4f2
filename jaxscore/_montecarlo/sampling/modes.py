"""Climbing to the modes of densities by Newton's method, and Laplace's approximation there."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxscore._base.jax_settings import standard_promotion
from jaxscore._base.xla_options import lightly_compiled
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.blocks import take
from jaxscore._montecarlo.sampling.densities import Densities, Density, log_target

_BLOCK = 128
_MOST_ENTRIES = 2_000_000  # in the Hessians of one search, each of which is factorised every step
_MOST_STEPS = 60
_SETTLED = 0.01  # Newton's decrement, which is twice the height still to gain
_FIRST_RADIUS, _LEAST_RADIUS = 2.0, 1e-4
# A flat direction gets this standard deviation: all of the sphere, and a long way in logits.
_WIDEST_ON_SPHERE, _WIDEST = 1.0, 5.0
_SAME_MODE = 1.0  # the squared distance, in standard deviations, within which two climbs have met


class Modes(NamedTuple):
    """(densities, starts, ...): a normal distribution at each mode.

    `root` times its transpose is the covariance, and `inverse_root` whitens x.
    """

    x: np.ndarray
    point: np.ndarray
    height: np.ndarray
    root: np.ndarray
    inverse_root: np.ndarray
    log_volume: np.ndarray

    @property
    def log_mass(self) -> np.ndarray:
        return self.height + self.log_volume


def most_starts(d: int) -> int:
    """How many climbs are affordable in d dimensions: two at the least."""
    return max(_MOST_ENTRIES // d**2, 2)


def find_modes(densities: Densities, starts: np.ndarray) -> Modes:
    """Climb from (densities, starts, d) coordinates. A start of no density stays at -inf."""
    count, tries, d = starts.shape
    owner, x = np.arange(count).repeat(tries), starts.reshape(-1, d).copy()
    block = min(_BLOCK, most_starts(d))
    least_curvature = (_WIDEST_ON_SPHERE if densities.on_sphere else _WIDEST) ** -2

    def evaluate(which: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
        items = take(densities.each, owner[which]), x
        height, point, gradient, hessian = densities.map(
            lightly_compiled(_derivatives, 1), items, size=block, numbers=16 * d * d
        )
        usable = np.isfinite(height + gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))
        curvatures, axes = np.linalg.eigh(np.where(usable[:, None, None], -hessian, 0))
        # Taking the size of a negative curvature turns a saddle into a way uphill.
        spreads = np.maximum(np.abs(curvatures), least_curvature) ** -0.5
        gradient = np.where(usable[:, None], gradient, 0)
        return [np.where(usable, height, -np.inf), point, gradient, spreads, axes]

    climbing, radius = np.arange(len(x)), np.full(len(x), _FIRST_RADIUS)
    state = height, point, gradient, spreads, axes = evaluate(climbing, x)
    for _ in range(_MOST_STEPS):
        whitened = spreads[climbing] * np.einsum("nij,ni->nj", axes[climbing], gradient[climbing])
        going = ((whitened**2).sum(axis=1) > _SETTLED) & (radius[climbing] > _LEAST_RADIUS)
        climbing, whitened = climbing[going], whitened[going]
        if not len(climbing):
            break
        step = np.einsum("nij,nj->ni", axes[climbing], spreads[climbing] * whitened)
        full_length = np.abs(step).max(axis=1)
        length = np.minimum(full_length, radius[climbing])
        moved = x[climbing] + step * (length / full_length)[:, None]
        trial = evaluate(climbing, moved)
        higher = trial[0] > height[climbing]
        radius[climbing] = np.where(higher, 2 * length, length / 4)
        for kept, tried in zip([x, *state], [moved, *trial], strict=True):
            kept[climbing[higher]] = tried[higher]

    root, inverse_root = axes * spreads[:, None], (axes / spreads[:, None]).swapaxes(1, 2)
    log_volume = np.log(np.sqrt(2 * np.pi) * spreads).sum(axis=1)
    flat = x, point, height, root, inverse_root, log_volume
    return Modes._make(array.reshape(count, tries, *array.shape[1:]) for array in flat)


def heaviest(modes: Modes, most: int) -> Modes:
    """The distinct modes of each density, heaviest first. Repeats of height -inf fill up."""
    rows = np.arange(len(modes.x))
    left, heights = modes.log_mass, []
    chosen: list[np.ndarray] = []
    for _ in range(most):
        best, exists = left.argmax(axis=1), left.max(axis=1) > -np.inf
        chosen.append(np.where(exists, best, chosen[0] if chosen else best))
        heights.append(np.where(exists, modes.height[rows, best], -np.inf))
        offsets = modes.x - modes.x[rows, best, None]
        whitened = offsets @ modes.inverse_root[rows, best].swapaxes(1, 2)
        left = np.where((whitened**2).sum(axis=-1) > _SAME_MODE, left, -np.inf)
    distinct = take(modes, (rows[:, None], np.stack(chosen, axis=1)))
    return distinct._replace(height=np.stack(heights, axis=1))


@standard_promotion()
def _derivatives(spec: Specification, arrays: list[Any], block: tuple[Density, jax.Array]) -> Any:
    def at(density: Density, x: jax.Array) -> tuple[jax.Array, ...]:
        def gradient(x: jax.Array) -> Any:
            target = functools.partial(log_target, spec, arrays, density)
            (height, point), gradient = jax.value_and_grad(target, has_aux=True)(x)
            return gradient, (height, point, gradient)

        hessian, rest = jax.jacfwd(gradient, has_aux=True)(x)
        return *rest, hessian

    return jax.vmap(at)(*block)
