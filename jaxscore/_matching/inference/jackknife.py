"""The jackknife: (G - 1) / G times the sum of squares of the estimates without each of G units.

A unit is a group, or a row if there are no groups. For an affine model, leaving out a unit with the
score s and the term FF' in the sum H of the rows' Hessians moves the estimate by (H - FF')⁻¹ s.
"""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.data.dataset import unit_numbers
from jaxscore._base.errors import BadArgument, Kind, Message, NotIdentified, Phrase
from jaxscore._base.progress import progress
from jaxscore._core.declare.charts import theta_in, without_start
from jaxscore._core.declare.parameters import arrays_at, starting_at
from jaxscore._core.engine import combining, curvature, hosts
from jaxscore._core.engine.combining import Mixing
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.derivatives import derivative
from jaxscore._core.engine.memory import Cost
from jaxscore._core.engine.points import Points
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.inference.sandwich import Errors
from jaxscore._matching.solvers.choice import Settings, solve
from jaxscore._matching.solvers.direct import factorise_problem
from jaxscore._matching.solvers.solution import Solution

_WHOLE = 1 - 1e-8  # a leverage above this means that one unit alone determines some direction


def jackknife_errors(problem: Problem, solution: Solution, ridge: float, errors: Errors) -> Errors:
    """The sandwich `errors`, with the jackknife's covariance in place of theirs."""
    errors = errors._replace(kind="jackknife")
    if errors.cov is None:
        return errors
    problem, failures = problem.but(single=False), 0
    if problem.criterion.structure.affine:
        with hosts.together():
            moves = np.reshape(
                list(_exact_moves(problem, solution.theta, ridge)), (-1, problem.size)
            )
    else:
        moves, failures = _refitted_moves(problem, solution.theta, ridge)
    count, total, squares = hosts.add_up((len(moves), moves.sum(axis=0), moves.T @ moves))
    cov = (squares - np.outer(total, total) / count) * (count - 1) / count
    identified = errors.identified and errors.identified._replace(finite=cov.copy())
    np.fill_diagonal(cov, np.where(np.isinf(errors.cov.diagonal()), np.inf, cov.diagonal().clip(0)))
    warning = Message(
        Kind.NOT_CONVERGED,
        f"{failures} of the jackknife's {count} fits did not converge, so its errors are not to "
        "be trusted.",
        Phrase("hold some parameters with {model.fix}"),
        Phrase("pass {ridge=}"),
    )
    return errors._replace(cov=cov, identified=identified, warnings=(warning,) if failures else ())


def _exact_moves(problem: Problem, theta: np.ndarray, ridge: float) -> Iterator[np.ndarray]:
    """A ridge keeps the total weight that it has on all the rows."""
    inverse = factorise_problem(problem, ridge)[0].inverse() / problem.summary.total_weight
    scale = np.sqrt(inverse.diagonal())
    root = scale[:, None] * np.linalg.cholesky(inverse / np.outer(scale, scale))
    for row, terms in _terms_of_units(problem, theta):
        whitened = np.einsum("ij,nik->jnk", root, terms, optimize=True)
        score, factor = whitened[..., 0].sum(axis=1), whitened[..., 1:].reshape(len(root), -1)
        axes, sizes, _ = np.linalg.svd(factor, full_matrices=False)
        leverages = sizes**2
        if leverages[0] > _WHOLE:
            name = problem.labels[np.abs(root @ axes[:, 0] / scale).argmax()]
            raise NotIdentified(
                f"The jackknife cannot leave out {_unit(problem, row)}: without it, {name} is "
                "not identified.",
                Phrase("hold that with {model.fix}"),
                Phrase("pass {ridge=}"),
                Phrase("leave out {stderr=}"),
            )
        yield root @ (score + axes @ (leverages / (1 - leverages) * (score @ axes)))


def _terms_of_units(problem: Problem, theta: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The last row of each unit, and its rows' scores and factors: (rows, q, 1 + p)."""
    units, criterion = _unit_of_row(problem), problem.criterion
    last_row = {unit: row for row, unit in enumerate(units)}
    cost = Cost(criterion.row_cost.numbers * criterion.spec.dim, least_rows=16)
    chunks = problem.rows.each(
        _scores_and_factors, cost, arrays_at(problem.model, theta), problem.mixing
    )
    waiting: dict[int, list[np.ndarray]] = {}
    for row, terms in enumerate(one for chunk in chunks for one in np.moveaxis(chunk, -1, 0)):
        if units[row] >= 0:
            waiting.setdefault(units[row], []).append(terms.copy())
            if row == last_row[units[row]]:
                yield row, np.stack(waiting.pop(units[row]))


def _scores_and_factors(
    criterion: Criterion, points: Points, arrays: Arrays, mixing: Mixing | None
) -> jax.Array:
    """(q, 1 + p, rows): a row's score, and then F = √w (∇t) √M, whose square is its term in W."""

    identity = jnp.eye(points.x.shape[1])

    def statistics(x: jax.Array) -> jax.Array:
        return curvature.statistics(criterion, points._replace(x=x), arrays)

    def along(direction: jax.Array) -> jax.Array:
        return derivative(statistics, points.x, jnp.broadcast_to(direction, points.x.shape))

    def root_of_metric(point: Points) -> jax.Array:
        metric = criterion.metric(point)
        # A weight's own metric may span many orders of magnitude.
        scale = 1.0 if point.metric is None else jnp.sqrt(metric.entries.clip(1e-300))[:, None]
        values, axes = jnp.linalg.eigh(
            jax.vmap(metric.times)(identity) / scale / jnp.transpose(scale)
        )
        return scale * axes * jnp.sqrt(values.clip(0))

    gradients = jax.vmap(along)(identity) * jnp.sqrt(points.row_weight)
    factors = jnp.einsum("kqn,nkr->qrn", gradients, jax.vmap(root_of_metric)(points))
    return jnp.concatenate(
        [combining.scores(criterion, points, arrays, mixing)[:, None], factors], axis=1
    )


def _refitted_moves(problem: Problem, theta: np.ndarray, ridge: float) -> tuple[np.ndarray, int]:
    """The moves, and how many of their fits did not converge."""
    if jax.process_count() > 1:
        raise BadArgument(
            "The jackknife of a model that is not affine runs on one host.",
            Phrase("leave out {stderr=}"),
        )
    model = without_start(starting_at(problem.model, arrays_at(problem.model, theta)))
    problem = problem.but(model=model)
    units, weights = _unit_of_row(problem), problem.rows.sample_weights()
    settings, counted, refits = Settings(ridge, stderr=False, starts=1), set(units) - {-1}, []
    with progress("Jackknife", len(counted), "fit") as bar:
        for unit in sorted(counted):
            refits.append(solve(problem.weighted(weights * (units != unit)), settings))
            bar.update()
    moves = np.array([theta_in(model, refit.model, refit.theta) - theta for refit in refits])
    return moves, sum(not refit.converged for refit in refits)


def _unit_of_row(problem: Problem) -> np.ndarray:
    """Counted from 0. A row of no weight has -1."""
    units = unit_numbers(problem.rows.dataset.groups, problem.rows.n)
    return np.where(problem.rows.sample_weights() > 0, units, -1)


def _unit(problem: Problem, row: int) -> str:
    dataset = problem.rows.dataset
    return dataset.row(row) if dataset.groups is None else f"the group {str(dataset.groups[row])!r}"
