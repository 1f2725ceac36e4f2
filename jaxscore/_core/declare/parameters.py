"""A model's parameters as the rest of the package needs them.

These are functions, not methods, so that `Model` shows users only what is theirs to call.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxscore._base.errors import BadArgument
from jaxscore._core.declare.basis import is_traced
from jaxscore._core.declare.layout import Layout, Params, as_array
from jaxscore._core.declare.model import Model, _rebuild
from jaxscore._core.declare.specification import Specification


def spec_of(model: Model) -> Specification:
    return model._spec


def starting_theta(model: Model) -> Any:
    """The declared starting value of theta."""
    blocks = model._spec.layout.blocks
    pieces = [values[b.free] for b, values in zip(blocks, model._coordinates, strict=True)]
    return (jnp if is_traced(pieces) else np).concatenate(pieces)


def trial_thetas(model: Model) -> list[np.ndarray]:
    """Values about the start, among which a free exponent is small.

    It may be a parameter itself, or the exp or softplus of one, which is small only below 0.
    """
    start = starting_theta(model)
    shift = np.random.default_rng(0).uniform(0.4, 0.6, len(start)) * (1 + np.abs(start))
    return [start - shift, start + shift, start / 10, -start - shift, shift - start]


def arrays_at(model: Model, theta: Any) -> list[Any]:
    """Every block's whole array at `theta`."""
    return model._arrays(theta)


def params_at(model: Model, theta: np.ndarray) -> Params:
    """The parameters at `theta`, as NumPy arrays of their own."""
    layout = model._spec.layout
    pairs = zip(layout.blocks, arrays_at(model, theta), strict=True)
    return layout.nest([np.array(block.value(array), np.float64) for block, array in pairs])


def complete_arrays(model: Model, params: Mapping[str, Any]) -> list[Any]:
    """Every block's whole array from a user's `params`, checked, with held entries filled."""
    return model._complete(params)


def with_free(model: Model, chosen: np.ndarray) -> Model:
    """`model` with only the `chosen` entries of theta free, and the rest held at their start."""
    layout, blocks = model._spec.layout, []
    for block, span in zip(layout.blocks, layout.spans, strict=True):
        free = block.free.copy()
        free[block.free] = chosen[span]
        blocks.append(dataclasses.replace(block, free=free))
    spec = dataclasses.replace(model._spec, layout=Layout(layout.trees, tuple(blocks)))
    return _rebuild(spec, model._coordinates)


def starting_at(model: Model, arrays: list[Any]) -> Model:
    """`model` with its starting and held values read from one array a block."""
    blocks = model._spec.layout.blocks
    return _rebuild(model._spec, [b.basis.read(a) for b, a in zip(blocks, arrays, strict=True)])


def as_called(model: Model, checked: Specification) -> Model:
    """`model`, with its functions kept as they were when `checked` took their snapshots."""
    spec = dataclasses.replace(checked, layout=model._spec.layout)
    return _rebuild(spec, model._coordinates)


def per_parameter(model: Model, name: str, value: Any) -> np.ndarray:
    """A value for each entry of theta, from a number or a dict where a missing key is 0."""
    layout, pieces = model._spec.layout, []
    if not isinstance(value, Mapping):
        value = dict.fromkeys(dict(layout.trees), float(as_array(name, value, ())))
    for block, given in zip(layout.blocks, layout.flatten(value), strict=True):
        if not len(block.moving) and block.constraint:
            continue
        label = f"{name} for {block.label}"
        array = as_array(label, 0 if given is None else given, block.basis.shape)
        copies = array.reshape(-1)[block.moving.entries[:, : block.moving.copies]]
        if not (np.isfinite(copies) & (copies >= 0) & (copies == copies[:, :1])).all():
            raise BadArgument(
                f"{label} must be finite, at least 0, and as symmetric as {block.label}."
            )
        pieces.append(copies[:, 0])
    return np.concatenate(pieces)
