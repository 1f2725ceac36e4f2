"""A table with several faults gets one message, whose remedy has been tried on it."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from jaxscore._base.errors import BadFile, Message, Phrase, Refusal, Term
from jaxscore._tables.request import Request, option

_MOST_FAULTS, _MOST_WAYS = 6, 2
_COMMA = Term(",", ",")  # a term, since it stands between arguments and not between flags

Reader = Callable[[Request], object]


class Trial(NamedTuple):
    """Options of `read_table` that may settle a refusal, and when they are the right ones."""

    options: dict[str, Any]
    condition: str = ""


class Unreadable(BadFile):
    """The remedies are for a table with no other fault. The `trials` are made in their order."""

    def __init__(self, cause: str, *remedies: str, trials: Sequence[Trial] = ()):
        super().__init__(cause, *remedies)
        self.trials = tuple(trials)


class _Way(NamedTuple):
    """The refusals that were met in turn and the trials made, until a table or an `obstacle`."""

    refusals: tuple[Message, ...] = ()
    trials: tuple[Trial, ...] = ()
    obstacle: Refusal | None = None

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for trial in self.trials for name, value in trial.options.items()}


def whole_error(refusal: Unreadable, read: Reader, request: Request) -> BadFile:
    """If the refusal's own remedy would only lead `read` to another, say all of them at once."""
    ways = list(islice(_ways(read, request, _Way(), refusal), _MOST_WAYS))
    whole = [way for way in ways if way.obstacle is None]
    if not ways or (whole and len(whole[0].refusals) == 1):
        return BadFile(refusal.message)
    if whole:
        return BadFile(_causes(whole[0]), *_offers([_pruned(read, request, way) for way in whole]))
    way = ways[0]
    assert way.obstacle is not None
    so_far = Phrase("{} Pass {}. Then mend this too: ", _causes(way), _as_passed(way.trials))
    return BadFile(way.obstacle.message.after(so_far))


def _ways(read: Reader, request: Request, so_far: _Way, refusal: Unreadable) -> Iterator[_Way]:
    for trial in refusal.trials:
        way = _Way((*so_far.refusals, refusal.message), (*so_far.trials, trial))
        error = _failure(read, request, way.options)
        if isinstance(error, Unreadable) and error.trials and len(way.refusals) < _MOST_FAULTS:
            yield from _ways(read, request, way, error)
        else:
            yield way._replace(obstacle=error)


def _failure(read: Reader, request: Request, options: dict[str, Any]) -> Refusal | None:
    try:
        read(dataclasses.replace(request, notes=[], **options))
    except Refusal as error:
        return error.with_traceback(None)  # which would keep a copy of the cells
    return None


def _causes(way: _Way) -> Phrase:
    first, *later = (refusal.cause for refusal in way.refusals)
    return Phrase.of([first, *(Phrase(" Also, {}", _in_mid_sentence(cause)) for cause in later)])


def _in_mid_sentence(cause: Phrase) -> Phrase:
    start, *rest = cause.pieces
    return Phrase.of([start[:1].lower() + start[1:], *rest]) if isinstance(start, str) else cause


def _pruned(read: Reader, request: Request, way: _Way) -> _Way:
    """Once the parts are named, what was passed for the other columns may be needless."""
    kept: list[Trial] = []
    waiting = list(way.trials)
    while waiting and "parts" in way.options:
        trial = waiting.pop(0)
        gone = set(trial.options.get("drop", ())) - set(request.drop)
        later = [_not_dropping(gone, other) for other in waiting]
        fewer = way._replace(trials=(*kept, *later))
        if "parts" in trial.options or _failure(read, request, fewer.options):
            kept.append(trial)
        else:
            way, waiting = fewer, later
    return way


def _not_dropping(gone: set[str], trial: Trial) -> Trial:
    """Each `drop` also lists what those before it dropped."""
    if "drop" not in trial.options:
        return trial
    return trial._replace(options={"drop": [x for x in trial.options["drop"] if x not in gone]})


def _offers(ways: list[_Way]) -> Iterator[Phrase]:
    first, *others = ways
    yield Phrase("to settle all of this, pass {}", _as_passed(first.trials))
    for way in others:
        own = [trial for trial in way.trials if trial not in first.trials]
        if way.options.keys() != first.options.keys():
            yield Phrase("pass {}", _as_passed(way.trials))
        elif own:
            yield Phrase("pass the same with {}", _as_passed(own))
    if not any("parts" in way.options for way in ways) and "drop" in first.options:
        yield Phrase("name only the parts that you want, with {parts=}")


def _as_passed(trials: Sequence[Trial]) -> Phrase:
    """Their options as they would be typed together, and then their conditions."""
    first, *others = (option(*pair) for pair in _Way(trials=tuple(trials)).options.items())
    conditions = "; ".join(filter(None, (trial.condition for trial in trials)))
    listed = (Phrase("{} {}", _COMMA, other) for other in others)
    return Phrase.of([first, *listed, f" ({conditions})" * bool(conditions)])
