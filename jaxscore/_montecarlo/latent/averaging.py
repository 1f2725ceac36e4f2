"""Score matching on latent rows, by posterior averaging (Uehara, Matsuda and Kim, 2020).

A row's score ψ(u; θ) = ∇J has mean zero, so its mean given what was observed has too:

    mean over rows of E[ψ(u; θ) | row; θ] = 0.

The posterior depends on θ, so the Jacobian is E[∇²J] + Cov(ψ, t | row), with t = ∂(log f)/∂θ.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.data.dataset import Batch
from jaxscore._base.errors import Kind, Message, NotADensity, Phrase
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import combining, curvature, matrix
from jaxscore._core.engine.blocks import add_to_runs, take
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.points import Points
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.inference.sandwich import sandwich_errors
from jaxscore._matching.setup.weighting import warnings_at
from jaxscore._matching.solvers.choice import Settings, solve
from jaxscore._matching.solvers.combined import jacobian_of
from jaxscore._matching.solvers.solution import Solution
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.posterior import Posterior
from jaxscore._montecarlo.latent.rounds import Budget, Root, Round, find_root, invert, root_of
from jaxscore._montecarlo.latent.starts import (
    Rescue,
    Start,
    following_anchors,
    set_up_stand_ins,
    starting_points,
)
from jaxscore._montecarlo.sampling.densities import Improper

_CHAINS = 1024
_CLIMBING_SWEEPS, _SETTLED_SWEEPS = 2, 4
_LEAST_OBSERVED = 0.05  # of W; where the Jacobian has less, Newton's step is damped
_FLAT = 0.01  # of W; less cannot be told from none
_SURELY = 3  # Monte Carlo errors
_FARTHEST = 0.5  # δ'Cov(t | row)δ, which is twice the divergence between the posteriors
_MOST_CHANGE = 0.1  # for a model that is not affine, δ'Wδ over the mean squared gradient of log f
_NO_ROOT = Message(
    Kind.NOT_CONVERGED,
    "Posterior averaging did not converge, so the estimate is not to be trusted. Its equation may "
    "have no solution, as when the model does not suit the table.",
    Phrase("use {fit_likelihood}"),
)
_ALL_BUT_FLAT = Message(
    Kind.NOT_IDENTIFIED,
    "The rows hardly determine some combination of the parameters, so other values fit about as "
    "well, and the standard errors are rough.",
    Phrase("hold some parameters with {model.fix}"),
)


class Averaged(NamedTuple):
    """`problem` has the weight and the geometry, on stand-ins for the rows.

    `scores` has each row's term in the last round, or is None if no row is latent.
    """

    problem: Problem
    root: Root
    warnings: list[Message]
    scores: Any = None


def average_posteriors(
    model: Model,
    observed: Observations,
    weight: Any,
    geometry: str,
    budget: Budget,
    rng: np.random.Generator,
    rescue: Rescue | None = None,
) -> Averaged:
    def run(model: Model, init: Any) -> Averaged:
        return _average(model, observed, init, weight, geometry, budget, rng, rescue)

    observed.check_support()
    return following_anchors(run, model, observed) if observed.is_latent.any() else run(model, None)


def _average(
    model: Model,
    observed: Observations,
    init: Any,
    weight: Any,
    geometry: str,
    budget: Budget,
    rng: np.random.Generator,
    rescue: Rescue | None,
) -> Averaged:
    guesses = observed.filled, np.arange(len(observed.values)), observed.weights
    problem, warnings = set_up_stand_ins(model, observed, *guesses, weight, geometry)
    if not observed.is_latent.any():
        solution = solve(problem, Settings(stderr=True))
        groups = dataclasses.replace(problem.rows.dataset, groups=observed.rows.dataset.groups)
        problem = problem.but(rows=problem.rows.but(dataset=groups), mixing=solution.mixing)
        errors = sandwich_errors(problem, solution, Settings(stderr=True))
        root = Root(solution, errors._replace(monte_carlo=np.zeros(problem.size)))
        return Averaged(problem, root, warnings)
    is_affine = problem.criterion.structure.affine
    if is_affine or problem.combination:
        # This names any parameter that is not identified. Any mixing of weights is valid, so
        # that of the stand-ins is kept.
        problem = problem.but(mixing=solve(problem, Settings(stderr=False)).mixing)
    averaging = _Averaging(problem, observed, rng)
    given = [] if init is None else [Start(model.pack(init), "the last estimate")]
    others = starting_points(model, observed, rng, None if is_affine else rescue)
    for start in given or others:
        try:
            if start.is_root:
                root = averaging.errors_at(start.theta)
            else:
                root = find_root(averaging.run_round, start.theta, observed, budget)
        except Improper as error:
            reason = error
            continue
        if not is_affine and root.solution.converged:
            warnings = warnings_at(problem, root.solution.theta)
        # Far along a direction with no root, the equation is flat, and noise looks like one.
        if root.solution.converged and averaging.is_surely_curved(root.jacobian):
            return Averaged(problem, root, warnings, averaging.scores)
        if start.is_root:
            return Averaged(problem, root, [*warnings, _ALL_BUT_FLAT], averaging.scores)
        solution = root.solution._replace(converged=False, warnings=(_NO_ROOT,))
        return Averaged(problem, root._replace(solution=solution), warnings, averaging.scores)
    raise NotADensity(
        f"No starting values were found at which the model is a density: {reason}.",
        "check any held values, and the declared starting values",
    )


class _Averaging:
    def __init__(self, problem: Problem, observed: Observations, rng: np.random.Generator):
        self._problem, self._observed = problem, observed
        self._posterior = Posterior(problem.criterion.spec, observed, _CHAINS, rng)
        self._leasts: list[float] = []

    def is_surely_curved(self, jacobian: np.ndarray) -> bool:
        """Whether the mean Jacobian of the settled rounds is clear of flat, and of its noise."""
        noise = np.std(self._leasts) / len(self._leasts) ** 0.5 if self._leasts else 0.0
        return _least_observed(jacobian, self._W) > _FLAT + _SURELY * noise

    def errors_at(self, theta: np.ndarray) -> Root:
        """For a root that was found another way. Newton's steps would lose one that is weak."""
        root = root_of(self.run_round(theta, settled=False)._replace(theta=theta), self._observed)
        return root._replace(solution=Solution(theta, "cg"))

    def run_round(self, theta: np.ndarray, settled: bool) -> Round:
        observed, latent = self._observed, self._posterior.index
        self._posterior.move_to(arrays_at(self._problem.model, theta), tune=not settled)
        draws = self._posterior.draw(_SETTLED_SWEEPS if settled else _CLIMBING_SWEEPS).points
        _, chains, length, p = draws.shape

        # The engine sees every draw as a row, and then the exact rows.
        exact = np.flatnonzero(~observed.is_latent)
        owner = np.concatenate([latent.repeat(chains * length), exact])
        u = np.concatenate([np.exp(draws).reshape(-1, p), observed.filled[exact]])
        weights = observed.weights[owner] / np.where(observed.is_latent[owner], chains * length, 1)
        problem = self._problem_of(u, owner, weights)

        scores, covariance, residuals = self._moments(problem, theta, weights, chains, length)
        self.scores = scores
        with_scores, of_statistics = np.vsplit(covariance, 2)
        W = self._W = matrix.whole(problem, theta)[0]
        is_affine = problem.criterion.structure.affine
        jacobian = with_scores + W
        if not is_affine or problem.mixing:
            # This takes q passes, and one draw of each chain gives it as closely as the rows allow.
            kept = np.r_[length - 1 : len(u) - len(exact) : length, len(u) - len(exact) : len(u)]
            shares = weights[kept] * np.where(observed.is_latent[owner[kept]], length, 1)
            thinned = self._problem_of(u[kept], owner[kept], shares)
            jacobian = with_scores + jacobian_of(thinned, theta)

        if not np.isfinite(jacobian).all():  # as when a mixture's share has run off to 0
            raise Improper("its derivatives in the parameters are not finite")
        mean = observed.weights @ scores
        least = _least_observed(jacobian, W)
        self._leasts = [*self._leasts, least] if settled else []
        metric = None if is_affine else W
        step = -invert(jacobian + max(0, _LEAST_OBSERVED - least) * W, metric).matrix @ mean
        excess = step @ of_statistics @ step / _FARTHEST
        if not is_affine:  # at its minimum, -2 J is the mean squared gradient
            size = 2 * abs(problem.value_and_gradient(theta)[0])
            excess = max(excess, step @ W @ step / (_MOST_CHANGE * size))
        gain = mean @ invert(residuals.T @ residuals)[0] @ mean / len(theta)
        return Round(
            theta + step / max(1, excess) ** 0.5,
            excess > 1,
            gain,
            scores,
            jacobian,
            residuals,
            metric,
        )

    def _problem_of(self, u: np.ndarray, owner: np.ndarray, weights: np.ndarray) -> Problem:
        rows = self._problem.rows.over(Batch(u, weights, take(self._observed.covariates, owner)))
        summary = self._problem.summary._replace(n=len(u), total_weight=1.0)
        return self._problem.but(rows=rows.keeping(many_passes=True), summary=summary)

    def _moments(
        self, problem: Problem, theta: np.ndarray, weights: np.ndarray, chains: int, length: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's mean score; the mean of Cov((ψ, t), t | row); and the chains' residuals."""
        observed, latent, q = self._observed, self._posterior.index, len(theta)
        drawn, start, of_exact = len(latent) * chains * length, 0, [np.zeros((q, 0))]
        sums, products = np.zeros((len(latent) * chains, 2 * q)), np.zeros((2 * q, q))
        arrays, cost = arrays_at(problem.model, theta), problem.joint_cost
        for chunk in problem.rows.each(_scores_and_statistics, cost, arrays, problem.mixing):
            some, rest = np.hsplit(chunk, [max(0, drawn - start)])
            if some.size:
                add_to_runs(sums, some, start, length)
                products += some * weights[start : start + some.shape[1]] @ some[q:].T
            of_exact.append(rest[:q])
            start += chunk.shape[1]

        by_chain, share = sums.reshape(len(latent), chains, -1) / length, observed.weights[latent]
        means = by_chain.mean(axis=1)
        scores = np.empty((len(observed.values), q))
        scores[latent], scores[~observed.is_latent] = means[:, :q], np.hstack(of_exact).T
        # Chains are independent, so their differences give the error of a row's mean. That error
        # also makes the draws' own covariance too small, by just as much.
        residuals = (by_chain - means[:, None]).reshape(-1, 2 * q) / np.sqrt(chains * (chains - 1))
        weighted = residuals.T * share.repeat(chains)
        covariance = products - means.T * share @ means[:, q:] + weighted @ residuals[:, q:]
        return scores, covariance, weighted[:q].T


def _least_observed(jacobian: np.ndarray, W: np.ndarray) -> float:
    """The least eigenvalue of W⁻¹ times the Jacobian, which is 1 if nothing is latent."""
    return float(np.linalg.eigvals(invert(W)[0] @ (jacobian - W)).real.min()) + 1


def _scores_and_statistics(
    criterion: Criterion, points: Points, arrays: Arrays, mixing: combining.Mixing | None
) -> jax.Array:
    unweighted = points._replace(sample_weight=jnp.ones_like(points.sample_weight))
    scores = combining.scores(criterion, unweighted, arrays, mixing)
    return jnp.concatenate([scores, curvature.statistics(criterion, points, arrays)])
