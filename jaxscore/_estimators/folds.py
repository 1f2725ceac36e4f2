"""Random splits of the rows, which keep each group together."""

from typing import Any

import numpy as np

from jaxscore._engine.rows import Rows
from jaxscore._support.messages import whole_number
from jaxscore._support.randomness import generator


def assign_folds(rows: Rows, folds: int, key: Any) -> np.ndarray:
    """The fold of each of this host's rows."""
    folds, groups = whole_number("folds", folds, 2), rows.dataset.groups
    units = np.arange(rows.n) if groups is None else np.unique(groups, return_inverse=True)[1]
    count = int(units.max(initial=-1)) + 1
    if 0 < count < folds:
        raise ValueError(
            f"There are {count} rows or groups to split, fewer than folds={folds}. Use fewer."
        )
    return generator(key).permutation(count)[units] % folds


def given_mass(rows: Rows) -> np.ndarray:
    return np.ones(rows.n) if rows.dataset.mass is None else np.asarray(rows.dataset.mass)
