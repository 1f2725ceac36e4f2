"""Standard errors, contrasts and Wald tests from an estimate and its covariance."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxscore._core.declare.layout import Layout, Params, as_array
from jaxscore._support.messages import unknown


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


def standard_errors(layout: Layout, cov: np.ndarray) -> Params:
    """Shaped as declared. Implied entries get theirs from the covariance; held entries get 0."""
    arrays = []
    for block, span in zip(layout.blocks, layout.spans, strict=True):
        basis, among = block.moving, cov[span, span]
        variance = np.zeros(basis.size)
        variance[basis.entries[:, : basis.copies]] = among.diagonal()[:, None]
        implied = basis.entries[:, basis.copies :]
        for entry in np.unique(implied):
            coefficients = (basis.coefficients[:, basis.copies :] * (implied == entry)).sum(axis=1)
            if len(used := np.flatnonzero(coefficients)):
                variance[entry] = (
                    coefficients[used] @ among[np.ix_(used, used)] @ coefficients[used]
                )
        arrays.append(np.sqrt(variance.clip(0)).reshape(basis.shape))
    return layout.nest(arrays)


def contrast_matrix(what: Any, names: Sequence[str], labels: Sequence[str]) -> np.ndarray:
    """One row a contrast, from names, dicts of coefficients by name, or numbers."""
    items = [what] if isinstance(what, str | Mapping) else what
    if not (
        isinstance(items, list | tuple)
        and items
        and all(isinstance(i, str | Mapping) for i in items)
    ):
        matrix = np.atleast_2d(as_array("A contrast", what))
        if matrix.shape[1:] != (len(names),) or not np.isfinite(matrix).all():
            raise ValueError(
                f"A contrast needs a finite coefficient for each of the {len(names)} free "
                f"parameters, but its shape is {matrix.shape}. Names may be given instead."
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


def wald_test(contrast: Contrast, value: Any, degrees: float = np.inf) -> WaldTest:
    """By chi-squared, or by Hotelling's T² if the covariance has finite `degrees` of freedom."""
    distance = contrast.estimate - as_array("value", value, contrast.estimate.shape)
    if not (np.isfinite(contrast.stderr) & (contrast.stderr > 0)).all():
        raise ValueError(
            "A contrast has an error of 0 or infinity, so it cannot be tested. Drop it."
        )
    variances, axes = np.linalg.eigh(contrast.cov / np.outer(contrast.stderr, contrast.stderr))
    count = len(distance)
    if variances[0] < 1e-12 * variances[-1] or degrees <= count - 1:
        raise ValueError(
            "The covariance of these contrasts is singular: some repeat others, or they outnumber "
            "the rows or groups. Test fewer at once."
        )
    statistic = float(((distance / contrast.stderr @ axes) ** 2 / variances).sum())
    if np.isinf(degrees):
        return WaldTest(statistic, count, float(special.chdtrc(count, statistic)))
    left = degrees - count + 1
    ratio = statistic * left / (count * degrees)
    return WaldTest(statistic, count, float(special.fdtrc(count, left, ratio)))


def half_width(level: float, degrees: Any = np.inf) -> Any:
    """Of an interval, in standard errors, by Student's t."""
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
    return special.stdtrit(degrees, (1 + level) / 2)


def combined(matrix: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """The covariance of `matrix @ theta`. A row that needs an unidentified entry has infinity."""
    used = np.flatnonzero(matrix.any(axis=0))
    known, matrix = cov[np.ix_(used, used)], matrix[:, used]
    result = matrix @ np.where(np.isinf(known), 0, known) @ matrix.T
    needs_flat = matrix[:, np.isinf(known.diagonal())].any(axis=1)
    return result + np.diag(np.where(needs_flat, np.inf, 0))


def estimate_columns(
    theta: np.ndarray, cov: np.ndarray | None, degrees: float = np.inf
) -> dict[str, np.ndarray]:
    """The table of a fit, by column."""
    if cov is None:
        return {"estimate": theta}
    stderr = np.sqrt(cov.diagonal())
    with np.errstate(all="ignore"):
        z = theta / stderr
    return {
        "estimate": theta,
        "stderr": stderr,
        "z": z,
        "p": 2 * special.stdtr(degrees, -np.abs(z)),
    }


def _squeezed(name: str) -> str:
    return name.replace(", ", ",")
