"""The default regression: centred log-ratios are normal, with a mean that is linear in the design.

Its score matching equations are those of least squares, so posterior averaging is the EM algorithm:

    Σ_rows x ⊗ K E[y - B'x | row] = 0,      K⁻¹ = mean of E[(y - B'x)(y - B'x)' | row].

The general latent estimators solve that by Monte Carlo, and fail when there are too few rows for
K. Here K is shrunk, and the posteriors are normal approximations, so nothing is drawn.

Each formula serves NumPy and JAX, since only a large table repays compiling.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.errors import Phrase, TooLarge
from jaxscore._base.host_memory import host_bytes
from jaxscore._base.jax_settings import double_precision, standard_promotion
from jaxscore._base.progress import progress
from jaxscore._core.engine.memory import Cost, chunk_rows
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._regression import posteriors
from jaxscore._regression.posteriors import Blocks, Normals, Posteriors
from jaxscore._regression.propagation import Cells, Factors, first_sites, refined

_MOST_STEPS = 500
_SETTLED = 0.002  # a step in the coefficients, in standard errors, and in a log standard deviation
_LONGEST_STEP = 2.0  # in a fitted log-ratio; the sites hold only near where they were set
_BYTES_AN_ENTRY = 64  # of the information, with its working copies
_BYTES_A_CELL, _BYTES_A_COUNT = 100, 1000  # likewise; a count has a quadrature
_WORK_A_CELL = 10**4  # of refining its site, where its share of an inverse is p²
_WORTH_COMPILING = 10**9  # the work of a step, if twenty such take NumPy as long as compiling
_STALE = 1.0  # the sum of the steps' sizes after which rescaled posteriors are made exact again
_MOST_RESCALINGS = 40  # between two looks by the host, which shows progress and heeds Ctrl-C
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


class _Table(NamedTuple):
    """`x` is the design, made orthonormal under the `weights`."""

    x: Any
    weights: Any
    cells: Cells


class _State(NamedTuple):
    """`normals` follows from the fields before it. `size` is that of the last of the `steps`."""

    B: Any
    covariance: Any
    sites: Factors
    normals: Normals
    steps: Any
    size: Any


@double_precision()
@standard_promotion()
def fit_normal(observed: Observations, design: np.ndarray) -> NormalFit:
    """`design` has a row for each row of `observed`, and its intercept among its columns."""
    (n, k), p, device = design.shape, observed.values.shape[1], observed.rows.devices[0]
    _check_size(n, k, p, observed.kind == "counts")
    weights = n * observed.weights
    basis, triangle = np.linalg.qr(np.sqrt(weights)[:, None] * design)
    cells, sites = first_sites(observed)
    table = _Table(basis / np.sqrt(weights)[:, None], weights, cells)
    blocks = Blocks.of(observed.weights, basis, chunk_rows(Cost(4 * p * p, k * k), n, device))
    state = _start(table, sites)

    functions: Any = posteriors.exact, _one_step, posteriors.through_ties
    # Exact rows are done in a step or two.
    if observed.is_latent.any() and n * p * (p * p + _WORK_A_CELL) > _WORTH_COMPILING:
        functions = (
            jax.jit(posteriors.exact),
            jax.jit(_many_steps),
            jax.jit(posteriors.through_ties),
        )
        table, blocks, state = jax.device_put((table, blocks, state), device)
    exact, advance, through_ties = functions

    steps, converged = 0, False
    with progress("Fitting") as bar:
        found, seen = exact(state.normals, blocks)
        while not converged and steps < _MOST_STEPS:
            state = advance(table, state, found, seen)
            before, steps = steps, int(state.steps)
            # Only a step from exact posteriors can show that the fit has settled.
            converged = steps == before + 1 and float(state.size) < _SETTLED
            found, seen = exact(state.normals, blocks)
            bar.update(steps - before)

    tied = through_ties(state.normals, blocks, table.cells.ties) if cells.ties.any() else 0 * seen
    B, (K, mean, _), found, seen, tied = jax.tree.map(
        np.array, (state.B, state.normals, found, seen, tied)
    )
    to_design, residuals = np.linalg.inv(triangle), centred(found.mean) - mean
    coefficients, matrices = centred(to_design @ B), (_information(K, seen), _flat(K @ tied @ K))
    steps += converged  # the last posteriors count as one
    return NormalFit(coefficients, K, residuals, basis, to_design, *matrices, steps, converged)


def centred(y: Any) -> Any:
    return y - y.mean(axis=-1, keepdims=True)


def _check_size(n: int, k: int, p: int, is_counts: bool) -> None:
    of_cells = n * p * (_BYTES_A_COUNT if is_counts else _BYTES_A_CELL)
    if (needed := _BYTES_AN_ENTRY * (k * p) ** 2 + of_cells) > host_bytes():
        raise TooLarge(
            f"A regression of {n} rows by {p} parts needs about {needed / 1e9:.0f} GB of memory.",
            Phrase("pool the rare parts with {select_parts}"),
        )


def _start(table: _Table, sites: Factors) -> _State:
    """Least squares on the guesses."""
    (x, weights, cells), (n, k) = table, table.x.shape
    B = x.T * weights @ centred(cells.guess)
    residuals = centred(cells.guess) - x @ B
    covariance = _shrunk(residuals.T * weights @ residuals / (n - k), n - k)
    return _state(table, B, covariance, sites, np.int64(0), np.float64(np.inf))


def _state(table: _Table, B: Any, covariance: Any, sites: Factors, steps: Any, size: Any) -> _State:
    normals = Normals(_inverse(covariance), table.x @ B, table.cells.with_ties(sites))
    return _State(B, covariance, sites, normals, steps, size)


def _one_step(table: _Table, state: _State, found: Posteriors, seen: np.ndarray) -> _State:
    information = _information(state.normals.K, seen)
    return _step(table, state, found, functools.partial(np.linalg.solve, information))


def _many_steps(table: _Table, start: _State, known: Posteriors, seen: jax.Array) -> _State:
    """That step, and more from rescaled posteriors, until those settle or grow stale."""
    factors = jax.scipy.linalg.lu_factor(_information(start.normals.K, seen))

    def step(so_far: Any) -> Any:
        state, found, drift = so_far
        state = _step(table, state, found, functools.partial(jax.scipy.linalg.lu_solve, factors))
        found = posteriors.rescaled(state.normals, found, start.normals, known)
        return state, found, jnp.where(state.size < _SETTLED, jnp.inf, drift + state.size)

    def goes_on(so_far: Any) -> Any:
        state, _, drift = so_far
        last = jnp.minimum(start.steps + _MOST_RESCALINGS, _MOST_STEPS)
        return (drift < _STALE) & (state.steps < last)

    return jax.lax.while_loop(goes_on, step, (start, known, 0.0))[0]


def _step(table: _Table, state: _State, found: Posteriors, solve: Callable[[Any], Any]) -> _State:
    """`solve` divides by the information."""
    (x, weights, cells), xp = table, state.B.__array_namespace__()
    residuals = centred(found.mean) - state.normals.mean
    gradient = (x.T * weights @ residuals @ state.normals.K).ravel()
    change = solve(gradient).reshape(state.B.shape)
    B = state.B + change / xp.maximum(1, xp.abs(x @ change).max() / _LONGEST_STEP)

    covariance = _next_covariance(state.covariance, residuals, found.cov, weights, len(B))
    rescaling = xp.abs(xp.log(covariance.diagonal() / state.covariance.diagonal())).max() / 2
    size = xp.maximum(abs(change.ravel() @ gradient / change.size) ** 0.5, rescaling)
    sites = refined(cells, state.sites, found.mean, found.variance)
    return _state(table, B, covariance, sites, state.steps + 1, size)


def _information(K: Any, seen: Any) -> Any:
    """Σ xx' ⊗ K C diag(precision), made whole along the level."""
    level = np.eye(len(seen))[:, :, None, None] * K.trace() / K.size
    return _flat(K @ seen + level)


def _flat(blocks: Any) -> Any:
    """(columns, columns, p, p) as one matrix."""
    return blocks.swapaxes(1, 2).reshape(len(blocks) * blocks.shape[-1], -1)


def _next_covariance(
    covariance: Any, residuals: Any, unseen: Any, weights: Any, columns: int
) -> Any:
    """The step of EM, which gives back what fitting the mean took from the part that was seen."""
    n, unseen, xp = len(weights), centred(centred(unseen).T), covariance.__array_namespace__()
    squares = residuals.T * weights @ residuals / n
    stepped = _shrunk(squares + unseen + columns / n * (covariance - unseen), n - columns)
    # With nothing unseen, the start is the solution.
    return xp.where(unseen.trace() > _LEAST_VARIANCE, stepped, covariance)


def _shrunk(covariance: Any, rows: int) -> Any:
    """As if there were p - 1 more rows, in which the log amounts are uncorrelated."""
    p, xp = len(covariance), covariance.__array_namespace__()
    variances = xp.maximum(covariance.diagonal(), _LEAST_VARIANCE) * p / (p - 1)
    uncorrelated = centred(centred(xp.diag(variances)).T)
    return (rows * covariance + (p - 1) * uncorrelated) / (rows + p - 1)


def _inverse(covariance: Any) -> Any:
    """The inverse among matrices whose rows sum to zero."""
    xp = covariance.__array_namespace__()
    inverse = xp.linalg.inv(covariance + covariance.trace() / covariance.size)
    return centred(centred((inverse + inverse.T) / 2).T)
