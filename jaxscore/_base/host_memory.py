"""How much of the host's memory this process may use."""

import ctypes
import functools
import os
from collections.abc import Iterator
from pathlib import Path

# For each version of cgroups: the controller's name in /proc, its mount and its limit.
_CGROUPS = [("", "", "memory.max"), ("memory", "memory", "memory.limit_in_bytes")]


@functools.cache
def host_bytes(root: Path = Path("/")) -> int:
    """Physical memory, or the least limit of a container or a batch job."""
    return min([_physical_bytes(), *_cgroup_limits(root)])


def _physical_bytes() -> int:
    if hasattr(os, "sysconf"):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    # Windows fills in MEMORYSTATUSEX: its own size, and in the second of its 8 words the total.
    status = (ctypes.c_uint64 * 8)(64)
    ctypes.windll.kernel32.GlobalMemoryStatusEx(status)  # type: ignore[attr-defined]
    return status[1]


def _cgroup_limits(root: Path) -> Iterator[int]:
    """A limit on any group above this process's own binds it too."""
    entries = [line.split(":", 2) for line in _read(root / "proc/self/cgroup").splitlines()]
    groups = {name: path for _, names, path in entries for name in names.split(",")}
    for controller, mount, file in _CGROUPS:
        own = Path(groups.get(controller, "").lstrip("/"))
        for group in (own, *own.parents):
            limit = _read(root / "sys/fs/cgroup" / mount / group / file).strip()
            if limit.isdigit():  # and not "max"
                yield int(limit)


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
