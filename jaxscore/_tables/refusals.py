"""A table with several faults gets one message, whose remedy has been tried on it."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from jaxscore._tables.request import Request

_MOST_FAULTS, _MOST_WAYS = 6, 2

Reader = Callable[[Request], object]


class Remedy(NamedTuple):
    """Options of `read_table`, and when they are the right ones."""

    options: dict[str, Any]
    condition: str = ""


class Refusal(ValueError):
    """`advice` is for a table with no other fault. The `remedies` are tried in their order."""

    def __init__(self, cause: str, advice: str, *remedies: Remedy):
        super().__init__(f"{cause}. {advice}.")
        self.cause, self.remedies = cause, remedies


class _Way(NamedTuple):
    """The refusals that were met in turn and the remedies taken, until a table or an `obstacle`."""

    refusals: tuple[Refusal, ...] = ()
    remedies: tuple[Remedy, ...] = ()
    obstacle: ValueError | None = None

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for remedy in self.remedies for name, value in remedy.options.items()}


def whole_error(refusal: Refusal, read: Reader, request: Request) -> ValueError:
    """If the refusal's own remedy would only lead `read` to another, say all of them at once."""
    ways = list(islice(_ways(read, request, _Way(), refusal), _MOST_WAYS))
    return ValueError(_message(read, request, ways) if ways else str(refusal))


def _ways(read: Reader, request: Request, so_far: _Way, refusal: Refusal) -> Iterator[_Way]:
    for remedy in refusal.remedies:
        way = _Way((*so_far.refusals, refusal), (*so_far.remedies, remedy))
        error = _failure(read, request, way.options)
        if isinstance(error, Refusal) and error.remedies and len(way.refusals) < _MOST_FAULTS:
            yield from _ways(read, request, way, error)
        else:
            yield way._replace(obstacle=error)


def _failure(read: Reader, request: Request, options: dict[str, Any]) -> ValueError | None:
    try:
        read(dataclasses.replace(request, notes=[], **options))
    except ValueError as error:
        return error.with_traceback(None)  # which would keep a copy of the cells
    return None


def _message(read: Reader, request: Request, ways: list[_Way]) -> str:
    whole = [way for way in ways if way.obstacle is None]
    first, *later = (whole or ways)[0].refusals
    if whole and not later:
        return str(first)
    causes = first.cause + "".join(f". Also, {_in_mid_sentence(one.cause)}" for one in later)
    if not whole:
        passed = _with_conditions(ways[0].remedies)
        return f"{causes}. Pass {passed}. Then mend this too: {ways[0].obstacle}"
    return f"{causes}. To settle all of this, {_offers([_pruned(read, request, w) for w in whole])}"


def _pruned(read: Reader, request: Request, way: _Way) -> _Way:
    """Once the parts are named, what was passed for the other columns may be needless."""
    kept: list[Remedy] = []
    waiting = list(way.remedies)
    while waiting and "parts" in way.options:
        remedy = waiting.pop(0)
        gone = set(remedy.options.get("drop", ())) - set(request.drop)
        later = [_not_dropping(gone, other) for other in waiting]
        fewer = way._replace(remedies=(*kept, *later))
        if "parts" in remedy.options or _failure(read, request, fewer.options):
            kept.append(remedy)
        else:
            way, waiting = fewer, later
    return way


def _not_dropping(gone: set[str], remedy: Remedy) -> Remedy:
    """Each `drop` also lists what those before it dropped."""
    if "drop" not in remedy.options:
        return remedy
    return remedy._replace(options={"drop": [x for x in remedy.options["drop"] if x not in gone]})


def _offers(ways: list[_Way]) -> str:
    first, *others = ways
    sentences = [f"pass {_with_conditions(first.remedies)}."]
    for way in others:
        own = [remedy for remedy in way.remedies if remedy not in first.remedies]
        if way.options.keys() != first.options.keys():
            sentences.append(f"Or pass {_with_conditions(way.remedies)}.")
        elif own:
            sentences.append(f"Or pass the same with {_with_conditions(own)}.")
    if not any("parts" in way.options for way in ways) and "drop" in first.options:
        sentences.append("Or name only the parts that you want, with parts=.")
    return " ".join(sentences)


def _with_conditions(remedies: Sequence[Remedy]) -> str:
    conditions = "; ".join(filter(None, (remedy.condition for remedy in remedies)))
    return _spelled(_Way(remedies=tuple(remedies)).options) + f" ({conditions})" * bool(conditions)


def _spelled(options: dict[str, Any]) -> str:
    """As they would be typed in a call."""
    return ", ".join(
        f"{name}=float('nan')" if value != value else f"{name}={value!r}"
        for name, value in options.items()
    )


def _in_mid_sentence(cause: str) -> str:
    return cause[0].lower() + cause[1:]
