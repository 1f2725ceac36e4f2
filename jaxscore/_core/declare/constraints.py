"""Constrained values, as smooth functions of coordinates that are free to be any real numbers.

The engine knows only arrays that are linear in θ. For a constrained parameter, that array is shaped
like the value with a last axis of two: the `coordinates`, some of which are entries of θ, and an
`anchor`, which never is. `Specification.evaluate` turns the pair into the value.

Positive numbers, probabilities and positive definite matrices have one chart for all their values,
and their anchor has the entries that are held. No one chart covers a sphere, so the coordinates of
a direction or a frame are local: they turn it away from its anchor, which moves as a fit does.

Every formula acts on the last axes, in NumPy or in JAX, so a stack of values needs no other.
"""

import dataclasses
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

_TYPED = 5e-3  # a value that misses its constraint by less has been rounded, and is mended
_EXACT = 1e-12  # and one that misses by less than this is left as it is
_LOG_OF_ZERO = -1000.0  # its exp is 0 in any precision, and unlike -inf it can be multiplied by 0
# Householder's reflection may take either sign well away from ±1. It changes at a number that no
# tidy frame has among its entries, so that rounding never decides.
_CHANGE_OF_SIGN = -0.3137


@dataclasses.dataclass(frozen=True)
class Constraint:
    """`coordinate` names an entry of θ, `rule` says what values there are, and `holds` what can be
    held of one.
    """

    coordinate: ClassVar[str]
    rule: ClassVar[str]
    holds: ClassVar[str] = "all of it"
    is_local: ClassVar[bool] = False

    def value(self, coordinates: Any, anchor: Any) -> Any:
        raise NotImplementedError

    def coordinates(self, value: Any, anchor: Any) -> Any:
        """The inverse of `value`."""
        raise NotImplementedError

    def free(self, held: np.ndarray) -> np.ndarray:
        """Which coordinates are degrees of freedom, when these entries of the value are held."""
        raise NotImplementedError

    def moving(self, free: np.ndarray, anchor: Any) -> Any:
        """Which entries of the value change with the `free` coordinates."""
        raise NotImplementedError

    def allows(self, value: np.ndarray) -> bool:
        """Whether `value` keeps the rule, but for rounding. NaN is an entry yet to be chosen."""
        raise NotImplementedError

    def can_hold(self, held: np.ndarray) -> bool:
        return True

    def nearest(self, value: np.ndarray, held: np.ndarray) -> np.ndarray:
        """A value that keeps the rule exactly, by changing the entries that are not `held`."""
        return value

    def listed(self, shape: tuple[int, ...]) -> np.ndarray:
        """The entries that a table shows."""
        return np.ones(shape, bool)

    def bounds(self, shape: tuple[int, ...]) -> tuple[Any, Any]:
        """The least and the greatest that each entry can be."""
        return 0.0, np.inf

    def of(self, array: Any) -> Any:
        """The value that the engine's array stands for."""
        return self.value(array[..., 0], array[..., 1])


class Positivity(Constraint):
    """value = exp(coordinate). It may be held at 0, though no fit can start there."""

    coordinate, rule = "log", "positive"

    def value(self, coordinates: Any, anchor: Any) -> Any:
        xp = namespace(coordinates, anchor)
        return xp.where(anchor > 0, anchor, xp.exp(coordinates))

    def coordinates(self, value: Any, anchor: Any) -> Any:
        xp = namespace(value)
        return xp.where(value == 0, _LOG_OF_ZERO, xp.log(xp.where(value == 0, 1, value)))

    def free(self, held: np.ndarray) -> np.ndarray:
        return ~held

    def moving(self, free: np.ndarray, anchor: Any) -> Any:
        return free

    def allows(self, value: np.ndarray) -> bool:
        return not (value < 0).any()


class Closure(Constraint):
    """The shares that are not held divide the rest by their log-ratios to the last of them."""

    coordinate, rule = "log_ratio", "positive, with a sum of 1"

    def value(self, coordinates: Any, anchor: Any) -> Any:
        xp = namespace(coordinates, anchor)
        amounts = xp.exp(coordinates - coordinates.real.max(axis=-1, keepdims=True))
        amounts = xp.where(anchor > 0, 0, amounts)
        is_all_held = (anchor > 0).all(axis=-1, keepdims=True)
        shares = amounts / xp.where(is_all_held, 1, amounts.sum(axis=-1, keepdims=True))
        return anchor + (1 - anchor.sum(axis=-1, keepdims=True)) * shares

    def coordinates(self, value: Any, anchor: Any) -> Any:
        xp = namespace(value, anchor)
        reference = xp.where(_last(anchor == 0), xp.log(value), 0).sum(axis=-1, keepdims=True)
        return xp.where(anchor > 0, 0, xp.log(value) - reference)

    def free(self, held: np.ndarray) -> np.ndarray:
        return ~held & ~_last(~held)

    def moving(self, free: np.ndarray, anchor: Any) -> Any:
        return (anchor == 0) & free.any(axis=-1, keepdims=True)

    def allows(self, value: np.ndarray) -> bool:
        left = 1 - np.nansum(value, axis=-1)
        adds_up = np.where(np.isnan(value).any(axis=-1), left > 0, np.abs(left) < _TYPED)
        return bool(adds_up.all() and not (value <= 0).any())

    def nearest(self, value: np.ndarray, held: np.ndarray) -> np.ndarray:
        kept = held & ~held.all(axis=-1, keepdims=True)
        left = 1 - (value * kept).sum(axis=-1, keepdims=True)
        factor = left / (value * ~kept).sum(axis=-1, keepdims=True)
        return np.where(kept | (np.abs(factor - 1) < _EXACT), value, value * factor)

    def bounds(self, shape: tuple[int, ...]) -> tuple[Any, Any]:
        return 0.0, 1.0


class Definiteness(Constraint):
    """value = U'DU. The coordinates are log D, and above them the unit upper triangular U."""

    coordinate, rule = "log_cholesky", "symmetric and positive definite"

    def value(self, coordinates: Any, anchor: Any) -> Any:
        xp, identity = namespace(coordinates, anchor), _identity(anchor, anchor.shape[-1])
        scales = xp.exp((coordinates * identity).sum(axis=-1, keepdims=True) / 2)
        root = scales * (xp.triu(coordinates, 1) + identity)
        return xp.where(anchor[..., :1, :1] > 0, anchor, root.mT @ root)

    def coordinates(self, value: Any, anchor: Any) -> Any:
        xp, identity = namespace(value), _identity(value, value.shape[-1])
        root = xp.linalg.cholesky(value).mT
        scales = (root * identity).sum(axis=-1, keepdims=True)
        return xp.triu(root / scales, 1) + 2 * xp.log(scales) * identity

    def free(self, held: np.ndarray) -> np.ndarray:
        return np.triu(~held)

    def moving(self, free: np.ndarray, anchor: Any) -> Any:
        return np.broadcast_to(free.any(axis=(-2, -1), keepdims=True), free.shape)

    def allows(self, value: np.ndarray) -> bool:
        given = value[~np.isnan(value).any(axis=(-2, -1))]
        try:
            sizes = np.linalg.norm(np.linalg.cholesky(given), axis=-1, keepdims=True)
        except np.linalg.LinAlgError:
            return False
        return bool((np.abs(given - given.mT) < _TYPED * sizes * sizes.mT).all())

    def can_hold(self, held: np.ndarray) -> bool:
        return bool((held == held[..., :1, :1]).all())

    def nearest(self, value: np.ndarray, held: np.ndarray) -> np.ndarray:
        return (value + value.mT) / 2

    def listed(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.triu(np.ones(shape, bool))

    def bounds(self, shape: tuple[int, ...]) -> tuple[Any, Any]:
        return np.where(np.eye(shape[-1]), 0, -np.inf), np.inf


class Orthonormality(Constraint):
    """Cayley's chart about the anchor. A small coordinate is an angle, in radians.

    The coordinates lie below the diagonal. Their first k rows make a skew matrix A, which turns the
    columns among themselves, and the others a matrix B, which turns them out of their span. In
    axes whose first k are the anchor's columns, with M = I - A / 2 + B'B / 4,

        value = [2 M⁻¹ - I; B M⁻¹].
    """

    coordinate, rule, holds = "turn", "a matrix with orthonormal columns", "whole columns"
    is_local = True

    def value(self, coordinates: Any, anchor: Any) -> Any:
        xp, k = namespace(coordinates, anchor), anchor.shape[-1]
        below, B = xp.tril(coordinates[..., :k, :], -1), coordinates[..., k:, :]
        inverse = _inverse(_identity(anchor, k) - (below - below.mT) / 2 + B.mT @ B / 4)
        outside = xp.concatenate([xp.zeros_like(inverse), B @ inverse], axis=-2)
        for normal in reversed(_reflections(anchor)):
            outside = _reflected(outside, normal)
        return anchor @ (2 * inverse - _identity(anchor, k)) + outside

    def coordinates(self, value: Any, anchor: Any) -> Any:
        xp, k = namespace(value, anchor), anchor.shape[-1]
        M = 2 * xp.linalg.inv(anchor.mT @ value + _identity(anchor, k))
        for normal in _reflections(anchor):
            value = _reflected(value, normal)
        return xp.concatenate([xp.tril(M.mT - M, -1), value[..., k:, :] @ M], axis=-2)

    def free(self, held: np.ndarray) -> np.ndarray:
        free, k = np.tril(~held, -1), held.shape[-1]
        free[..., :k, :] &= ~held[..., :k, :].mT
        return free

    def moving(self, free: np.ndarray, anchor: Any) -> Any:
        columns: Any = free.any(axis=-2) | free[..., : free.shape[-1], :].any(axis=-1)
        return np.broadcast_to(columns[..., None, :], free.shape)

    def allows(self, value: np.ndarray) -> bool:
        return not (np.abs(value.mT @ value - np.eye(value.shape[-1])) > _TYPED).any()

    def can_hold(self, held: np.ndarray) -> bool:
        return bool((held == held[..., :1, :]).all())

    def nearest(self, value: np.ndarray, held: np.ndarray) -> np.ndarray:
        """By Gram and Schmidt, with the held columns first."""
        order = np.argsort(~held[..., :1, :], axis=-1, kind="stable")
        Q, R = np.linalg.qr(np.take_along_axis(value, order, -1))
        Q *= np.where(np.linalg.diagonal(R) < 0, -1, 1)[..., None, :]
        mended = np.take_along_axis(Q, np.argsort(order, axis=-1), -1)
        return np.where(np.abs(mended - value) < _EXACT, value, mended)

    def bounds(self, shape: tuple[int, ...]) -> tuple[Any, Any]:
        return -1.0, 1.0


class UnitLength(Constraint):
    """A frame of one column, for which Cayley's chart is the stereographic projection."""

    coordinate, rule = "turn", "a vector of length 1"
    is_local = True
    _frame = Orthonormality()

    def value(self, coordinates: Any, anchor: Any) -> Any:
        return self._frame.value(coordinates[..., None], anchor[..., None])[..., 0]

    def coordinates(self, value: Any, anchor: Any) -> Any:
        return self._frame.coordinates(value[..., None], anchor[..., None])[..., 0]

    def free(self, held: np.ndarray) -> np.ndarray:
        return self._frame.free(held[..., None])[..., 0]

    def moving(self, free: np.ndarray, anchor: Any) -> Any:
        return self._frame.moving(free[..., None], None)[..., 0]

    def allows(self, value: np.ndarray) -> bool:
        return self._frame.allows(value[..., None])

    def can_hold(self, held: np.ndarray) -> bool:
        return self._frame.can_hold(held[..., None])

    def nearest(self, value: np.ndarray, held: np.ndarray) -> np.ndarray:
        return self._frame.nearest(value[..., None], held[..., None])[..., 0]

    def bounds(self, shape: tuple[int, ...]) -> tuple[Any, Any]:
        return -1.0, 1.0


# By the names of their shapes, which are their names in a file too.
CONSTRAINTS = {
    "Positive": Positivity(),
    "Probabilities": Closure(),
    "PositiveDefinite": Definiteness(),
    "Orthonormal": Orthonormality(),
    "UnitVector": UnitLength(),
}


def shape_name(constraint: Constraint) -> str:
    return next(name for name, known in CONSTRAINTS.items() if known == constraint)


def namespace(*arrays: Any) -> Any:
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def _identity(like: Any, k: int) -> Any:
    return namespace(like).eye(k, dtype=like.dtype)


def _last(chosen: Any) -> Any:
    """Only the last true entry of each row."""
    return chosen & (chosen.cumsum(axis=-1) == chosen.sum(axis=-1, keepdims=True))


def _inverse(M: Any) -> Any:
    """By Gauss and Jordan. M + M' is positive definite, so no pivot is small.

    LAPACK would be called once for every row of the data, when each row's gradient is taken.
    """
    xp, k = namespace(M), M.shape[-1]
    identity = _identity(M, k)
    both = xp.concatenate([M, xp.broadcast_to(identity, M.shape)], axis=-1)
    for j in range(k):
        row = both[..., j : j + 1, :] / both[..., j : j + 1, j : j + 1]
        both = both - (both[..., :, j : j + 1] - identity[:, j : j + 1]) * row
    return both[..., k:]


def _reflections(frame: Any) -> list[Any]:
    """The normals of Householder's reflections, which in turn take each column to its axis."""
    xp, (p, k) = namespace(frame), frame.shape[-2:]
    normals = []
    for j in range(k if k < p else 0):  # a square frame leaves nothing outside its span
        axis = xp.eye(p, 1, -j, dtype=frame.dtype)
        sign_axis = xp.where(frame[..., j : j + 1, j : j + 1] > _CHANGE_OF_SIGN, axis, -axis)
        normals.append(frame[..., j : j + 1] + sign_axis)
        frame = _reflected(frame, normals[-1])
    return normals


def _reflected(columns: Any, normal: Any) -> Any:
    return columns - 2 * normal * (normal.mT @ columns) / (normal.mT @ normal)
