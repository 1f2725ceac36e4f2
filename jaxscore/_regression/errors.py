"""Errors for a linear mean that hold in a small sample (Bell and McCaffrey, 2002).

A fit is drawn towards a row or group by its leverage, so residuals are too small. Each unit's
term is made larger by (I - S)^(-1/2), where S is its share of the design's cross-product. With the
power -1, that is the jackknife.
"""

from typing import NamedTuple

import numpy as np

from jaxscore._matching.linalg import sandwich
from jaxscore._regression.normal import NormalFit
from jaxscore._regression.study import Study
from jaxscore._regression.units import rows_of_groups

_WHOLE = 1 - 1e-8  # a leverage above this leaves no residual
_UNBIASED = 0.999  # of a variance; its estimate falls short of that only if a leverage is whole


class Leverage(NamedTuple):
    """For each column of the design, with the intercept first."""

    degrees: np.ndarray
    rests_on_one: np.ndarray


def normal_covariance(fit: NormalFit, study: Study, by_jackknife: bool) -> np.ndarray:
    """Of the coefficients, flattened."""
    k, p = fit.coefficients.shape
    members = rows_of_groups(study.units)
    scores = np.sqrt(study.weights)[:, None] * fit.residuals @ fit.K
    sums = np.stack([fit.basis[rows].T @ scores[rows] for rows in members])
    inflation = _inflation(_shares(fit.basis, members), 1.0 if by_jackknife else 0.5)
    terms = (inflation @ sums).reshape(len(members), k * p)
    if by_jackknife:
        terms = (terms - terms.mean(axis=0)) * np.sqrt(1 - 1 / len(terms))
    bread = np.kron(fit.to_design, np.eye(p) - 1 / p) @ np.linalg.inv(fit.information)
    # Where only the ties hold a coefficient, the residuals are small and say nothing of its error.
    return sandwich(bread, terms.T @ terms + fit.tied)


def leverage(study: Study) -> Leverage:
    """Satterthwaite's degrees of freedom, which are few if a few units decide a coefficient."""
    basis, triangle = np.linalg.qr(np.sqrt(study.weights)[:, None] * study.design.with_intercept)
    shares = _shares(basis, rows_of_groups(study.units))
    inflation, degrees, rests_on_one = _inflation(shares, 0.5), [], []
    for contrast in np.linalg.inv(triangle):
        # The variance is a quadratic form in the errors, of diag(own) - fitted fitted'.
        inflated = inflation @ (contrast / np.linalg.norm(contrast))
        fitted = np.einsum("gij,gj->gi", shares, inflated)
        own, lost = (inflated * fitted).sum(axis=1), (fitted**2).sum(axis=1)
        trace = (own - lost).sum()
        squares = own @ (own - 2 * lost) + ((fitted.T @ fitted) ** 2).sum()
        rests_on_one.append(trace < _UNBIASED)
        degrees.append(1.0 if rests_on_one[-1] else max(trace**2 / squares, 1.0))
    return Leverage(np.array(degrees), np.array(rests_on_one))


def _shares(basis: np.ndarray, members: list[np.ndarray]) -> np.ndarray:
    return np.stack([basis[rows].T @ basis[rows] for rows in members])


def _inflation(shares: np.ndarray, power: float) -> np.ndarray:
    leverages, axes = np.linalg.eigh(shares)
    factors = np.where(leverages > _WHOLE, np.inf, 1 - leverages) ** -power
    return axes * factors[:, None] @ axes.swapaxes(1, 2)
