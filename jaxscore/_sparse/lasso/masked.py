"""The active-set method of `active_set`, as one compiled loop for an accelerator.

Compiled shapes cannot change, so each step factorises the whole working set afresh, with the
identity in the place of the entries at zero. That takes k³ operations where an update takes k², so
a CPU is faster with the updates.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_factor, cho_solve

from jaxscore._core.engine.memory import padded_size
from jaxscore._sparse.lasso.active_set import MOST_ROUNDS, OPTIMALITY
from jaxscore._sparse.lasso.growing_inverse import FLAT, singular


class _Problem(NamedTuple):
    """At a unit diagonal. Padding is penalised, and nothing pulls on it."""

    W: Any
    d: Any
    penalised: Any


class MaskedLasso:
    """Minimises θ'Wθ / 2 - θ'd + Σ thresholds |θ|, from the last solution, `theta`."""

    def __init__(self, W: np.ndarray, d: np.ndarray, penalised: np.ndarray, device: Any):
        self.theta, self._device = np.zeros(0), device
        self.widen(W, d, penalised)
        self.theta = self.relaxed()

    def widen(self, W: np.ndarray, d: np.ndarray, penalised: np.ndarray) -> None:
        """Take a problem that has further entries after the present ones."""
        scale = self._scale = np.maximum(W.diagonal(), np.finfo(float).tiny) ** -0.5
        padding = self._padding = 0, padded_size(len(d)) - len(d)
        W, d = np.pad(W * scale * scale[:, None], padding), np.pad(scale * d, padding)
        np.fill_diagonal(W, 1)
        problem = _Problem(W, d, np.pad(penalised, padding, constant_values=True))
        self._problem = jax.device_put(problem, self._device)
        self.theta = np.pad(self.theta, (0, len(scale) - len(self.theta)))

    def solve(self, thresholds: np.ndarray) -> None:
        self.theta = self._run(_solve, np.pad(self._scale * thresholds, self._padding))

    def relaxed(self) -> np.ndarray:
        """The minimum with no thresholds, over the entries that the last solution selected."""
        return self._run(_relaxed)

    def _run(self, function: Any, *arguments: Any) -> np.ndarray:
        start = np.pad(self.theta / self._scale, self._padding)
        theta = np.asarray(function(self._problem, start, *arguments))[: len(self._scale)]
        if np.isnan(theta).any():
            raise singular()
        return self._scale * theta


@jax.jit
def _relaxed(problem: _Problem, theta: jax.Array) -> jax.Array:
    return _minimum(problem, jnp.sign(theta), 0.0)


@jax.jit
def _solve(problem: _Problem, theta: jax.Array, thresholds: jax.Array) -> jax.Array:
    """NaN if there is no minimum. No step raises the objective."""
    W, d, penalised = problem

    def value(theta: jax.Array) -> jax.Array:
        return theta @ (W @ theta / 2 - d) + thresholds @ jnp.abs(theta)

    def take_in(target: jax.Array, *_: Any) -> tuple[jax.Array, ...]:
        pull = d - W @ target
        enters = penalised & (target == 0) & (jnp.abs(pull) > thresholds * (1 + OPTIMALITY))
        return target, jnp.sign(jnp.where(enters, pull, target)), enters.any()

    def drop(target: jax.Array, theta: jax.Array, signs: Any, is_wrong: Any) -> tuple[Any, ...]:
        """All that change sign if that helps, and otherwise the first to reach zero."""
        bold, reach = (
            jnp.where(is_wrong, 0, target),
            jnp.where(is_wrong, theta / (theta - target), 1),
        )
        is_first, helps = is_wrong & (reach == reach.min()), value(bold) < value(theta)
        cautious = jnp.where(is_first, 0, theta + reach.min() * (target - theta))
        signs = jnp.where(jnp.where(helps, is_wrong, is_first), 0, signs)
        return jnp.where(helps, bold, cautious), signs, jnp.array(True)

    def step(state: Any) -> Any:
        count, theta, signs, _ = state
        target = _minimum(problem, signs, thresholds)
        is_wrong = penalised & (signs * target < 0)
        return count + 1, *jax.lax.cond(
            is_wrong.any(), drop, take_in, target, theta, signs, is_wrong
        )

    start = 0, theta, jnp.sign(theta), True
    _, theta, _, goes_on = jax.lax.while_loop(lambda s: s[3] & (s[0] < MOST_ROUNDS), step, start)
    return jnp.where(goes_on, jnp.nan, theta)


def _minimum(problem: _Problem, signs: jax.Array, thresholds: Any) -> jax.Array:
    """The minimum with these signs, or NaN if W is singular among them."""
    moves = (signs != 0) | ~problem.penalised
    factor = cho_factor(jnp.where(moves & moves[:, None], problem.W, jnp.eye(len(moves))))
    theta = cho_solve(factor, jnp.where(moves, problem.d - signs * thresholds, 0))
    return jnp.where(factor[0].diagonal().min() ** 2 > FLAT, theta, jnp.nan)
