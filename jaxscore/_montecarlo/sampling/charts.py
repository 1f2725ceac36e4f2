"""Unconstrained coordinates x for the points that a row of data leaves possible.

A chart's `locate(x)` gives the point, and the log of the Jacobian times the chance of what was
observed. Its arrays have a row for each density; `locate` sees one row, under `vmap`.

Where the density falls as u_j^alpha, log u_j has a tail of length 1 / alpha next to a wall of
width 1. No one step size suits both, so each chart draws its long tails in.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit, gammaln

_WIDEST_SHELL = 0.25  # the spread of log |x|, which keeps x away from 0
_LONG_TAIL = 0.99  # an alpha below this has one; an alpha of 1 is measured with rounding
_VERY_LONG_TAIL = 0.3  # above this, drawing it in costs chains of many parts more than it gains
_NEWTON_STEPS = 25  # the stretch is convex or concave, so these converge from any start


class Logits(NamedTuple):
    """Compositions given multinomial `counts`, which are all zero for the model itself.

    With a long tail the logits are those of stick-breaking, which are independent under a
    Dirichlet. Without one they are log-ratios to the last part, which suit a logistic normal.
    """

    counts: Any
    is_broken: Any
    wall: Any  # the logit at x = 0
    left: Any  # the lengths of each logit's tails
    right: Any

    @classmethod
    def of(cls, alpha: np.ndarray, counts: np.ndarray) -> "Logits":
        """The chart that suits Dirichlet(alpha + counts)."""
        shape = alpha + counts
        is_broken = shape.min(axis=1) < _LONG_TAIL
        left, right = (np.maximum(1 / a, 1) for a in (shape[:, :-1], _rest(shape, is_broken)))
        # Under a logistic normal alpha is huge, and says nothing about where the parts are.
        seen = counts + np.minimum(alpha, 1)
        wall = np.log((seen[:, :-1] + 1) / (_rest(seen, is_broken) + 1))
        return cls(counts, is_broken, wall, left, right)

    def around(self, points: np.ndarray) -> "Logits":
        """This chart with its walls where these points have them.

        For a Beta(a, b) fraction v, E v² / E v is (a + 1) / (a + b + 1).
        """
        logits = self._logits(points)
        v, rest = expit(logits) + np.finfo(float).eps, expit(-logits) + np.finfo(float).eps
        wall = np.log((v**2).sum(0) / v.sum(0)) - np.log((rest**2).sum(0) / rest.sum(0))
        return self._replace(wall=wall[None])

    def locate(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        stretched, log_jacobian = _stretch(x, self.left, self.right)
        logits = self.wall + stretched
        broken_off = np.tri(len(x), dtype=x.dtype) @ jax.nn.softplus(logits)  # faster than cumsum
        broken = jnp.append(logits - broken_off, -broken_off[-1])
        point = jnp.where(self.is_broken, broken, jax.nn.log_softmax(jnp.append(logits, 0.0)))
        return point, log_jacobian + self.counts @ point

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `locate`, for a chart of one row, or of a row for each point."""
        target, ratio = self._logits(points) - self.wall, self.left / self.right
        x = np.zeros_like(target)
        for _ in range(_NEWTON_STEPS):
            bent = np.logaddexp(0, x + np.log(ratio)) - np.log1p(ratio)
            value = self.left * x + (self.right - self.left) * bent
            x -= (value - target) / (
                self.left + (self.right - self.left) * expit(x + np.log(ratio))
            )
        return x

    def _logits(self, points: np.ndarray) -> np.ndarray:
        remainders = np.logaddexp.accumulate(points[:, :0:-1], axis=1)[:, ::-1]
        return points[:, :-1] - np.where(self.is_broken[:, None], remainders, points[:, -1:])


class Abundances(NamedTuple):
    """Compositions given `counts`, as log abundances whose level is free.

    Poisson counts with a flat prior on that level are multinomial. Each count then bears on its own
    coordinate alone, so one scale for each serves where `Logits` need a matrix.
    """

    counts: Any
    wall: Any
    left: Any  # the length of each left tail, or None if no tail is long
    log_gamma: Any  # of the total, which is the integral over the level

    @classmethod
    def of(cls, alpha: np.ndarray, counts: np.ndarray) -> "Abundances":
        shape = alpha + counts
        left = np.maximum(1 / shape, 1) if shape.min() < _VERY_LONG_TAIL else None
        return cls(counts, np.log(counts + 0.5), left, gammaln(counts.sum(axis=1)))

    def locate(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        x, log_jacobian = (x, 0.0) if self.left is None else _stretch(x, self.left, 1.0)
        logs = self.wall + x
        total = jnp.exp(logs).sum()
        return logs - jnp.log(total), log_jacobian + self.counts @ logs - total - self.log_gamma


class Censored(NamedTuple):
    """Compositions given the ratios of the measured parts, and limits on some of the others.

    x has an entry for every part. Those of measured parts are standard normal, and move nothing.
    """

    log_amount: Any  # the value if measured, the limit if below it, and a typical value if missing
    is_below: Any
    is_missing: Any
    left: Any
    total: Any  # of a closed table, in which a limit is one on u itself; otherwise infinite

    def locate(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        is_measured = ~(self.is_below | self.is_missing)
        y, log_jacobian = _stretch(x, jnp.where(is_measured, 1.0, self.left), jnp.ones_like(x))
        of_limit = jnp.where(self.is_below, jax.nn.log_sigmoid(y), 0)
        amount = self.log_amount + of_limit + jnp.where(self.is_missing, y, 0)
        log_jacobian += jnp.where(self.is_below, of_limit - y, 0).sum()
        # In a closed table the other parts share what those below their limits leave.
        log_left = jnp.log1p(-jnp.where(self.is_below, jnp.exp(amount), 0).sum() / self.total)
        others = jax.nn.logsumexp(amount, where=~self.is_below)
        rescale = jnp.where(self.total < jnp.inf, jnp.log(self.total) + log_left - others, 0)
        point = jax.nn.log_softmax(amount + jnp.where(self.is_below, 0, rescale))
        idle = jnp.where(is_measured, jax.scipy.stats.norm.logpdf(x), 0).sum()
        return point, log_jacobian - log_left + idle


class Shell(NamedTuple):
    """Directions, as vectors whose length is log-normal about 1."""

    width: Any

    @classmethod
    def around(cls, points: np.ndarray) -> "Shell":
        """The shell in which these directions, if there are any, look most like a normal sample.

        A normal vector's length varies by 1 / √(2p). A tight cluster needs a thinner shell, since
        a thick one makes it a funnel.
        """
        n, p = points.shape
        spread = 1 - np.linalg.eigvalsh(points.T @ points / n)[-1] if n else 1.0
        return cls(np.full(1, min(max(spread / np.sqrt(2 * p), 0.5 / p), _WIDEST_SHELL)))

    def locate(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        radius = jnp.linalg.norm(x)
        of_length = jax.scipy.stats.norm.logpdf(jnp.log(radius), scale=self.width)
        return x / radius, of_length - len(x) * jnp.log(radius)

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return points


Chart = Logits | Abundances | Censored | Shell


def _rest(shape: np.ndarray, is_broken: np.ndarray) -> np.ndarray:
    """What each logit sets its part against: all later parts, or the last one."""
    later = np.cumsum(shape[:, :0:-1], axis=1)[:, ::-1]
    return np.where(is_broken[:, None], later, shape[:, -1:])


def _stretch(x: jax.Array, left: jax.Array, right: Any) -> tuple[jax.Array, jax.Array]:
    """An increasing map through 0 whose slope goes from `left` to `right`, and its log Jacobian.

    At 0, where the wall is, the slope is within twice the lesser of them.
    """
    knee = x + jnp.log(left / right)
    value = left * x + (right - left) * (jax.nn.softplus(knee) - jnp.log1p(left / right))
    return value, jnp.log(left + (right - left) * jax.nn.sigmoid(knee)).sum()
