"""Making sure that Ctrl-C stops the command."""

import _thread
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def never_lost() -> Iterator[None]:
    """Repeat an interrupt that lands where it cannot be raised, as in JAX's garbage collection."""
    usual, repeats = sys.unraisablehook, []

    def hook(unraisable: Any) -> None:
        if unraisable.exc_type is KeyboardInterrupt:
            repeats.append(threading.Timer(0.01, _thread.interrupt_main))  # once out of this hook
            repeats[-1].start()
        else:
            usual(unraisable)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual
        for repeat in repeats:
            repeat.cancel()
