"""Tables with known effects, from NumPy alone."""

import numpy as np
import pandas as pd
from scipy.special import softmax

PARTS = list("abcd")
EFFECT = np.array([1.5, -0.5, -0.5, -0.5])


def clr(u):
    logs = np.log(np.asarray(u))
    return logs - logs.mean(axis=-1, keepdims=True)


def study(n, effect=EFFECT, seed=0, mean=(0, 0, -1, -2)):
    """Proportions, and metadata in which only `diet` has an effect."""
    random, ids = np.random.default_rng(seed), [f"s{i}" for i in range(n)]
    is_fat = np.arange(n) % 2 == 1
    columns = {
        "diet": np.where(is_fat, "fat", "control"),
        "age": random.normal(40, 10, n).round(1),
        "subject": np.arange(n) // 2,
    }
    logs = np.add(mean, np.outer(is_fat, effect * np.ones(4))) + random.normal(size=(n, 4))
    return pd.DataFrame(softmax(logs, axis=1), ids, PARTS), pd.DataFrame(columns, ids)


def counted(table, totals, seed=0):
    counts = np.random.default_rng(seed).multinomial(totals, table.to_numpy())
    return pd.DataFrame(counts, table.index, table.columns)


def estimates(fit, column="diet[T.fat]"):
    return fit.to_frame().loc[column, "estimate"].to_numpy()
