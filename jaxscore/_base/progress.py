"""Progress bars, shown only on a terminal and only once work has taken a while."""

import time
from typing import Any, Self

_DELAY = 1.5  # seconds


class Progress:
    """A context manager. Nearly all work ends within the delay, and then no bar is even made."""

    def __init__(self, description: str, total: int | None, unit: str):
        self._options = {"desc": description, "total": total, "unit": unit}
        self._bar: Any = None
        self._done, self._due = 0, time.monotonic() + _DELAY

    def update(self, count: int = 1) -> None:
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif time.monotonic() > self._due:
            from tqdm import tqdm

            self._bar = tqdm(**self._options, initial=self._done, leave=False, disable=None)

    def set_postfix_str(self, text: str, refresh: bool = True) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh)

    def reset(self) -> None:
        self._done = 0
        if self._bar is not None:
            self._bar.reset()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def progress(description: str, total: int | None = None, unit: str = "step") -> Progress:
    return Progress(description, total, unit)
