"""From a user's values to the engine's arrays: holding entries, starting them, and filling in."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxscore._base.errors import BadModel
from jaxscore._core.declare.basis import Basis, is_traced
from jaxscore._core.declare.constraints import (
    Closure,
    Constraint,
    Positivity,
    namespace,
    shape_name,
)
from jaxscore._core.declare.layout import Block, Shape, as_array

_ROUNDING = 1e-6  # of float32


class Constrained(Shape):
    """The base of the shapes that have a constraint."""

    def __init__(self, constraint: Constraint, default: np.ndarray, start: Any):
        shape = (*default.shape, 2)
        basis = Basis.of_entries(shape, np.arange(math.prod(shape)))
        free = _with_anchor(constraint.free(np.zeros(default.shape, bool)), False).ravel()
        anchor = default * constraint.is_local
        array = _with_anchor(constraint.coordinates(default, anchor), anchor)
        block = Block(f"The start of {shape_name(constraint)}", basis, free, constraint)
        super().__init__(basis, basis.expand(moved(block, array.ravel(), start)), constraint, free)


def hold(block: Block, coordinates: Any, value: Any) -> tuple[Block, Any]:
    """Hold the coordinates of `block` for which `value` is not NaN."""
    basis = block.basis
    array = as_array(block.label, value, block.shape)
    if is_traced(array):  # NaN cannot be seen in a tracer, so all of it is held
        array = _anchored(block, array, array) if block.constraint else array
        return dataclasses.replace(block, free=np.zeros_like(block.free)), basis.read(array)
    if np.isinf(array).any():
        raise BadModel(f"{block.label} cannot be held at infinity.", "use NaN to leave it free")
    if block.constraint:
        return _hold_constrained(block, basis.expand(coordinates), array)
    given = np.fmax.reduce(array.reshape(-1)[basis.entries[:, : basis.copies]], axis=1)
    held = ~np.isnan(given)
    block = dataclasses.replace(block, free=block.free & ~held)
    coordinates = (jnp if is_traced(coordinates) else np).where(held, given, coordinates)
    if np.ndim(value) and not is_traced(coordinates):
        broken = _differs(array, basis.expand(coordinates)) | block.moving.touched()
        for index in np.argwhere(broken & ~np.isnan(array))[:1]:
            raise BadModel(
                f"{block.name(index)} cannot be held at {array[tuple(index)]:g}: the declared "
                "shape ties it to other entries (by symmetry, a mask or a zero sum).",
                "give values that have that structure, or NaN for this entry",
            )
    return block, coordinates


def fill(block: Block, coordinates: Any, value: Any) -> Any:
    """The whole array of `block`: `value` where it is free, and the held values elsewhere."""
    current = block.basis.expand(coordinates)
    if value is None:
        if len(block.moving):
            raise BadModel(f"params lacks {block.label}, which is free.", "give it, or fix it")
        return current
    array, held = as_array(block.label, value, block.shape), block.value(current)
    free = block.moves(current)
    if is_traced((array, held)):
        return _array_for(block, current, jnp.where(free, array, held))
    for index in np.argwhere(free & ~np.isfinite(array))[:1]:
        raise BadModel(f"{block.name(index)} is {array[tuple(index)]}.", "give a finite value")
    for index in np.argwhere(~free & _differs(array, held))[:1]:
        raise BadModel(
            f"The model holds {block.name(index)} at {held[tuple(index)]:g}, but params gives "
            f"{array[tuple(index)]:g}.",
            "leave it out of params, or use a model in which it is free",
        )
    _check_rule(block, array := np.where(free, array, held))
    return _array_for(block, current, array)


def moved(block: Block, coordinates: Any, value: Any) -> Any:
    """The coordinates that start `block` at `value`, or as near as its held entries allow."""
    if value is None:
        return coordinates
    current, array = block.basis.expand(coordinates), as_array(block.label, value, block.shape)
    if not is_traced(array):
        if not np.isfinite(array).all():
            raise BadModel(f"{block.label} is not finite.", "start from finite values")
        _check_rule(block, array, can_be_zero=~block.moves(current))
    if not block.constraint:
        return np.where(block.free, block.basis.read(array), coordinates)
    array = namespace(array).where(block.moves(current), array, block.value(current))
    return block.basis.read(_array_for(block, current, array))


def seen_from(block: Block, coordinates: Any, array: Any) -> Any:
    """The same value as the engine's `array`, about the anchor that `coordinates` have."""
    if not (block.constraint and block.is_local and len(block.moving)):
        return array
    anchor, value = block.basis.expand(coordinates)[..., 1], block.value(array)
    try:
        with np.errstate(all="ignore"):
            seen = _with_anchor(block.constraint.coordinates(value, anchor), anchor)
            if is_traced(seen) or (np.abs(block.value(seen) - value) < _ROUNDING).all():
                return seen
    except np.linalg.LinAlgError:
        pass
    raise BadModel(
        f"theta cannot express this {block.label}: it is opposite to the model's start, or is its "
        "mirror image.",
        "declare a start nearer to it",
        "use the model of a fit, which starts near its estimate",
    )


def _hold_constrained(block: Block, current: np.ndarray, given: np.ndarray) -> tuple[Block, Any]:
    constraint, is_given = block.constraint, ~np.isnan(given)
    assert constraint is not None
    if not constraint.can_hold(is_given):
        raise BadModel(
            f"Single entries of {block.label} cannot be held, because it must stay "
            f"{constraint.rule}.",
            f"hold {constraint.holds}",
            "declare the free entries as a parameter of their own",
        )
    # An entry that is only implied by those held, as the last share is, may change with them.
    was_held = current[..., 1] > 0 if constraint == Closure() else ~block.moves(current)
    held, value = is_given | was_held, np.where(is_given, given, block.value(current))
    _check_rule(block, np.where(held, value, np.nan))
    value = constraint.nearest(value, held)
    free = block.free & _with_anchor(constraint.free(held), False).ravel()
    array = _anchored(block, value, value if block.is_local else value * held)
    return dataclasses.replace(block, free=free), array.ravel()


def _check_rule(block: Block, value: np.ndarray, can_be_zero: Any = True) -> None:
    if (constraint := block.constraint) is None:
        return
    is_stuck = constraint == Positivity() and ((value == 0) & ~np.asarray(can_be_zero)).any()
    if is_stuck or not constraint.allows(value):
        shown = np.array2string(value, precision=4, threshold=12).replace("\n", "")
        raise BadModel(
            f"{block.label} must be {constraint.rule}, but is {shown}.", "give a value that is"
        )


def _array_for(block: Block, current: Any, value: Any) -> Any:
    """The engine's array for a `value` that has the held entries of its `current` one."""
    if not block.constraint:
        return value
    if not is_traced((value, current)):
        value = block.constraint.nearest(value, ~block.moves(current))
    return _anchored(block, value, value if block.is_local else current[..., 1])


def _anchored(block: Block, value: Any, anchor: Any) -> Any:
    assert block.constraint is not None
    if block.is_local:
        return _with_anchor(namespace(value).zeros_like(value), anchor)
    return _with_anchor(block.constraint.coordinates(value, anchor), anchor)


def _with_anchor(coordinates: Any, anchor: Any) -> Any:
    xp = namespace(coordinates, anchor)
    return xp.stack(xp.broadcast_arrays(coordinates, anchor), axis=-1)


def _differs(given: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Where two arrays differ by more than float32 rounding. NaN differs from nothing."""
    return np.abs(given - expected) > _ROUNDING * np.abs(expected).max(initial=1e-30)
