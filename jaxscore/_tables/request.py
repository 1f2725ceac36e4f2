"""What the caller asked for, and the record of what was done beyond that."""

import dataclasses
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Literal

from jaxscore._support.messages import listing, whole_number

Orientation = Literal["rows", "columns"]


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
    units: Mapping[str, str] | None
    negatives: str | None
    notes: list[str] = dataclasses.field(default_factory=list)

    def __post_init__(self) -> None:
        self._check_choice("samples", "rows", "columns")
        self._check_choice("decimal", ".", ",")
        self._check_choice("negatives", "limits", "values")
        empty, sep = self.empty, self.sep
        if empty is not None and (isinstance(empty, bool) or not isinstance(empty, Real)):
            raise ValueError(f"empty= must be a number, such as 0 or NaN, not {empty!r}.")
        if self.header is not None and self.header is not False:
            whole_number("header=", self.header, 1)
        if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
            raise ValueError(f"sep= must be one character, such as ';' or a tab, not {sep!r}.")
        if self.units is not None and not isinstance(self.units, Mapping):
            raise ValueError(
                f"units= must give parts their units, as {{'Sr': 'ppm'}} does, not {self.units!r}."
            )

    @property
    def spoken_for(self) -> set[str]:
        """The names that the caller gave a role, so that none is to be guessed for them."""
        return {*(self.parts or []), *self.drop}

    def refuse(self, kind: str, *options: str) -> None:
        for name in options:
            if getattr(self, name) is not None:
                raise ValueError(f"{name}= does not apply to {kind}. Leave it out.")

    def note_left_out(self, names: Iterable[str], what: str) -> None:
        if shown := listing(map(repr, names), 3):
            self.notes.append(f"left out {shown} ({what})")

    def _check_choice(self, name: str, first: str, second: str) -> None:
        if (value := getattr(self, name)) not in (None, first, second):
            raise ValueError(f"{name}= must be {first!r} or {second!r}, not {value!r}.")
