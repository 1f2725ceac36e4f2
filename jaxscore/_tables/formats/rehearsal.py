"""Reading an HDF5 file in another process first, since damage can crash or hang HDF5's library.

This file is also the script of that process, so it imports nothing of the package.
"""

import io
import math
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

_NODES = ("X", "obs", "var", "sample", "observation")  # all that is read of h5ad and BIOM
_SECONDS, _SECONDS_A_BYTE = 0.7, 2e-6  # of CPU for one array: over ten times what a sound one takes
_MOST_BYTES = 2**26  # of an array; a larger one is left to the checks of its size
_SPARE_BYTES, _BEST_COMPRESSION = 2**28, 100  # which bound its memory by the size of the file
_DAMAGED = 3  # an exit code
_WINDOWS_CRASH = 0xC0000000  # the least of the exit codes that stand for signals


def survives(file: BinaryIO) -> bool:
    """False if the library crashed, hung or failed on a value. Other faults are for the reader."""
    if not sys.executable or getattr(sys, "frozen", False):
        return True
    path, content = ([], file.getvalue()) if isinstance(file, io.BytesIO) else ([file.name], b"")
    try:
        command = [sys.executable, "-P", __file__, *path]
        status = subprocess.run(command, input=content, capture_output=True, check=False).returncode
    except OSError:
        return True
    return 0 <= status < _WINDOWS_CRASH and status != _DAMAGED


def _rehearse(file: BinaryIO) -> None:
    import h5py

    _allow_memory(_SPARE_BYTES + _BEST_COMPRESSION * file.seek(0, io.SEEK_END))
    _allow(_SECONDS)
    store = h5py.File(file)
    _touch("", store)
    for name in _NODES:
        with suppress(Exception):
            _touch(name, store[name])
            store[name].visititems(_touch)


def _touch(_: str, node: Any) -> None:
    _allow(_SECONDS)
    try:
        for name in node.attrs:
            with suppress(TypeError):  # of a kind that h5py lacks
                node.attrs[name]
        # A plug-in for another compression may be loaded in the caller's process alone.
        if getattr(node, "nbytes", math.inf) <= _MOST_BYTES and node.compression != "unknown":
            _allow(_SECONDS + _SECONDS_A_BYTE * node.nbytes)
            node[()]
    except (OSError, MemoryError):
        sys.exit(_DAMAGED)


def _allow(seconds: float) -> None:
    """End this process after so much more work, however busy the machine is."""
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_PROF, seconds)


def _allow_memory(size: int) -> None:
    """The library allocates whatever length a string declares. Only Linux can stop that."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (held + size, held + size))


if __name__ == "__main__":
    with open(sys.argv[1], "rb") if sys.argv[1:] else io.BytesIO(sys.stdin.buffer.read()) as source:
        _rehearse(source)
