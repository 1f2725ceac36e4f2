"""One extreme part moves the geometric mean, and with it the effect of every other part."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._base.messages import listing
from jaxscore._fits.result.fit import Fit
from jaxscore._regression.design import Design
from jaxscore._regression.effects import Effects
from jaxscore._regression.median import from_median
from jaxscore._regression.rows import names_of
from jaxscore._regression.study import Study
from jaxscore._tables.names import in_full

_TO_MEDIAN = Phrase("pass {reference='median'}")
_TO_A_PART = Phrase("name a part that does not change as {reference=}")


def unseen_parts(study: Study, reference: Any) -> list[Message]:
    """A warning for the parts whose rows that have them cannot determine every coefficient."""
    design, names = study.design.with_intercept, names_of(study.table)
    design = design / np.linalg.norm(design, axis=0)
    ranks = np.array([np.linalg.matrix_rank(design[rows]) for rows in (study.table.values > 0).T])
    lacking = list(names[ranks < design.shape[1]])
    cause = (
        "Never seen in some category, or in too few rows: "
        f"{listing(f'part {name!r}' for name in lacking)}. The sizes of such effects are rough"
    )
    if reference is None:
        cause += ", and every other part's effect shifts with them, through the geometric mean."
        remedies = [_TO_MEDIAN, _TO_A_PART]
    elif in_full([str(reference)], list(names))[0] in lacking:
        cause += ", and every other part's effect shifts with that of the reference."
        remedies = [_TO_MEDIAN, _TO_A_PART]
    else:
        cause += ", though tests hold."
        remedies = [Phrase("pool rare parts with {select_parts}")]
    return [Message(Kind.NOT_IDENTIFIED, cause, *remedies)] if lacking else []


def pulled_mean(
    fit: Fit, effects: Effects, design: Design, columns: Iterable[int] | None = None
) -> list[Message]:
    """A remark for each column, by default of all, along which most parts seem to move together."""
    remarks = []
    for column in range(len(design.columns)) if columns is None else columns:
        estimate, _, cov = fit._of_theta(effects.matrix(column + 1, len(fit.theta)))
        if np.isfinite(cov).all() and (centred := from_median(estimate, cov)).is_pulled:
            cause = (
                f"Along {design.columns[column]}, some parts have pulled the geometric mean: the "
                f"median part's effect is {centred.median:.2g}. A part that does not change may "
                "then seem to."
            )
            remedy = Phrase("if few parts change, pass {reference='median'}")
            remarks.append(Message(Kind.REMARK, cause, remedy))
    return remarks
