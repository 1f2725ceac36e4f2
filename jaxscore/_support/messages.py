"""Warnings, and the phrases that error messages share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]


class FitWarning(UserWarning):
    """A result was returned, but there is a stated reason to doubt it."""


class NoLimitAtZeros(ValueError):
    """Score matching cannot take zeros under this model, though a latent estimator can."""


def warn(message: str) -> None:
    """Issue a `FitWarning` that points at the user's line, however deep the call is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join items for a message: "a, b, c and 12 more"."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def unknown(kind: str, name: object, known: Sequence[str]) -> ValueError:
    """The error for a name that is not among the known ones, with the nearest as a hint."""
    near = difflib.get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return ValueError(
        f"Unknown {kind} {name!r}.{hint} Choose from {listing(map(repr, known), 12)}."
    )


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as an int, or say why it is not a valid count."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
