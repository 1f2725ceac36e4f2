"""Random splits of the rows, which keep each group together."""

from typing import Any

import numpy as np

from jaxscore._base.data.dataset import unit_numbers
from jaxscore._base.errors import BadArgument
from jaxscore._base.messages import whole_number
from jaxscore._base.randomness import generator
from jaxscore._core.engine.rows import Rows


def assign_folds(rows: Rows, folds: int, key: Any) -> np.ndarray:
    """The fold of each of this host's rows."""
    folds = whole_number("folds", folds, 2)
    units, count = _units(rows)
    if 0 < count < folds:
        raise BadArgument(
            f"There are {count} rows or groups to split, fewer than folds={folds}.", "use fewer"
        )
    return generator(key).permutation(count)[units] % folds


def random_half(rows: Rows, key: Any) -> np.ndarray:
    """Whether each of this host's rows is in the first half."""
    units, count = _units(rows)
    return np.isin(units, generator(key).permutation(count)[::2])


def _units(rows: Rows) -> tuple[np.ndarray, int]:
    """The number of each row's group, or its own, and how many there are."""
    units = unit_numbers(rows.dataset.groups, rows.n)
    return units, int(units.max(initial=-1)) + 1
