"""Warnings and errors, as single lines on standard error."""

import dataclasses
import functools
import logging
import sys
import traceback
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from jaxscore._base.errors import FitWarning, Message, Phrase, Refusal
from jaxscore._cli.process import is_about_cache
from jaxscore._cli.wording import as_typed
from jaxscore._tables.short_names import printable, renaming, short_lineages
from jaxscore._tables.words.lineages import is_lineage

if TYPE_CHECKING:
    from jaxscore import Fit
    from jaxscore._fits.result.display import Sheet


class Console:
    def __init__(self, args: Namespace):
        self._vocabulary = functools.partial(as_typed, args)
        self._model_file = args.model and args.model.file
        self._warned: set[str] = set()
        self._parts: list[str] = []

    def shorten(self, parts: Iterable[str]) -> None:
        """From now on, name these lineages by their ends, which the flags take too."""
        self._parts = list(parts)

    def say(self, kind: str, message: str) -> None:
        line = " ".join(self._with_flags(message).splitlines())
        if mentioned := [part for part in self._parts if part in line and is_lineage(part)]:
            short = short_lineages(self._parts)
            line = renaming({part: short[part] for part in mentioned})(line)
        print(f"jaxscore: {kind}: {printable(line)}", file=sys.stderr)

    @contextmanager
    def showing_warnings(self) -> Iterator[None]:
        """And, as notes, what the library announces before a long wait."""
        logger, handler = logging.getLogger("jaxscore"), logging.Handler()
        handler.emit = lambda record: self.say("note", record.msg)  # type: ignore[method-assign]
        level = logger.level
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", FitWarning)
                warnings.showwarning = self._warn
                yield
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)

    def sheet(self, fit: "Fit") -> "Sheet":
        """The summary, in terms of flags, less the notes that were already shown as warnings."""
        unsaid = tuple(note for note in fit.notes if note not in self._warned)
        sheet = dataclasses.replace(fit, notes=unsaid)._printed(None)
        return sheet._replace(notes=list(map(self._with_flags, sheet.notes)))

    def explain(self, error: Exception) -> str:
        """The error's message, after the line of the user's model file if it arose there."""
        if isinstance(error, Refusal):
            message = self._with_flags(error.message)
        elif isinstance(error, OSError) and error.strerror:
            message = ": ".join(map(str, filter(None, [error.filename, error.strerror]))) + "."
        elif isinstance(error, ValueError | ImportError):
            message = str(error)
        else:
            message = f"{type(error).__name__}: {error}"
        line = self._line_in_model_file(error)
        return f"{self._model_file}, line {line}: {message}" if line else message

    def _with_flags(self, text: str) -> str:
        return text.in_terms_of(self._vocabulary) if isinstance(text, Message | Phrase) else text

    def _warn(self, message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in self._warned and not is_about_cache(str(message)):
            self._warned.add(str(message))
            self.say(
                "warning", message.message if isinstance(message, FitWarning) else str(message)
            )

    def _line_in_model_file(self, error: BaseException | None) -> int | None:
        if error is None or self._model_file is None:
            return None
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(self._model_file)]
        return lines[-1] if lines else self._line_in_model_file(error.__cause__)
