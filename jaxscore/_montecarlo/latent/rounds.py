"""Solving an estimating equation that is known only through draws.

Each round draws at θ, and solves mean(scores) = 0 on those draws, within a trusted distance. With
J the Jacobian, the solution misses the root by J⁻¹ times the Monte Carlo error of that mean.

Far from the root a step is longer than this noise, and the next round starts where it ended. Once
a step is no longer, the rounds have settled: each is the root plus noise, so they are averaged
(Ruppert, 1988; Polyak, 1990). The average has the covariance

    J⁻¹ (sampling variance of the mean + Monte Carlo variance of the mean) J⁻ᵀ,

and the rounds stop when the second term is small beside the first. A θ at which nothing can be
drawn is moved halfway back to the last at which something could, and the averaging starts again.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jaxscore._base.errors import BadArgument, Kind, Message, Phrase, TooLarge
from jaxscore._base.messages import whole_number
from jaxscore._base.progress import progress
from jaxscore._core.declare.charts import has_strayed
from jaxscore._core.engine.variance import group_sums
from jaxscore._matching.inference.covariance import Covariance
from jaxscore._matching.inference.sandwich import Errors
from jaxscore._matching.linalg import Inverse, pseudo_inverse, sandwich
from jaxscore._matching.solvers.direct import available_bytes
from jaxscore._matching.solvers.solution import Solution
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.sampling.densities import Improper

TOLERANCE = 0.07  # of a standard error; 0.3 is then over four Monte Carlo errors away
_MOST_ROUNDS = 100
_MOST_AVERAGED = 24  # by default; the error falls only as the root of their number
_STILL_NOISY, _OVERTIME = 0.2, 2.5  # an error above the first earns this many times the rounds
TOO_NOISY = 1 / 3  # of a standard error, which adds a ninth to the variance
_MOST_RETREATS = 8
_MATRICES, _VECTORS_A_ROW = 12, 4  # of q by q and of q numbers, at the peak of a round


class Round(NamedTuple):
    """What one set of draws says about the equation mean(scores) = 0.

    Attributes:
        theta: Its solution, or as far towards that as the draws can be trusted.
        is_cut_short: Whether that is the second.
        gain: The squared length of the step, over what noise alone would give.
        scores: (n, q). Each row's term.
        jacobian: The derivative of their mean in θ, up to its sign.
        residuals: (chains, q). What each chain adds to the Monte Carlo error of their mean.
            Averaged over rounds, these allow for a chain that remembers the round before.
        metric: If the model is not affine, a matrix that is flat along the directions of θ that
            change no density. There the Jacobian is not flat, but only noise.
    """

    theta: np.ndarray
    is_cut_short: bool
    gain: float
    scores: np.ndarray
    jacobian: np.ndarray
    residuals: np.ndarray
    metric: np.ndarray | None


class Root(NamedTuple):
    """The covariance in `errors` is the sandwich plus the Monte Carlo variance."""

    solution: Solution
    errors: Errors
    jacobian: Any = None


@dataclasses.dataclass(frozen=True)
class Budget:
    """How small the Monte Carlo error should be, in standard errors, and the most rounds."""

    tolerance: float = TOLERANCE
    max_steps: int | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.tolerance, Real) and 0 < self.tolerance < math.inf):
            raise BadArgument(f"tolerance must be a positive number, not {self.tolerance!r}.")
        if self.max_steps is not None:
            whole_number("max_steps", self.max_steps, 1)

    @property
    def most_steps(self) -> int:
        return self.max_steps or _MOST_ROUNDS + int(_OVERTIME * self._most_averaged)

    @property
    def _most_averaged(self) -> float:
        return _MOST_AVERAGED * max(1, TOLERANCE / self.tolerance) ** 2

    def is_spent(self, step: int, averaged: int, error: float) -> bool:
        """Whether to give up before `most_steps`, which only the default budget does."""
        if self.max_steps:
            return False
        if not averaged:
            return step >= _MOST_ROUNDS
        return averaged >= self._most_averaged * (_OVERTIME if error > _STILL_NOISY else 1)


# (θ, whether the rounds have settled) -> a round. It raises `Improper` where it cannot draw.
RunRound = Callable[[np.ndarray, bool], Round]


class _State(NamedTuple):
    """`theta` is where to draw next. `sums` are over the rounds `averaged` so far."""

    theta: np.ndarray
    settled: bool = False
    averaged: int = 0
    sums: Sequence[np.ndarray] = ()


def refuse_if_too_large(observed: Observations, *remedies: str) -> None:
    """Before any round, refuse one whose matrices could not fit in memory."""
    n, q = len(observed.values), observed.rows.criterion.spec.layout.size
    needed = 8 * q * (_MATRICES * q + _VECTORS_A_ROW * n)
    if needed > (room := available_bytes(observed.rows.devices[0])):
        raise TooLarge(
            f"The matrices of {q} parameters and {n} rows need {needed / 1e9:.0f} GB of memory, "
            f"and {room / 1e9:.0f} GB can be had.",
            *remedies,
            Phrase("keep fewer parts with {select_parts}"),
        )


def find_root(
    run_round: RunRound, theta: np.ndarray, observed: Observations, budget: Budget
) -> Root:
    """If the rounds never settle, the solution is the last θ drawn at, and has not converged."""
    state, drawn_at, retreats = _State(theta), None, 0
    with progress("Monte Carlo", unit="round") as bar:
        for step in range(1, budget.most_steps + 1):
            try:
                last = run_round(state.theta, state.settled)
            except Improper:
                if drawn_at is None:
                    raise
                state, retreats = _State((drawn_at + state.theta) / 2), retreats + 1
                if retreats > _MOST_RETREATS:
                    break
                continue
            state, drawn_at, retreats = _advance(state, last), state.theta, 0
            bar.update()
            if not state.averaged and has_strayed(observed.rows.criterion.spec.layout, drawn_at):
                break  # the caller moves the anchors, and begins again
            error = math.inf
            if state.averaged:
                root = root_of(_average(state, last), observed)
                error = _relative_error(root.errors)
                bar.set_postfix_str(f"error {error:.2f} SE", refresh=False)
            if error <= budget.tolerance or budget.is_spent(step, state.averaged, error):
                break
    assert drawn_at is not None
    if not state.averaged:
        root = root_of(last, observed)
        return root._replace(solution=Solution(drawn_at, "newton", False, iterations=step))
    warnings = (too_noisy(error, step),) if error > max(TOO_NOISY, budget.tolerance) else ()
    return root._replace(solution=root.solution._replace(iterations=step, warnings=warnings))


def _advance(state: _State, new: Round) -> _State:
    if not state.settled or new.is_cut_short:
        return _State(new.theta, not new.is_cut_short and new.gain < _most_gain(len(new.theta)))
    terms = [new.theta, new.scores, new.jacobian, new.residuals]
    sums = list(map(np.add, state.sums, terms)) if state.averaged else terms
    return _State(sums[0] / (state.averaged + 1), True, state.averaged + 1, sums)


def _average(state: _State, last: Round) -> Round:
    theta, scores, jacobian, residuals = (total / state.averaged for total in state.sums)
    return last._replace(theta=theta, scores=scores, jacobian=jacobian, residuals=residuals)


def invert(jacobian: np.ndarray, metric: np.ndarray | None = None) -> Inverse:
    """The pseudo-inverse, leaving out the flat directions of `metric` too, if that has any."""
    if metric is not None and (own := pseudo_inverse(metric)).rank < len(metric):
        projector = own.matrix @ metric
        return own._replace(matrix=pseudo_inverse(projector.T @ jacobian @ projector).matrix)
    return pseudo_inverse(jacobian)


def _most_gain(q: int) -> float:
    """Two noisy solutions differ by twice the noise, give or take a chi-squared on q degrees."""
    return 2 * (1.5 + 3 * math.sqrt(2 / q))


def root_of(found: Round, observed: Observations) -> Root:
    bread, flat, rank = invert(found.jacobian, found.metric)
    weights, groups = observed.weights, observed.rows.dataset.groups
    influence = weights[:, None] * (found.scores - weights @ found.scores) @ bread.T
    if groups is not None:
        influence = group_sums(groups, [influence.T])
    monte_carlo = sandwich(bread, found.residuals.T @ found.residuals)
    cov = influence.T @ influence + monte_carlo
    identified = Covariance(cov.copy()) if flat.any() else None  # an `Outcome` adds the directions
    np.fill_diagonal(cov, np.where(flat, np.inf, cov.diagonal()))
    error = np.sqrt(monte_carlo.diagonal().clip(0))
    errors = Errors(
        cov, bread.T, monte_carlo=error, rank=rank if flat.any() else None, identified=identified
    )
    return Root(Solution(found.theta, "newton"), errors, found.jacobian)


def _relative_error(errors: Errors) -> float:
    """The largest Monte Carlo error, as a fraction of the sampling error."""
    cov, error = errors.cov, errors.monte_carlo
    assert cov is not None
    assert error is not None
    sampling = np.maximum(cov.diagonal() - error**2, np.finfo(float).tiny)
    return float((error / np.sqrt(sampling)).max())


def too_noisy(error: float, steps: int, has_errors: bool = True) -> Message:
    return Message(
        Kind.MONTE_CARLO,
        f"The Monte Carlo error is up to {error:.2g} of the sampling error."
        + " Standard errors include it." * has_errors,
        Phrase("to lower it, allow more rounds, as with {max_steps=}", max_steps=4 * steps),
    )
