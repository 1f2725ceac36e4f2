"""How much memory there is, and how many rows to take at a time."""

import os
from pathlib import Path
from typing import Any

import numpy as np

_CACHE_NUMBERS = 2**21  # a CPU is fastest when a chunk stays in its cache
_CPU_NUMBERS = 2**27
_FEW_ROWS, _MANY_ROWS = 256, 2048


def chunk_rows(cost: int, n: int, device: Any) -> int:
    """Rows a device takes at once when each holds about `cost` float64 numbers.

    Sizes are powers of two, and on a CPU do not depend on n, so a new n seldom compiles anything.
    """
    if device.platform == "cpu":
        rows = min(np.clip(_CACHE_NUMBERS // cost, _FEW_ROWS, _MANY_ROWS), _CPU_NUMBERS // cost)
    else:
        enough = 4 ** int(np.ceil(np.log(max(n, 4 * _FEW_ROWS)) / np.log(4)))
        rows = min(device_bytes(device) // 8 // 16 // cost, enough)  # leave room for temporaries
    return 2 ** int(np.log2(max(rows, 1)))


def device_bytes(device: Any) -> int:
    return (device.memory_stats() or {}).get("bytes_limit") or host_bytes()


def host_bytes() -> int:
    """Physical memory, or the container's limit if that is lower."""
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError):  # Windows
        limits = [8 * 2**30]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)
