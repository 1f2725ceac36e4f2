"""Settings for a process that is the command and nothing else. The library makes none of them."""

import _thread
import gc
import os
import platform
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import platformdirs

# Importing and tracing make many lasting objects, which the default of 700 scans again and again.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_MOST_BYTES = 2**28  # of compiled code; a small model takes under a megabyte
_FOLDER = "JAX_COMPILATION_CACHE_DIR"


@contextmanager
def owned(keeps_code: bool) -> Iterator[None]:
    """To be entered before JAX is imported, which reads the environment then."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    folder, changed_at = None, 0
    if not keeps_code:
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    elif _FOLDER not in os.environ and (folder := _cache_folder()):
        os.environ[_FOLDER] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        changed_at = folder.stat().st_mtime_ns
    try:
        yield
    finally:
        with suppress(OSError):  # another command may be trimming it too
            if folder and folder.stat().st_mtime_ns != changed_at:
                _trim(folder.parent)
        gc.freeze()  # spares the collections of Python's exit


def is_about_cache(warning: str) -> bool:
    """Whether JAX failed to use an entry, and so compiled afresh. A damaged one is removed."""
    if "persistent compilation cache entry" not in warning:
        return False
    folder, name = os.environ.get(_FOLDER), warning.split("'")[1]
    with suppress(OSError):
        if folder and Path(folder).parent == _root():
            for entry in Path(folder).glob(f"{name}-*"):
                entry.unlink()
    return True


def _root() -> Path:
    return platformdirs.user_cache_path("jaxscore", appauthor=False)


def _cache_folder() -> Path | None:
    """One for each host, since hosts that share a home may have different processors."""
    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in ("0", "false"):
        return None
    folder = _root() / (platform.node() or "host")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def _trim(root: Path) -> None:
    """Remove the oldest entries, as far as the limit requires."""
    entries, kept = {entry: entry.stat() for entry in root.glob("*/*-cache")}, 0
    for entry in sorted(entries, key=lambda entry: -entries[entry].st_mtime):
        kept += entries[entry].st_size
        if kept > _MOST_BYTES:
            entry.unlink()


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
