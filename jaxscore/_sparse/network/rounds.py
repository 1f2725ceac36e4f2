"""Posterior draws and the lasso in turn, until the covariance of the log abundances has settled.

Each round draws the log abundances under the last graph, and fits a graph to their covariance. It
also lightens the penalty on the edges that it found, which minimises a logarithmic penalty
(Candès, Wakin and Boyd, 2008). Under the plain lasso, strong edges are shrunk so much that false
ones enter to make up for it, above all among the neighbours of a hub.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from jaxscore._sparse.lasso.proximal import ProximalLasso
from jaxscore._sparse.lasso.working_set import Solver, WorkingSet
from jaxscore._sparse.network.draws import posterior_moments
from jaxscore._sparse.network.margins import Bounds
from jaxscore._sparse.network.objective import PrecisionObjective, pairs, precision
from jaxscore._sparse.network.table import BoundedCells
from jaxscore._sparse.path.fits import positive_definite

ROUNDS = 24  # telling a hub, or any edge among few parts, from the rows' totals takes this many
# The last round has more, so that its Monte Carlo error is a small part of the sampling error.
_SWEEPS, _LAST_SWEEPS = 2, 20
# Of each variance. It keeps the objective bounded when p is above n, or when two parts are alike.
L2 = 0.002
_HALVING = 2.0  # an edge that is this many standard errors from zero has half the penalty
_LEAST_SCREENING = 2.5  # with less, false edges stand in for the totals, and the rounds stall


@dataclasses.dataclass(frozen=True)
class Settled:
    """What the lasso path starts from.

    Attributes:
        objective: On the covariance of the draws.
        thresholds: For each entry of θ, such that a penalty counts standard errors of its score.
        K: The precision that the draws were made under.
        coefficients: The mean of the log abundances, as `BoundedCells.regress` gives it.
        n: How many independent rows the data are worth.
    """

    objective: PrecisionObjective
    thresholds: np.ndarray
    K: np.ndarray
    coefficients: np.ndarray
    n: float
    solver: Callable[..., Solver]


def settle(cells: BoundedCells, rng: np.random.Generator, tick: Callable[[], object]) -> Settled:
    """`tick` is called after each of the `ROUNDS`."""
    x = _start(cells.bounds)
    coefficients = cells.regress(x)
    K = np.diag(1 / (x.var(axis=0) + L2 * x.var()))
    information = _information(cells)
    solver = functools.partial(ProximalLasso, device=cells.blocks.devices[0])
    for remaining in reversed(range(ROUNDS)):
        sweeps = _SWEEPS if remaining else _LAST_SWEEPS
        x, means, S = _draw(cells, x, K, coefficients, sweeps, rng)
        change = cells.regress(means)
        explained = cells.predict(change)
        S -= (explained.T * cells.weights) @ explained / cells.weights.sum()
        coefficients = coefficients + change

        n = cells.n_spare / _design_effect(cells, (means - explained) @ K)
        objective = PrecisionObjective(S + L2 * np.diag(S.diagonal()), 1 / K.diagonal())
        thresholds = _thresholds(K, n, information)
        if remaining:
            lasso = WorkingSet(objective, thresholds, solver)
            lasso.solve(_screening_penalty(len(K)))
            K = positive_definite(precision(lasso.theta).toarray())
        tick()
    return Settled(objective, thresholds, K, coefficients, n, solver)


def held_out_objective(
    cells: BoundedCells, trained: Settled, rng: np.random.Generator
) -> PrecisionObjective:
    """The objective on other rows, whose log abundances are drawn under the trained graph."""
    x = _start(cells.bounds)
    x, _, _ = _draw(cells, x, trained.K, trained.coefficients, _LAST_SWEEPS, rng)  # burn-in
    _, _, S = _draw(cells, x, trained.K, trained.coefficients, _LAST_SWEEPS, rng)
    return PrecisionObjective(S, trained.objective.w)


def _start(bounds: Bounds) -> np.ndarray:
    """The middle of each cell's bounds. A zero starts a unit of log below its limit."""
    return np.where(np.isfinite(bounds.low), (bounds.low + bounds.high) / 2, bounds.high - 1)


def _draw(
    cells: BoundedCells,
    x: np.ndarray,
    K: np.ndarray,
    coefficients: np.ndarray,
    sweeps: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The chains' new state, and the residuals' posterior means and mean square."""
    mean, shares = cells.predict(coefficients), cells.weights / cells.weights.sum()
    bounds = Bounds(cells.bounds.low - mean, cells.bounds.high - mean)
    moments = posterior_moments(x - mean, bounds, shares, K, sweeps, cells.blocks, rng)
    return moments.x + mean, moments.means, moments.products


def _thresholds(K: np.ndarray, n: float, information: np.ndarray) -> np.ndarray:
    """The standard error of each pair's score, times a factor that falls with its evidence."""
    row, column = pairs(len(K))
    units = np.sqrt(K.diagonal()[row] * K.diagonal()[column])
    stderr = 2 / (np.sqrt(n) * units)  # under the weights 1 / K_jj, if the edge is absent
    partial_correlation = np.abs(K[row, column]) / units
    evidence = partial_correlation * np.sqrt(n * information[row] * information[column])
    return np.where(row == column, 0, stderr / (1 + evidence / _HALVING))


def _information(cells: BoundedCells) -> np.ndarray:
    """The share of each part's variance that its zeros do not hide.

    Draws for zeros echo whatever graph they were made under, so they are no evidence for it.
    """
    zeros = np.average(np.isinf(cells.bounds.low), axis=0, weights=cells.weights)
    zeros = zeros.clip(np.finfo(float).eps, 1 - np.finfo(float).eps)
    limit = ndtri(zeros)
    density = np.exp(-(limit**2) / 2) / np.sqrt(2 * np.pi)
    hidden = zeros - limit * density - density**2 / zeros  # P(zero) Var(z | z < limit)
    return (1 - hidden).clip(0)


def _screening_penalty(p: int) -> float:
    """Chance alone gives each part about two edges here, so a true one is seldom missed."""
    return max(float(ndtri(1 - 1 / p)), _LEAST_SCREENING)


def _design_effect(cells: BoundedCells, residuals: np.ndarray) -> float:
    """How many times the groups inflate the variance of an absent edge's score, on average.

    That score is the sum over rows of the product of two parts' residuals.
    """
    if cells.groups is None:
        return 1.0
    scaled = np.sqrt(cells.weights)[:, None] * residuals
    scaled /= np.linalg.norm(scaled, axis=0).clip(np.finfo(float).tiny)
    squares = scaled**2
    if_independent = (squares.sum(axis=1) ** 2).sum() - (squares**2).sum()

    order = np.argsort(cells.groups, kind="stable")
    starts = np.unique(cells.groups[order], return_index=True)[1]
    clustered = 0.0
    for rows in np.split(scaled[order], starts[1:]):
        gram = rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows  # of equal norm
        clustered += (gram**2).sum() - ((rows**2).sum(axis=0) ** 2).sum()
    return max(1.0, clustered / if_independent)
