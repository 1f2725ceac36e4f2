"""What the zeros of a table are taken for by the calls that ask for no detection limits."""

from typing import Any

import numpy as np

from jaxscore._base.data.tables import Table, dense


def default_limits(table: Table, counts: Any, limits: Any) -> Any:
    """`limits`. If there are none, zeros among amounts are below their parts' smallest values."""
    if limits is not None or table.limits is not None or counts is True:
        return limits
    are_counts = counts == "auto" and not (np.nan_to_num(dense(table.values[:])) % 1).any()
    return None if are_counts else "smallest"
