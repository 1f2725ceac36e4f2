"""How much memory a device has, and how many rows to take at a time."""

from typing import Any, NamedTuple

import numpy as np

from jaxscore._base.host_memory import host_bytes

_CACHE_NUMBERS = 2**21  # a CPU is fastest when a chunk stays in its cache
_CPU_NUMBERS = 2**27
_MANY_ROWS = 4096


class Cost(NamedTuple):
    """About how many float64 numbers a kernel holds for each row, and the rows it needs at once.

    Matrix products over rows are slow on fewer than a few hundred.
    """

    numbers: int
    least_rows: int = 256


def chunk_rows(cost: Cost, n: int, device: Any) -> int:
    """Rows a device takes at once.

    Sizes are powers of two, and on a CPU do not depend on n, so a new n seldom compiles anything.
    """
    if is_host(device):
        fast = min(max(_CACHE_NUMBERS // cost.numbers, cost.least_rows), _MANY_ROWS)
        rows = min(fast, _CPU_NUMBERS // cost.numbers)
    else:
        enough = 4 ** int(np.ceil(np.log2(max(n, 1024)) / 2))
        room = device_bytes(device) // 8 // 16  # the rest is for temporaries and running sums
        rows = min(room // cost.numbers, enough)
    return 2 ** (int(max(rows, 1)).bit_length() - 1)


def is_host(device: Any) -> bool:
    return device.platform == "cpu"


def padded_size(n: int) -> int:
    """The next power of two, so that arrays which grow are compiled for only a few sizes."""
    return 1 << max(n - 1, 0).bit_length()


def device_bytes(device: Any) -> int:
    return (device.memory_stats() or {}).get("bytes_limit") or host_bytes()
