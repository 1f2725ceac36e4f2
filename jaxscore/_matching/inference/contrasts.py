"""Standard errors, contrasts and Wald tests from an estimate and its covariance."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from jaxscore._base.errors import BadArgument, NotIdentified
from jaxscore._base.messages import unknown
from jaxscore._core.declare.layout import as_array
from jaxscore._matching.linalg import involved

_TIED = 1e-10  # of the largest singular value; below is only rounding


class Contrast(NamedTuple):
    """Estimates of linear combinations of the free parameters."""

    estimate: np.ndarray
    stderr: np.ndarray
    cov: np.ndarray


class WaldTest(NamedTuple):
    """Wald's statistic, the number of contrasts, and the p-value."""

    statistic: float
    df: int
    pvalue: float


def is_by_name(what: Any) -> bool:
    if isinstance(what, list | tuple):
        return bool(what) and all(isinstance(item, str | Mapping) for item in what)
    return isinstance(what, str | Mapping)


def contrast_matrix(what: Any, names: Sequence[str], labels: Sequence[str]) -> np.ndarray:
    """One row a contrast, from names, dicts of coefficients by name, or numbers."""
    items = [what] if isinstance(what, str | Mapping) else what
    if not is_by_name(what):
        matrix = np.atleast_2d(as_array("A contrast", what))
        if matrix.shape[1:] != (len(names),) or not np.isfinite(matrix).all():
            raise BadArgument(
                f"A contrast needs a finite coefficient for each of the {len(names)} free "
                f"parameters that the summary lists, but its shape is {matrix.shape}. Names may be "
                "given instead."
            )
        return matrix
    keys = [[_squeezed(name) for name in spelling] for spelling in (names, labels)]

    def find(name: str) -> list[int]:
        key = _squeezed(name)
        for spelling in keys:
            found = [
                i
                for i, k in enumerate(spelling)
                if k == key or k.startswith((f"{key}[", f"{key}."))
            ]
            if found:
                return found
        raise unknown("free parameter", name, labels)

    def row(coefficients: Mapping[int, float]) -> np.ndarray:
        return np.bincount(list(coefficients), list(coefficients.values()), len(names))

    rows = []
    for item in items:
        if isinstance(item, str):
            rows += [row({i: 1.0}) for i in find(item)]
        else:
            rows.append(row({i: value for name, value in item.items() for i in find(name)}))
    return np.stack(rows)


def wald_test(
    contrast: Contrast, value: Any, degrees: float = np.inf, ties: np.ndarray | None = None
) -> WaldTest:
    """By chi-squared, or by Hotelling's T² if the covariance has finite `degrees` of freedom.

    The columns of `ties` are combinations of the contrasts that a constraint keeps from varying.
    """
    value = as_array("value", value)
    value = value.ravel() if value.size == contrast.estimate.size else value
    distance, statistic = contrast.estimate - as_array("value", value, contrast.estimate.shape), 0.0
    if ties is not None and 0 < ties.shape[1] < len(ties):
        contrast, distance, statistic = _untied(contrast, distance, ties)
    if not (np.isfinite(contrast.stderr) & (contrast.stderr > 0)).all():
        raise BadArgument(
            "A contrast has an error of 0 or infinity, so it cannot be tested.", "drop it"
        )
    variances, axes = np.linalg.eigh(contrast.cov / np.outer(contrast.stderr, contrast.stderr))
    count = len(distance)
    if variances[0] < 1e-12 * variances[-1] or degrees <= count - 1:
        raise NotIdentified(
            "The covariance of these contrasts is singular: some repeat others, or they "
            "outnumber the rows or groups.",
            "test fewer at once",
        )
    statistic += float(((distance / contrast.stderr @ axes) ** 2 / variances).sum())
    if np.isinf(degrees):
        return WaldTest(statistic, count, float(special.chdtrc(count, statistic)))
    left = degrees - count + 1
    ratio = statistic * left / (count * degrees)
    return WaldTest(statistic, count, float(special.fdtrc(count, left, ratio)))


def ties_among(matrix: np.ndarray, derivative: np.ndarray) -> np.ndarray | None:
    """The `ties` of the contrasts `matrix`, from their `derivative` in θ. None if some repeat."""
    if np.linalg.matrix_rank(matrix) < len(matrix):
        return None
    lengths = np.linalg.norm(derivative, axis=1, keepdims=True)
    lengths = np.where(lengths > 0, lengths, 1)
    return np.linalg.qr(linalg.null_space((derivative / lengths).T, _TIED) / lengths)[0]


def _untied(
    contrast: Contrast, distance: np.ndarray, ties: np.ndarray
) -> tuple[Contrast, np.ndarray, float]:
    """Without one contrast for each tie, and what the distance along the ties adds to the test.

    A unit vector varies only at right angles to itself, and in those directions its opposite is no
    distance away. So the rest of the distance counts too, in the largest of the errors. Under the
    hypothesis that is of second order.
    """
    along, order = distance @ ties, linalg.qr(ties.T, pivoting=True)[2]
    kept, is_tied = np.sort(order[ties.shape[1] :]), involved(ties)
    added = float(along @ along / contrast.stderr[is_tied].max() ** 2)
    rest = Contrast(
        contrast.estimate[kept], contrast.stderr[kept], contrast.cov[np.ix_(kept, kept)]
    )
    return rest, (distance - ties @ along)[kept], added


def half_width(level: float, degrees: Any = np.inf) -> Any:
    """Of an interval, in standard errors, by Student's t."""
    if not 0 < level < 1:
        raise BadArgument(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
    return special.stdtrit(degrees, (1 + level) / 2)


def estimate_columns(
    estimate: np.ndarray, stderr: np.ndarray | None, degrees: float = np.inf
) -> dict[str, np.ndarray]:
    """The table of a fit, by column."""
    if stderr is None:
        return {"estimate": estimate}
    with np.errstate(all="ignore"):
        z = estimate / stderr
    return {
        "estimate": estimate,
        "stderr": stderr,
        "z": z,
        "p": 2 * special.stdtr(degrees, -np.abs(z)),
    }


def _squeezed(name: str) -> str:
    return name.replace(", ", ",")
