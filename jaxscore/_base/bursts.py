"""How long a compiled loop runs before the host looks at it, to show progress and heed Ctrl-C."""

import time
from collections.abc import Iterator

_SECONDS = 0.5  # that a burst should take
_MOST_GROWTH = 32  # from one burst to the next, since a short one is timed roughly


def bursts(first: int) -> Iterator[int]:
    """The steps of each burst in turn. The caller waits for one before it asks for the next."""
    steps = first
    while True:
        began = time.perf_counter()
        yield steps
        room = _SECONDS / max(time.perf_counter() - began, _SECONDS / _MOST_GROWTH)
        steps = max(1, int(steps * room))
