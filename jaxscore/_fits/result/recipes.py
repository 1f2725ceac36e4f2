"""A weight that is made of built-in pieces alone, as JSON and back. docs/saving.md documents it."""

import math
from typing import Any

import numpy as np

from jaxscore import weights
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.weight import (
    ByInformation,
    Combination,
    PerPart,
    Product,
    Static,
    Weight,
    multiply,
)
from jaxscore._matching.setup.knees import knees

# Weights whose arguments are all numbers. An infinite one is saved as null.
OF_NUMBERS: dict[str, Any] = {
    "none": lambda *_: weights.none(),
    "minimum": weights.minimum,
    "product": weights.product,
    "squared_minimum": weights.squared_minimum,
    "knees": lambda *numbers: knees(*(np.array(x, float) for x in numbers)).arguments[0],
    "constant": lambda number: weights.none() * number,
}


class _HoldsCode(Exception):
    """Some piece of the weight is a user's function."""


def recipe_of(weight: Any, model: Model | None) -> Any:
    """[name, *arguments], or None if it holds a user's function."""
    try:
        return _recipe(weight, model) if isinstance(weight, Weight) else None
    except _HoldsCode:
        return None


def _recipe(weight: Weight, model: Model | None) -> list[Any]:
    if weight.name in OF_NUMBERS:
        return [weight.name, *map(_as_json, weight.arguments)]
    if isinstance(weight, Product) and model and weight.factor == Static(model.support):
        return ["inside", _recipe(weight.arguments[0], model), _as_json(weight.arguments[2])]
    if isinstance(weight, Combination):
        name = "by_information" if isinstance(weight, ByInformation) else "combine"
    elif isinstance(weight, PerPart):
        name = "per_part"
    elif weight.is_product:
        name = "times"
    else:
        raise _HoldsCode
    return [name, *(_recipe(piece, model) for piece in weight.arguments)]


def weight_from(recipe: list[Any], model: Model | None) -> Weight | None:
    """None if it needs the support of a model that was not restored."""
    try:
        return _weight(recipe, model)
    except _HoldsCode:
        return None


def _weight(recipe: list[Any], model: Model | None) -> Weight:
    name, *arguments = recipe
    if name in OF_NUMBERS:
        return OF_NUMBERS[name](*arguments)
    if name == "inside":
        if model is None or model.support is None:
            raise _HoldsCode
        return weights.inside(model, arguments[1], faces=_weight(arguments[0], model))
    pieces = [_weight(piece, model) for piece in arguments]
    if name in ("combine", "by_information"):
        return (Combination if name == "combine" else ByInformation).of(pieces)
    return PerPart.of(*pieces) if name == "per_part" else multiply(*pieces)


def _as_json(numbers: Any) -> Any:
    if numbers is None or np.ndim(numbers) == 0:
        return None if numbers is None or numbers == math.inf else float(numbers)
    return [_as_json(number) for number in numbers]
