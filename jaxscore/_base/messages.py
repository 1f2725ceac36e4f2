"""Telling the user: warnings and errors in the terms of the call that was made."""

import contextvars
import difflib
import inspect
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any

from jaxscore._base.errors import (
    BadArgument,
    FitWarning,
    Message,
    Phrase,
    Refusal,
    Term,
    Vocabulary,
)

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]
# Shared code advises these, and not every estimator has them.
_SETTINGS = frozenset(
    """counts geometry init key limits max_steps method precision ridge shrink solver starts
    stderr tolerance validation weight""".split()  # noqa: SIM905
)

_offer = contextvars.ContextVar[tuple[Vocabulary, Sequence[str]] | None]("offer", default=None)
_heard = contextvars.ContextVar[list[Message] | None]("heard", default=None)


def warn(message: Message) -> None:
    """Issue a `FitWarning` that points at the user's line, however deep the call is."""
    if (heard := _heard.get()) is not None:
        heard.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") in ("functools", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(FitWarning(as_offered(message)), stacklevel=level)


def announce(remark: str) -> None:
    """Say what a long call is about to do. The command line prints this, and Python logs it."""
    logging.getLogger("jaxscore").info(remark)


@contextmanager
def withheld_warnings() -> Iterator[list[Message]]:
    """The library's warnings inside are not issued, but gathered in this list."""
    heard: list[Message] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)


@contextmanager
def offering(vocabulary: Vocabulary, instead: Sequence[str] = ()) -> Iterator[None]:
    """Put errors and warnings in these terms, unless an outer call, the user's, has its own."""
    token = _offer.set(_offer.get() or (vocabulary, instead))
    try:
        yield
    except Refusal as refusal:
        refusal.args = (as_offered(refusal.message),)
        raise
    finally:
        _offer.reset(token)


def as_offered(message: Message) -> Message:
    offer = _offer.get()
    return message if offer is None else message.in_terms_of(*offer)


def vocabulary_of(call: Callable[..., Any]) -> Vocabulary:
    """Every term but the settings that `call` does not take."""
    lacking = _SETTINGS - set(inspect.signature(call).parameters)

    def offered(term: Term) -> Term | None:
        return None if term.name in lacking else term

    return offered


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join items for a message: "a, b, c and 12 more"."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def unknown(kind: str, name: object, known: Sequence[str], *others: str) -> BadArgument:
    """The error for a name that is not among the known ones, with the nearest as a hint."""
    near = difflib.get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    cause = Phrase("Unknown {} {!r}.{}", kind, name, hint)
    return BadArgument(cause, f"choose from {listing(map(repr, known), 12)}", *others)


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as an int, or say why it is not a valid count."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        subject = Term(name, name)
        raise BadArgument(
            Phrase("{} must be a whole number of at least {}, not {!r}.", subject, least, value)
        )
    return int(value)


def switch(name: str, value: Any, *words: str) -> Any:
    """One of `words`, or else a bool, for which NumPy's and JAX's serve, and 0 and 1."""
    if isinstance(value, str) and value in words:
        return value
    if getattr(value, "shape", ()) == () and value in (True, False):
        return bool(value)
    choices = "".join(f'"{word}", ' for word in words)
    raise BadArgument(f"{name} must be {choices}True or False, not {value!r}.")
