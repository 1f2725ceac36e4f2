"""Holding entries at given values, and filling them into a user's parameters."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxscore._core.declare.basis import is_traced
from jaxscore._core.declare.layout import Block, as_array


def hold(block: Block, coordinates: Any, value: Any) -> tuple[Block, Any]:
    """Hold the coordinates of `block` for which `value` is not NaN."""
    basis = block.basis
    array = as_array(block.label, value, basis.shape)
    if is_traced(array):  # NaN cannot be seen in a tracer, so all of it is held
        return dataclasses.replace(block, free=np.zeros_like(block.free)), basis.read(array)
    if np.isinf(array).any():
        raise ValueError(f"{block.label} cannot be held at infinity. Use NaN to leave it free.")
    given = np.fmax.reduce(array.reshape(-1)[basis.entries[:, : basis.copies]], axis=1)
    held = ~np.isnan(given)
    block = dataclasses.replace(block, free=block.free & ~held)
    coordinates = (jnp if is_traced(coordinates) else np).where(held, given, coordinates)
    if np.ndim(value) and not is_traced(coordinates):
        broken = _differs(array, basis.expand(coordinates)) | block.moving.touched()
        for index in np.argwhere(broken & ~np.isnan(array))[:1]:
            raise ValueError(
                f"{block.name(index)} cannot be held at {array[tuple(index)]:g}: the declared "
                "shape ties it to other entries (by symmetry, a mask or a zero sum). Give values "
                "that have that structure, or NaN for this entry."
            )
    return block, coordinates


def fill(block: Block, coordinates: Any, value: Any) -> Any:
    """The whole array of `block`: `value` where it is free, and the held values elsewhere."""
    held, free = block.basis.expand(coordinates), block.moving.touched()
    if value is None:
        if free.any():
            raise ValueError(f"params lacks {block.label}, which is free. Give it, or fix it.")
        return held
    array = as_array(block.label, value, block.basis.shape)
    if is_traced((array, held)):
        return jnp.where(free, array, held)
    for index in np.argwhere(free & ~np.isfinite(array))[:1]:
        raise ValueError(f"{block.name(index)} is {array[tuple(index)]}. Give a finite value.")
    for index in np.argwhere(~free & _differs(array, held))[:1]:
        raise ValueError(
            f"The model holds {block.name(index)} at {held[tuple(index)]:g}, but params gives "
            f"{array[tuple(index)]:g}. Leave it out of params, or use a model in which it is free."
        )
    return np.where(free, array, held)


def _differs(given: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Where two arrays differ by more than float32 rounding. NaN differs from nothing."""
    return np.abs(given - expected) > 1e-6 * np.abs(expected).max(initial=1e-30)
