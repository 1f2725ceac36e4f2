"""A normalising constant that the package supplies, as against one that a user declares."""

import dataclasses
from collections.abc import Callable
from typing import Any


@dataclasses.dataclass(frozen=True)
class ClosedForm:
    """It needs no check, and is NaN where there is no density.

    It is the constant only while the parameters named in `zeros` are held at 0.
    """

    function: Callable[..., Any]
    zeros: tuple[str, ...] = ()

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def resting_on(base: Callable[..., Any] | None, function: Callable[..., Any]) -> Any:
    """`function`, as the constant of a model made from another: it is as sure as that one's."""
    if isinstance(base, ClosedForm):
        return ClosedForm(function, base.zeros)
    return None if base is None else function
