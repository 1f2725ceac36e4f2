"""The independent units among some rows."""

import numpy as np


def unit_numbers(groups: np.ndarray | None, n: int) -> np.ndarray:
    """For each of `n` rows, the number of its group from 0, or its own if there are no groups."""
    return np.arange(n) if groups is None else np.unique(groups, return_inverse=True)[1]
