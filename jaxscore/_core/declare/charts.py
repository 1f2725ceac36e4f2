"""Moving a model's start, and with it the anchors of its directions and frames.

An entry of θ that turns a direction means something only beside the model that has its anchor. So
a solver that moves an anchor hands back that model with its θ, as `Solution.model`.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxscore._base.errors import BadModel
from jaxscore._core.declare.constraints import Orthonormality
from jaxscore._core.declare.holding import moved
from jaxscore._core.declare.layout import Block, Layout, Params
from jaxscore._core.declare.model import Model, _rebuild
from jaxscore._core.declare.parameters import arrays_at, params_at, spec_of, starting_theta

_STRAYED = 1.0  # a turn of 53°, where the chart has shrunk distances by a fifth


def has_strayed(layout: Layout, theta: Any) -> Any:
    """Whether a direction is so far from its anchor that the model should be `recentred`."""
    strayed = False
    for block, span in zip(layout.blocks, layout.spans, strict=True):
        if block.is_local:
            turns = block.moving.expand(theta[span])[..., 0]
            strayed |= (turns**2).sum(axis=_vector_axis(block)).max() > _STRAYED**2
    return strayed


def started_at(model: Model, params: Mapping[str, Any]) -> Model:
    """`model`, starting as near to `params` as its held entries allow. Any may be left out."""
    layout = spec_of(model).layout
    return _rebuild(
        model._spec, map(moved, layout.blocks, model._coordinates, layout.flatten(params))
    )


def recentred(model: Model, theta: np.ndarray) -> Model:
    """`model`, starting at `theta`, which becomes `starting_theta` of the result."""
    layout, coordinates = spec_of(model).layout, []
    for block, array in zip(layout.blocks, arrays_at(model, theta), strict=True):
        own = block.basis.read(array)
        coordinates.append(moved(block, own, block.value(array)) if block.is_local else own)
    return _rebuild(model._spec, coordinates)


def reanchored(model: Model, theta: np.ndarray) -> tuple[Model, np.ndarray]:
    """`model` with only its anchors moved to `theta`, and the θ that is then the same point."""
    is_local = spec_of(model).layout.is_local
    return recentred(model, np.where(is_local, theta, starting_theta(model))), theta * ~is_local


def theta_in(model: Model, other: Model | None, theta: np.ndarray) -> np.ndarray:
    """The θ of `model` for the parameters that `other`, if there is one, has at `theta`."""
    is_local = spec_of(model).layout.is_local
    if other is None or not is_local.any():
        return theta
    return np.where(is_local, model.pack(params_at(other, theta)), theta)


def with_relabelling(model: Model, relabel: Callable[[Params], Params]) -> Model:
    """`relabel` gives the same density in a fixed order, or its argument if that is in order."""
    return _rebuild(dataclasses.replace(model._spec, relabel=relabel), model._coordinates)


def relabelled(model: Model, theta: np.ndarray) -> Model | None:
    """`model`, starting at the same density with its components in their fixed order.

    None if it has no components, if they are in order, or if held values tell them apart.
    """
    if (relabel := spec_of(model).relabel) is None:
        return None
    params = params_at(model, theta)
    if (wanted := relabel(params)) is params:
        return None
    ordered = started_at(model, wanted)
    reached = params_at(ordered, starting_theta(ordered))
    return ordered if jax.tree.all(jax.tree.map(np.allclose, reached, wanted)) else None


def without_start(model: Model) -> Model:
    """`model`, keeping the start that it has whatever the data."""
    return _rebuild(dataclasses.replace(model._spec, start=None), model._coordinates)


def starts_from(model: Model, points: np.ndarray) -> list[Model]:
    """`model` at each start that its own function takes from these points."""
    start = spec_of(model).start
    assert start is not None
    found = start(points)
    candidates = [found] if isinstance(found, Mapping) else found
    if not (isinstance(candidates, list | tuple) and candidates):
        raise BadModel(
            f"start must return a dict of starting values, or a list of them, not {found!r}."
        )
    return [started_at(model, candidate) for candidate in candidates]


def mirror_images(model: Model) -> list[Model]:
    """`model` with each square frame reflected, since no turn changes a determinant's sign."""
    return [
        next(_reversed(model, i))
        for i, block in enumerate(spec_of(model).layout.blocks)
        if block.constraint == Orthonormality() and len(block.moving)
        if block.shape[-2] == block.shape[-1]
    ]


def reversals(model: Model) -> list[Model]:
    """`model` with each direction that moves, in turn, starting the other way."""
    blocks = enumerate(spec_of(model).layout.blocks)
    return [other for i, block in blocks if block.is_local for other in _reversed(model, i)]


def _reversed(model: Model, i: int) -> Iterator[Model]:
    block, array = spec_of(model).layout.blocks[i], arrays_at(model, starting_theta(model))[i]
    moves = block.moves(array).any(axis=_vector_axis(block), keepdims=True)
    for index in np.argwhere(moves):
        signs, coordinates = np.ones(moves.shape), list(model._coordinates)
        signs[tuple(index)] = -1
        coordinates[i] = moved(block, coordinates[i], block.value(array) * signs)
        yield _rebuild(model._spec, coordinates)


def _vector_axis(block: Block) -> int:
    return -2 if block.constraint == Orthonormality() else -1


def ridge_on(model: Model, ridge: Any) -> Any:
    """The ridge for each entry of θ. A direction has no origin to be drawn to, so it has none."""
    is_local = spec_of(model).layout.is_local
    return ridge * ~is_local if is_local.any() else ridge
