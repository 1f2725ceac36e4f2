"""The errors for parameters that the data do not determine."""

from collections.abc import Sequence

import numpy as np

from jaxscore._base.errors import Kind, Message, NotIdentified, Phrase
from jaxscore._base.messages import listing
from jaxscore._core.engine.matrix import Diagonal
from jaxscore._core.engine.problem import Problem

HOLD_OR_POOL = (
    Phrase("hold some parameters with {model.fix}"),
    Phrase("pool rare parts with {select_parts}"),
    Phrase("pass {ridge=}"),
)


def infinite_errors(labels: tuple[str, ...], flat: np.ndarray) -> Message:
    names = listing(labels[i] for i in np.flatnonzero(flat))
    return Message(
        Kind.NOT_IDENTIFIED,
        f"Not identified, so given infinite standard errors: {names}. Other values give the same "
        "fit.",
        Phrase("to interpret them, hold some with {model.fix}"),
    )


def check_enough_rows(problem: Problem) -> None:
    """A row gives p - 1 equations."""
    used, each = problem.usage.n_used, problem.model.dim - 1
    if used * each < problem.size:
        raise NotIdentified(
            f"Too few rows: W is singular, so the {problem.size} free parameters are not "
            f"identified. They need at least {-(-problem.size // each)} informative rows, and "
            f"the data have {used}.{_unused(problem)}",
            Phrase('pass {shrink="auto"}'),
            *_remedies(problem),
        )


def check_diagonal(problem: Problem, diagonal: Diagonal) -> None:
    if diagonal.vanishing.any():
        raise NotIdentified(
            f"W is singular: {_names(problem, diagonal.vanishing)} not identified, because the "
            "term does not vary on these data. It may be constant or unused in log_density, or "
            "change only by jumps (a comparison, floor or cast to int has no slope), or involve "
            f"parts that are never present together.{_unused(problem)}",
            *_remedies(problem),
        )


def not_identified(problem: Problem, flat: np.ndarray) -> ValueError:
    return NotIdentified(
        f"W is singular: {_names(problem, flat)} not identified, because a combination of their "
        "terms does not vary on these data. The terms may be redundant (the parts sum to 1, and "
        "a matrix in a quadratic form should be Symmetric), or there may be too few distinct "
        f"rows.{_unused(problem)}",
        *_remedies(problem),
    )


def _names(problem: Problem, chosen: np.ndarray) -> str:
    names = [problem.labels[i] for i in np.flatnonzero(chosen)]
    return listing(names, 12) + (" is" if len(names) == 1 else " are")


def _remedies(problem: Problem) -> list[Phrase]:
    more_rows = Phrase('try {weight="auto"}, which may use more rows')
    return [more_rows] * (problem.usage.n_used < problem.summary.n) + [
        *HOLD_OR_POOL,
        Phrase("use {fit_path}"),
    ]


def _unused(problem: Problem) -> str:
    used, n = problem.usage.n_used, problem.summary.n
    if used == n:
        return ""
    return f" Only {used} of {n} rows inform the fit under this weight."


def check_informative(problem: Problem) -> None:
    if problem.usage.n_used:
        return
    n, with_zero = problem.summary.n, problem.summary.rows_with_zero
    remedies: Sequence[str]
    if with_zero and problem.rows.weight.name != "none":
        cause = f"{with_zero} of {n} rows have a zero, where this weight vanishes."
        remedies = Phrase('use {weight="auto"}, which keeps such rows'), "pool rare parts"
    elif not problem.usage.weight_sum:
        cause = "the weight is 0 on every row. A product of many parts underflows."
        remedies = [Phrase("use {weights.minimum}")]
    elif problem.criterion.structure.affine:
        cause = "no free parameter changes the shape of log_density."
        remedies = ["check that it uses them"]
    else:
        cause = "no parameter has any effect at the starting values."
        remedies = ["start from small random ones"]
    raise NotIdentified(f"There are no informative rows: {cause}", *remedies)
