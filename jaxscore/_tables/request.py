"""What the caller asked for, and the record of what was done beyond that."""

import dataclasses
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, Literal

from jaxscore._base.errors import BadArgument, Phrase, Term
from jaxscore._base.messages import listing, whole_number

Orientation = Literal["rows", "columns"]


def option(name: str, value: Any = ...) -> Term:
    """An option whose name is not known until the message is made."""
    typed = "" if value is ... else "float('nan')" if value != value else repr(value)
    return Term(name, f"{name}={typed}", value)


def plain(value: Any) -> Any:
    """NumPy's and JAX's booleans as Python's, for an option that also takes a name or a number."""
    is_boolean = getattr(value, "shape", None) == () and value.dtype == bool
    return bool(value) if is_boolean else value


@dataclasses.dataclass(frozen=True)
class Request:
    """The options of `read_table`. `notes` collects what was left out or converted."""

    samples: Orientation | None
    index: str | Literal[False] | None
    parts: list[str] | None
    drop: list[str]
    empty: float | None
    header: int | Literal[False] | None
    sheet: str | None
    encoding: str | None
    sep: str | None
    decimal: str | None
    rank: str | None
    taxonomy: Path | None
    units: Mapping[str, str] | None
    negatives: str | None
    notes: list[str] = dataclasses.field(default_factory=list)

    def __post_init__(self) -> None:
        self._check_choice("samples", "rows", "columns")
        self._check_choice("decimal", ".", ",")
        self._check_choice("negatives", "limits", "values")
        empty, sep = self.empty, self.sep
        if empty is not None and (isinstance(empty, bool) or not isinstance(empty, Real)):
            raise BadArgument(
                Phrase("{empty=} must be a number, such as 0 or NaN, not {!r}.", empty)
            )
        if self.header is not None and self.header is not False:
            whole_number("header=", self.header, 1)
        if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
            raise BadArgument(
                Phrase("{sep=} must be one character, such as ';' or a tab, not {!r}.", sep)
            )
        if self.taxonomy is not None and self.rank is None:
            raise BadArgument(
                Phrase("{taxonomy=} serves to pool the parts, but no rank is given."),
                Phrase("pass one, as in {rank='genus'}"),
            )
        if self.units is not None and not isinstance(self.units, Mapping):
            raise BadArgument(
                Phrase(
                    "{units=} must give parts their units, as {!r} does, not {!r}.",
                    {"Sr": "ppm"},
                    self.units,
                )
            )

    @property
    def spoken_for(self) -> set[str]:
        """The names that the caller gave a role, so that none is to be guessed for them."""
        return {*(self.parts or []), *self.drop}

    def refuse(self, kind: str, *options: str) -> None:
        for name in options:
            if getattr(self, name) is not None:
                raise BadArgument(
                    Phrase("{} does not apply to {}.", option(name), kind), "leave it out"
                )

    def note_left_out(self, names: Iterable[str], what: str) -> None:
        if shown := listing(map(repr, names), 3):
            self.notes.append(f"left out {shown} ({what})")

    def _check_choice(self, name: str, first: str, second: str) -> None:
        if (value := getattr(self, name)) not in (None, first, second):
            raise BadArgument(
                Phrase("{} must be {!r} or {!r}, not {!r}.", option(name), first, second, value)
            )
