"""Random splits of the rows, which keep each group together."""

from typing import Any

import numpy as np

from jaxscore._base.data.dataset import unit_numbers
from jaxscore._base.errors import BadArgument
from jaxscore._base.messages import whole_number
from jaxscore._base.randomness import generator
from jaxscore._core.engine.rows import Rows


def assign_folds(rows: Rows, folds: int, key: Any, counted: Any = None) -> np.ndarray:
    """The fold of each of this host's rows. Those that are `counted` are spread evenly."""
    folds = whole_number("folds", folds, 2)
    units, count = _units(rows)
    if 0 < count < folds:
        raise BadArgument(
            f"There are {count} rows or groups to split, fewer than folds={folds}.", "use fewer"
        )
    order = generator(key).permutation(count)
    if counted is not None:
        order = np.lexsort((order, ~np.isin(np.arange(count), units[counted]))).argsort()
    return order[units] % folds


def count_units(rows: Rows, counted: np.ndarray) -> int:
    """The groups, or else the rows, among those that are `counted`."""
    return len(np.unique(_units(rows)[0][counted]))


def random_half(rows: Rows, key: Any) -> np.ndarray:
    """Whether each of this host's rows is in the first half."""
    units, count = _units(rows)
    return np.isin(units, generator(key).permutation(count)[::2])


def _units(rows: Rows) -> tuple[np.ndarray, int]:
    """The number of each row's group, or its own, and how many there are."""
    units = unit_numbers(rows.dataset.groups, rows.n)
    return units, int(units.max(initial=-1)) + 1
