"""The lasso on a sparse, positive definite quadratic, by accelerated proximal steps.

This is FISTA (Beck and Teboulle, 2009), restarted whenever its momentum points uphill
(O'Donoghue and Candès, 2015). A step costs one product with W, so thousands of entries may move.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from jaxscore._base.errors import BadArgument, Phrase
from jaxscore._core.engine.memory import is_host, padded_size

_TOLERANCE = 1e-7  # of the gradient, relative to d, at a unit diagonal
_MOST_STEPS = 100_000


class ProximalLasso:
    """Minimises θ'Wθ / 2 - θ'd + Σ thresholds |θ|, from the last solution, `theta`."""

    def __init__(self, W: sparse.csr_array, d: np.ndarray, penalised: np.ndarray, device: Any):
        self.theta, self._device = np.zeros(0), device
        self.widen(W, d, penalised)
        self.theta = self.relaxed()

    def widen(self, W: sparse.csr_array, d: np.ndarray, penalised: np.ndarray) -> None:
        """Take a problem that has further entries after the present ones."""
        self._W, self._d, self._penalised = W, d, penalised
        self.theta = np.pad(self.theta, (0, len(d) - len(self.theta)))

    def solve(self, thresholds: np.ndarray) -> None:
        self.theta = _minimise(self._W, self._d, thresholds, self.theta, self._device)

    def relaxed(self) -> np.ndarray:
        """The minimum with no thresholds, over the entries that the last solution selected."""
        kept = np.flatnonzero((self.theta != 0) | ~self._penalised)
        W, theta = self._W[kept][:, kept], self.theta.copy()
        theta[kept] = _minimise(W, self._d[kept], np.zeros(len(kept)), theta[kept], self._device)
        return theta


class _Entries(NamedTuple):
    """A sparse matrix that compiled code can multiply by."""

    row: Any
    column: Any
    value: Any

    def __matmul__(self, vector: jax.Array) -> jax.Array:
        return jax.ops.segment_sum(self.value * vector[self.column], self.row, len(vector))


class _Fixed(NamedTuple):
    """A step of `reach` is lost to the threshold, and one within `slack` is the last."""

    W: Any
    d: Any
    curvature: Any
    reach: Any
    slack: Any


class _State(NamedTuple):
    theta: Any
    ahead: Any
    streak: Any = 0
    steps: Any = 0
    is_moving: Any = True

    @property
    def goes_on(self) -> Any:
        return self.is_moving & (self.steps < _MOST_STEPS)


def _step(fixed: _Fixed, state: _State) -> _State:
    moved = state.ahead - (fixed.W @ state.ahead - fixed.d) / fixed.curvature
    moved -= moved.clip(-fixed.reach, fixed.reach)
    change, back = moved - state.theta, state.ahead - moved
    streak = (state.streak + 1) * ((fixed.curvature * back) @ change <= 0)
    ahead = moved + streak / (streak + 3) * change
    return _State(moved, ahead, streak, state.steps + 1, (abs(back) > fixed.slack).any())


@jax.jit
def _loop(fixed: _Fixed, state: _State) -> _State:
    return jax.lax.while_loop(lambda state: state.goes_on, lambda state: _step(fixed, state), state)


def _padded(arrays: Any, filling: float = 0) -> Any:
    return jax.tree.map(
        lambda x: np.pad(x, (0, padded_size(len(x)) - len(x)), constant_values=filling), arrays
    )


def _minimise(
    W: sparse.csr_array, d: np.ndarray, thresholds: np.ndarray, theta: np.ndarray, device: Any
) -> np.ndarray:
    scale = W.diagonal() ** -0.5
    # By Gershgorin's theorem diag(curvature) - W is positive semi-definite, so no step overshoots.
    curvature = abs(W) @ scale / scale
    slack = _TOLERANCE * np.abs(scale * d).max() / (scale * curvature)
    fixed, state = _Fixed(W, d, curvature, thresholds / curvature, slack), _State(theta, theta)
    if is_host(device):  # SciPy's sparse product is the faster there, and compiles nothing
        while state.goes_on:
            state = _step(fixed, state)
    else:
        entries = W.tocoo()
        fixed = _padded(fixed._replace(W=_Entries(entries.row, entries.col, entries.data)))
        start = fixed._replace(curvature=_padded(curvature, 1)), _State(*_padded((theta, theta)))
        state = jax.device_get(_loop(*jax.device_put(start, device)))
    if not state.is_moving:
        return np.array(state.theta[: len(d)])
    raise BadArgument(
        Phrase(
            "The lasso did not converge in {} steps, because the selected terms are nearly "
            "redundant. Lower {max_nonzero}, or pool parts that repeat one another.",
            _MOST_STEPS,
        )
    )
