"""Errors and warnings as values: a kind, a cause, and the remedies that a user can choose from.

A remedy names the options and calls that it needs as `Term`s. So each call can leave out the
remedies that it does not offer, and the command line can spell them as flags, with no code reading
the English around them.
"""

import ast
import enum
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self


class Kind(enum.StrEnum):
    """What went wrong."""

    ARGUMENT = enum.auto()  # an argument has no valid value, or does not suit this call
    DATA = enum.auto()  # the rows, or what goes beside them
    FILE = enum.auto()
    MODEL = enum.auto()  # the declared function or its parameters
    WEIGHT = enum.auto()
    TOO_LARGE = enum.auto()
    BOUNDARY_TERM = enum.auto()
    KINK = enum.auto()  # or a jump, a singularity, or a wrong derivative
    ZEROS = enum.auto()  # the objective has no limit at them
    COUNT_BIAS = enum.auto()
    THIN_SET = enum.auto()  # the rows have fewer dimensions than the domain
    NOT_IDENTIFIED = enum.auto()
    NOT_A_DENSITY = enum.auto()
    FAR_MODE = enum.auto()
    MODE_SHARES = enum.auto()  # of modes that are too far apart for score matching to weigh
    NOT_CONVERGED = enum.auto()
    MONTE_CARLO = enum.auto()  # too much noise, or chains that mix poorly
    SMALL_SAMPLE = enum.auto()
    LEFT_OUT = enum.auto()  # rows or parts
    PRECISION = enum.auto()
    SELECTION = enum.auto()  # the choice along a path of penalties
    POOR_FIT = enum.auto()
    REMARK = enum.auto()  # nothing is wrong


class Term(NamedTuple):
    """An option or a call. `text` is how it is typed, and `value` is `...` if none is given."""

    name: str
    text: str
    value: Any = ...


# The same term as a caller has it, or None if that caller lacks it.
Vocabulary = Callable[[Term], Term | None]

_FIELD = re.compile(
    r"\{(?:(?P<format>!r|:[^{}]*)?|(?P<name>[A-Za-z_][\w.()]*)(?P<equals>=[^{}]*)?)\}"
)


class Phrase(str):
    """Words with terms among them. As a string, it is what a Python user reads.

    `{}` takes the next of `texts`, as in `str.format`. A name in braces is a term, whose value may
    follow it or be given by keyword.

    >>> phrase = Phrase("pass {ridge=} or {solver='cg'}, or use {fit_path} on {}", "it", ridge=0.1)
    >>> phrase
    "pass ridge=0.1 or solver='cg', or use fit_path on it"
    >>> [(term.name, term.value) for term in phrase.terms]
    [('ridge', 0.1), ('solver', 'cg'), ('fit_path', Ellipsis)]
    """

    pieces: tuple[str | Term, ...]

    def __new__(cls, template: str, /, *texts: object, **values: Any) -> Self:
        pieces: list[str | Term] = []
        waiting, start = iter(texts), 0
        for field in _FIELD.finditer(template):
            pieces.append(template[start : field.start()])
            start = field.end()
            if field["name"]:
                pieces.append(_term(field["name"], field["equals"] or "", values))
            else:
                text = next(waiting)
                pieces += [field[0].format(text)] if field["format"] else _pieces(text)
        return cls.of([*pieces, template[start:]])

    @classmethod
    def of(cls, pieces: Sequence[str | Term]) -> Self:
        flat = [inner for piece in pieces for inner in _pieces(piece)]
        phrase = str.__new__(cls, "".join(x.text if isinstance(x, Term) else x for x in flat))
        phrase.pieces = tuple(flat)
        return phrase

    @property
    def terms(self) -> list[Term]:
        return [piece for piece in self.pieces if isinstance(piece, Term)]

    def is_within(self, vocabulary: Vocabulary) -> bool:
        return all(map(vocabulary, self.terms))

    def in_terms_of(self, vocabulary: Vocabulary) -> "Phrase":
        """A term that the vocabulary lacks stays as it is."""
        return Phrase.of([vocabulary(x) or x if isinstance(x, Term) else x for x in self.pieces])

    def __reduce__(self) -> Any:
        return Phrase.of, (self.pieces,)


class Message(str):
    """A `cause` in whole sentences, and `remedies`, which are clauses that "or" can join.

    >>> Message(Kind.DATA, "Row 3 is empty.", "drop it", "fill it in")
    'Row 3 is empty. Drop it, or fill it in.'
    """

    kind: Kind
    cause: Phrase
    remedies: tuple[Phrase, ...]

    def __new__(cls, kind: Kind, cause: str, *remedies: str) -> Self:
        clauses = tuple(Phrase.of([remedy]) for remedy in remedies)
        message = super().__new__(cls, f"{cause} {_advice(clauses)}" if clauses else cause)
        message.kind, message.cause, message.remedies = kind, Phrase.of([cause]), clauses
        return message

    def after(self, context: str) -> "Message":
        """The same message, with words in front that say what it is about."""
        return Message(self.kind, Phrase.of([context, self.cause]), *self.remedies)

    def in_terms_of(self, vocabulary: Vocabulary, instead: Sequence[str] = ()) -> "Message":
        """With only the remedies that the vocabulary can say, and `instead` if any is lost.

        If that would leave none, they all stay: they may serve in another call.
        """
        kept = [remedy for remedy in self.remedies if remedy.is_within(vocabulary)]
        if len(kept) < len(self.remedies):
            kept += [Phrase.of([remedy]) for remedy in instead]
        phrases = [self.cause, *(kept or self.remedies)]
        return Message(self.kind, *(phrase.in_terms_of(vocabulary) for phrase in phrases))

    def __reduce__(self) -> Any:
        return Message, (self.kind, self.cause, *self.remedies)


class _Reported(Exception):
    @property
    def message(self) -> Message:
        return self.args[0]

    @property
    def kind(self) -> Kind:
        """What went wrong, as a word such as "not_identified"."""
        return self.message.kind

    @property
    def remedies(self) -> tuple[str, ...]:
        """What can be done about it. Any one of them may serve."""
        return self.message.remedies


class FitWarning(_Reported, UserWarning):
    """A result was returned, but there is a stated reason to doubt it.

    Its `kind` says what the doubt is, and its `remedies` what can be done.
    """

    @property
    def message(self) -> Message:
        text = self.args[0] if self.args else ""  # users may issue one of their own
        return text if isinstance(text, Message) else Message(Kind.REMARK, str(text))


class Refusal(_Reported, ValueError):
    """Bad input. It takes a `Message`, or a subclass takes the cause and remedies of its kind."""

    _kind: Kind

    def __init__(self, cause: str, *remedies: str):
        is_whole = isinstance(cause, Message)
        super().__init__(cause if is_whole else Message(self._kind, cause, *remedies))

    def __reduce__(self) -> Any:
        return _rebuilt, (type(self), self.message), vars(self)


class BadArgument(Refusal):
    _kind = Kind.ARGUMENT


class BadData(Refusal):
    _kind = Kind.DATA


class BadFile(Refusal):
    _kind = Kind.FILE


class BadModel(Refusal):
    _kind = Kind.MODEL


class BadWeight(Refusal):
    _kind = Kind.WEIGHT


class TooLarge(Refusal):
    _kind = Kind.TOO_LARGE


class NotIdentified(Refusal):
    _kind = Kind.NOT_IDENTIFIED


class NotADensity(Refusal):
    _kind = Kind.NOT_A_DENSITY


class NoLimitAtZeros(Refusal):
    """Score matching cannot take zeros under this model, though a latent estimator can."""

    _kind = Kind.ZEROS


def message_of(error: Exception) -> Message:
    """That of any error, though it came from a user's function or another package."""
    return error.message if isinstance(error, _Reported) else Message(Kind.MODEL, str(error))


def _advice(clauses: Sequence[Phrase]) -> str:
    """One sentence. A term that begins it keeps its case."""
    text = ", or ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))
    begins_with_term = isinstance(next(filter(None, clauses[0].pieces)), Term)
    return f"{text if begins_with_term else text[0].upper() + text[1:]}."


def _term(name: str, equals: str, values: dict[str, Any]) -> Term:
    if name in values:
        value = values[name]
        is_nan = isinstance(value, float) and value != value
        return Term(name, f"{name}=float('nan')" if is_nan else f"{name}={value!r}", value)
    return Term(name, name + equals, ast.literal_eval(equals[1:]) if equals[1:] else ...)


def _pieces(text: object) -> tuple[str | Term, ...]:
    if isinstance(text, Phrase):
        return text.pieces
    return (text if isinstance(text, Term) else str(text),)


def _rebuilt(kind: type[Refusal], message: Message) -> Refusal:
    return kind.__new__(kind, message)
