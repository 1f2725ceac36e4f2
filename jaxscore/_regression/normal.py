"""The default regression: centred log-ratios are normal, with a mean that is linear in the design.

Its score matching equations are those of least squares, so posterior averaging is the EM algorithm:

    Σ_rows x ⊗ K E[y - B'x | row] = 0,      K⁻¹ = mean of E[(y - B'x)(y - B'x)' | row].

The general latent estimators solve that by Monte Carlo, and fail when there are too few rows for
K. Here K is shrunk, and the posteriors are normal approximations, so nothing is drawn or compiled.
"""

from typing import NamedTuple

import numpy as np

from jaxscore._base.errors import Phrase, TooLarge
from jaxscore._base.host_memory import host_bytes
from jaxscore._base.progress import progress
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._regression.propagation import Posteriors, Sites

_MOST_STEPS = 500
_SETTLED = 0.002  # a step in the coefficients, in standard errors, and in a log standard deviation
_LONGEST_STEP = 2.0  # in a fitted log-ratio; the sites hold only near where they were set
_BYTES_AN_ENTRY = 48  # of the rows' posterior covariances, with their working copies
_LEAST_VARIANCE = 1e-10  # of a log-ratio, for a table that the design fits exactly


class NormalFit(NamedTuple):
    """`basis` is the weighted design made orthonormal, and `to_design` takes coefficients back.

    Attributes:
        coefficients: (columns, p), each row summing to zero.
        residuals: (n, p). The posterior means of the centred log-ratios, less their fitted means.
        information: Of the coefficients on `basis`, flattened. It is made whole along the level.
        tied: The part of that which comes from the ties on unseen cells, and not from the data.
    """

    coefficients: np.ndarray
    K: np.ndarray
    residuals: np.ndarray
    basis: np.ndarray
    to_design: np.ndarray
    information: np.ndarray
    tied: np.ndarray
    steps: int
    converged: bool


def fit_normal(observed: Observations, design: np.ndarray) -> NormalFit:
    """`design` has a row for each row of `observed`, and its intercept among its columns."""
    (n, k), p = design.shape, observed.values.shape[1]
    _check_size(n, p)
    weights = n * observed.weights
    basis, triangle = np.linalg.qr(np.sqrt(weights)[:, None] * design)
    x = basis / np.sqrt(weights)[:, None]

    sites = Sites(observed)
    guess = centred(sites.guess)
    B = x.T * weights @ guess
    residuals = guess - x @ B
    covariance = _shrunk(residuals.T * weights @ residuals / (n - k), n - k)

    converged = False
    with progress("Fitting") as bar:
        for step in range(1, _MOST_STEPS + 1):  # noqa: B007
            K = _inverse(covariance)
            posteriors = sites.posteriors(x @ B, K)
            residuals = centred(posteriors.mean) - x @ B
            information = _information(basis, K, posteriors.cov * sites.precision[:, None])
            if converged:
                break
            gradient = (x.T * weights @ residuals @ K).ravel()
            change = np.linalg.solve(information, gradient)
            moved = x @ change.reshape(k, p)
            B += change.reshape(k, p) / max(1, np.abs(moved).max() / _LONGEST_STEP)

            before = covariance.diagonal()
            covariance = _next_covariance(covariance, residuals, posteriors, weights, k)
            rescaling = np.abs(np.log(covariance.diagonal() / before)).max() / 2
            converged = max(abs(change @ gradient / len(change)) ** 0.5, rescaling) < _SETTLED
            sites.refine(posteriors)
            bar.update()

    through_ties = posteriors.cov * sites.ties[:, None] @ posteriors.cov @ K
    tied = _summed(basis, K, through_ties)
    to_design = np.linalg.inv(triangle)
    coefficients = centred(to_design @ B)
    return NormalFit(
        coefficients, K, residuals, basis, to_design, information, tied, step, converged
    )


def centred(y: np.ndarray) -> np.ndarray:
    return y - y.mean(axis=-1, keepdims=True)


def _check_size(n: int, p: int) -> None:
    if (needed := _BYTES_AN_ENTRY * n * p * p) > host_bytes():
        raise TooLarge(
            f"A regression of {n} rows by {p} parts needs about {needed / 1e9:.0f} GB of memory.",
            Phrase("pool the rare parts with {select_parts}"),
        )


def _information(basis: np.ndarray, K: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Σ xx' ⊗ K `seen`. A row's `seen` is how its posterior mean follows its true log amounts."""
    level = np.kron(np.eye(basis.shape[1]), np.full(K.shape, K.trace() / K.size))
    return _summed(basis, K, seen) + level


def _summed(basis: np.ndarray, K: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Σ xx' ⊗ K M, over the rows x of `basis` and the `matrices` M."""
    (n, k), p = basis.shape, len(K)
    blocks = [(basis * column[:, None]).T @ matrices.reshape(n, -1) for column in basis.T]
    return (K @ np.reshape(blocks, (k, k, p, p))).swapaxes(1, 2).reshape(k * p, k * p)


def _next_covariance(
    covariance: np.ndarray,
    residuals: np.ndarray,
    posteriors: Posteriors,
    weights: np.ndarray,
    columns: int,
) -> np.ndarray:
    """The step of EM, which gives back what fitting the mean took from the part that was seen."""
    n = len(weights)
    unseen = centred(centred(np.tensordot(weights, posteriors.cov, 1) / n).T)
    if not np.trace(unseen) > _LEAST_VARIANCE:  # the start is then the solution
        return covariance
    squares = residuals.T * weights @ residuals / n
    return _shrunk(squares + unseen + columns / n * (covariance - unseen), n - columns)


def _shrunk(covariance: np.ndarray, rows: int) -> np.ndarray:
    """As if there were p - 1 more rows, in which the log amounts are uncorrelated."""
    p = len(covariance)
    variances = np.maximum(covariance.diagonal(), _LEAST_VARIANCE) * p / (p - 1)
    uncorrelated = centred(centred(np.diag(variances)).T)
    return (rows * covariance + (p - 1) * uncorrelated) / (rows + p - 1)


def _inverse(covariance: np.ndarray) -> np.ndarray:
    """The inverse among matrices whose rows sum to zero."""
    inverse = np.linalg.inv(covariance + covariance.trace() / covariance.size)
    return centred(centred((inverse + inverse.T) / 2).T)
