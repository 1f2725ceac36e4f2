"""What can be read, but would stop a fit. A remedy for other faults settles these too."""

import numpy as np

from jaxscore._support.messages import listing
from jaxscore._tables.cells import Amounts, names
from jaxscore._tables.meaning.detection import MISSING_CODES
from jaxscore._tables.names import drop_with_rows
from jaxscore._tables.refusals import Refusal, Remedy
from jaxscore._tables.request import Request
from jaxscore._tables.words import features


def check_ready_to_fit(table: Amounts, request: Request) -> None:
    if not request.negatives and features.are_chemical(names(table.columns)):
        _check_no_negatives(table)
    if empty := np.flatnonzero(~np.nan_to_num(table.values).any(axis=1)).tolist():
        without = drop_with_rows(request.drop, empty, table.rows, table.columns)
        raise Refusal(
            f"Some samples have none of any part: {listing(table.rows[i] for i in empty)}",
            f"Leave them out with drop={without!r}",
            Remedy({"drop": without}),
        )


def _check_no_negatives(table: Amounts) -> None:
    for i, j in np.argwhere(table.values < 0)[:1]:
        cause = f"The cell at {table.rows[i]}, {table.columns[j]} is negative"
        if np.isin(table.values, MISSING_CODES).any():
            raise Refusal(cause, "Empty the cells that mark missing values")
        condition = "if negative numbers are below detection"
        raise Refusal(
            cause,
            f"Pass negatives='limits' {condition}",
            Remedy({"negatives": "limits"}, condition),
        )
