"""Refusing a table that is not of counts."""

import numpy as np

from jaxscore._base.data.dataset import Dataset
from jaxscore._base.data.summary import Summary

_BATCH = 1024


def check_counts(dataset: Dataset, summary: Summary) -> None:
    if summary.is_counts:
        return
    place = "a value on another host"
    for number, batch in enumerate(dataset.batches(_BATCH)):
        if len(cells := np.argwhere(batch.rows != np.rint(batch.rows))):
            row, part = cells[0].tolist()
            place = f"{batch.rows[row, part]:g} in {dataset.place(_BATCH * number)(row, part)},"
            break
    raise ValueError(
        f"This call needs integer counts, but {place} is not a whole number. Give the raw counts, "
        "or use fit for proportions."
    )
