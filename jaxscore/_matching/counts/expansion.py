"""Reading a declared log-density as a sum of monomials in u and logarithms of single parts."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxscore._base.data.dataset import Batch
from jaxscore._base.data.summary import ZERO
from jaxscore._base.errors import BadModel, Phrase
from jaxscore._core.engine import curvature, hosts
from jaxscore._core.engine.criterion import Arrays
from jaxscore._core.engine.density import log_density_at
from jaxscore._core.engine.labels import label_parameters
from jaxscore._core.engine.rows import Rows

MOST_DEGREE = 4
_POINTS, _MOST_TERMS = 3000, 2200
_EXACT = 1e-9


USE_POSTERIOR = Phrase("use {method='posterior'}")


class NoMoments(BadModel):
    """Counts give no unbiased estimate of W and d."""

    def __init__(self, cause: str):
        super().__init__(f"Factorial moments do not serve here: {cause}.", USE_POSTERIOR)


class Expansion(NamedTuple):
    """Term m has the gradient `directions[m] * u**powers[m]` in log u.

    So a monomial has its powers as its direction, and log u_k has powers 0 and direction e_k.
    `coefficients` has a row for each statistic, and a last for the held part of the density of z.
    """

    powers: np.ndarray
    directions: np.ndarray
    coefficients: sparse.csr_array


def trial_points(p: int) -> np.ndarray:
    """Compositions from the centre of the simplex to its faces and corners."""
    random = np.random.default_rng(0)
    u = random.gamma(np.geomspace(0.5 / p, 30, _POINTS)[:, None], size=(_POINTS, p)) + 1e-9
    return u / u.sum(axis=1, keepdims=True)


def expand(rows: Rows, arrays: Arrays) -> Expansion:
    """Interpolate each function on trial points, and confirm it on those and on some data."""
    p, criterion = rows.dataset.dim, rows.criterion
    u = trial_points(p)
    some = next(rows.dataset.batches(1000)).rows if rows.n else u[:0]
    u = np.concatenate([u, hosts.concatenate(some.ravel()).reshape(-1, p)])
    u = np.maximum(u / u.sum(axis=1, keepdims=True), ZERO)
    trial = rows.over(Batch(u, None))
    statistics = np.hstack(list(trial.each(curvature.statistics, criterion.row_cost, arrays)))
    held = log_density_at(rows, arrays, u, None)

    labels = [f"term of {label}" for label in label_parameters(criterion, rows.dataset.parts)]
    functions = zip(
        [*statistics, held], [*criterion.structure.support.table(), np.ones(p, bool)], strict=True
    )
    index: dict[tuple[int, ...], int] = {(~k,): k for k in range(p)}  # ~k stands for log u_k
    entries = []
    for owner, (values, support) in enumerate(functions):
        terms = _interpolate(values, u.T, np.flatnonzero(support).tolist())
        if terms is None:
            raise NoMoments(
                f"they need a polynomial in u of degree {MOST_DEGREE} at most, plus multiples of "
                f"log u, and the {[*labels, 'held part'][owner]} is not one (write the last part "
                "as u[-1], not as 1 less the others)"
            )
        entries += [(value, owner, index.setdefault(term, len(index))) for term, value in terms]
    powers = np.stack([np.bincount([k for k in term if k >= 0], minlength=p) for term in index])
    values, owners, columns = zip(*entries, strict=True) if entries else ((), (), ())
    coefficients = sparse.csr_array((values, (owners, columns)), (len(labels) + 1, len(index)))
    return Expansion(powers, powers + np.eye(len(index), p, dtype=int), coefficients)


def _interpolate(
    values: np.ndarray, u: np.ndarray, parts: list[int]
) -> list[tuple[tuple[int, ...], float]] | None:
    """The terms of the lowest degree that reproduce `values`, or None."""
    variables = parts[: len(u) - 1]  # the parts sum to 1, so one of them is redundant
    size = np.abs(values[:_POINTS]).max()
    if not np.isfinite(values).all():
        return None
    terms: list[tuple[int, ...]] = [(~k,) for k in parts]
    columns = list(np.log(u[parts]))
    for degree in range(MOST_DEGREE + 1):
        if len(parts) + math.comb(len(variables) + degree, degree) > _MOST_TERMS:
            break
        new = list(itertools.combinations_with_replacement(variables, degree))
        terms, columns = terms + new, columns + [u[list(term)].prod(axis=0) for term in new]
        design = np.stack(columns, axis=1)
        scale = np.abs(design[:_POINTS]).max(axis=0)
        solved = np.linalg.lstsq(design[:_POINTS] / scale, values[:_POINTS])[0]
        if (np.abs(design @ (solved / scale) - values) <= _EXACT * (size + np.abs(values))).all():
            found = zip(terms, solved, scale, strict=True)
            return [(term, c / s) for term, c, s in found if term and abs(c) > 1e-2 * _EXACT * size]
    return None
