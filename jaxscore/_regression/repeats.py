"""Rows of one subject that were not given as a group. Taken as independent, they find effects."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from jaxscore._base.data.ids import as_text, examples
from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._regression.design import Design
from jaxscore._regression.units import orthonormal, residual
from jaxscore._tables.metadata import as_labels

if TYPE_CHECKING:
    import pandas as pd

_SUBJECT = re.compile(
    r"(host[ _.-]?)?(subj(ect)?|patient|participant|individual|person|donor|host|mouse|animal)"
    r"[ _.-]?(id|no|number|code|name)?",
    re.IGNORECASE,
)
_LEVEL = 0.001  # for the evidence that a subject's rows are alike
_INFLATED = 1.5  # a variance this much larger makes a test at 5% reject 11%


def groups_from_ids(
    samples: Any, kept: np.ndarray, variables: "pd.DataFrame", categories: list[str]
) -> tuple[np.ndarray | None, list[Message]]:
    """Rows with one id are one group, unless one of the `categories` tells the ids apart."""
    labels = np.array(as_text(samples))[kept]
    count = len(np.unique(labels))
    if count == len(labels) or _is_stacked_numbering(samples):
        return None, []
    repeated = f"The table has {len(labels)} rows but {count} ids ({examples(np.unique(labels))})"
    same = [name for name in categories if _is_same_partition(variables[name], labels)]
    if count > 1 and not same:
        cause = f"{repeated}, so the rows of one id were taken for one group."
        return labels, [
            Message(Kind.REMARK, cause, Phrase("if they are independent, pass {groups=False}"))
        ]
    if count > 2 and len(same) < variables.shape[1]:  # the ids are blocks, which the formula has
        return None, []
    if any(np.array_equal(as_labels(variables[name]), labels) for name in same):
        return None, []
    warning = Message(
        Kind.SMALL_SAMPLE,
        f"{repeated}, which are too few to be groups. If rows with one id are not independent, "
        "the tests are false.",
        Phrase("name the independent units with {groups=}"),
        Phrase("pass {groups=False} if each row is one"),
    )
    return None, [warning]


def unnamed_subjects(
    values: np.ndarray, on_sphere: bool, design: Design, others: "pd.DataFrame"
) -> list[Message]:
    """A warning if one of the `others` columns names subjects, and ignoring them finds effects."""
    for name, column in others.items():
        if not _SUBJECT.fullmatch(name) or (labels := as_labels(column)).isna().all():
            continue
        subject = labels.factorize()[0]
        subject = np.where(subject < 0, -1 - np.arange(len(subject)), subject)
        subject = np.unique(subject, return_inverse=True)[1]
        if (inflation := _inflation(_ranks(values, on_sphere), design, subject)) > _INFLATED:
            cause = (
                f"Rows with the same {name!r} are alike, but were taken as independent. The "
                f"variance of an effect is about {inflation:.1f} times what is reported, so the "
                "tests may be false."
            )
            return [Message(Kind.DATA, cause, Phrase("pass {groups=}", groups=name))]
    return []


def _ranks(values: np.ndarray, on_sphere: bool) -> np.ndarray:
    """Of each coordinate or log-ratio, so that it matters little what stands for a zero."""
    if not on_sphere:
        least = np.min(values, where=values > 0, initial=np.inf)
        logs = np.log(np.fmax(values, least))
        values = logs - logs.mean(axis=1, keepdims=True)
    return stats.rankdata(values, axis=0)


def _inflation(ranks: np.ndarray, design: Design, subject: np.ndarray) -> float:
    """Moulton's (1986) factor, 1 + (m - 1) ρ_x ρ, for the worst column; or 1 if ρ is in doubt."""
    n, sizes = len(subject), np.bincount(subject)
    between, within = len(sizes) - design.with_intercept.shape[1], n - len(sizes)
    if min(between, within) < 1:
        return 1.0

    def summed(columns: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(subject, column) for column in columns.T]).T

    y = residual(ranks, orthonormal(design.with_intercept))
    explained = (summed(y) ** 2 / sizes[:, None]).sum()
    ratio = explained / between / (((y**2).sum() - explained) / within + np.finfo(float).eps)
    if stats.f.sf(ratio, between, within) > _LEVEL:
        return 1.0
    correlation = (ratio - 1) / (ratio - 1 + sizes.mean())
    x = np.linalg.pinv(design.with_intercept)[1:].T
    return float(1 + correlation * ((summed(x) ** 2).sum(axis=0) / (x**2).sum(axis=0) - 1).max())


def _is_stacked_numbering(ids: Any) -> bool:
    """The 0, 1, 2, 0, 1 of frames that were put one below the other."""
    if getattr(ids, "name", None) is not None or np.asarray(ids).dtype.kind not in "iu":
        return False
    runs = np.split(np.asarray(ids), np.flatnonzero(ids == 0)[1:])
    return all(np.array_equal(run, np.arange(len(run))) for run in runs) and len(runs[0]) > 1


def _is_same_partition(column: "pd.Series", labels: np.ndarray) -> bool:
    pairs = set(zip(column, labels, strict=True))
    return len(pairs) == column.nunique() == len(set(labels))
