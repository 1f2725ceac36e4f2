"""What rules a density far out, where parts tend to zero: a power of u, and a quadratic in log u.

A term such as -log(u)'K log(u) / 2 outgrows every power, so the density can be normalised only if
that form is negative. Both are read from differences, whatever the function is.
"""

import numpy as np

from jaxscore._core.geometry.moves import LOG_FLOOR, log_closure

# Depths in log u, relative to the last part, and a step for each. A true quadratic has the same
# second differences at both. A small power of u has not, nor has the log of a sum of parts, which
# is piecewise linear there. The deepest point is above the floor under zeros.
_DEPTHS, _STEPS = np.array([20.0, 50.0]), np.array([25.0, 40.0])
_AGREEMENT = 1e-3
MOST_PARTS = 150  # reading a whole quadratic form takes p² points
_AXIS = 0.25  # the largest entry of an axis, which keeps its steps above that floor too
_ROUNDING = 1e-12  # of the function's values


def face_points(p: int) -> np.ndarray:
    """The points, as log u, at which `face_exponents` needs a function."""
    faces = np.eye(p, dtype=bool)
    return np.concatenate([np.where(faces, d, -np.log(p - 1)) for d in (LOG_FLOOR / 2, LOG_FLOOR)])


def face_exponents(values: np.ndarray) -> np.ndarray:
    """(..., p): alpha, where the density of the log-ratios falls as u_j^alpha_j."""
    near, nearer = np.split(values, 2, axis=-1)
    with np.errstate(invalid="ignore"):
        return (nearer - near) / (LOG_FLOOR / 2)


def tail_points(p: int, axes: np.ndarray | None = None) -> np.ndarray:
    """The points, as log u, at which `tail_precision` needs a function.

    It is read along the rows of `axes`, or else along every log-ratio.
    """
    depths = _DEPTHS if axes is None else _DEPTHS + 2 * _AXIS * _STEPS  # such axes may lead upwards
    axes = np.eye(p - 1, p) if axes is None else axes
    row, column = np.triu_indices(len(axes))
    steps = np.concatenate([np.zeros((1, p)), axes, axes[row] + axes[column]])
    points = -depths[:, None, None] * (np.arange(p) < p - 1) - _STEPS[:, None, None] * steps
    return log_closure(points.reshape(-1, p))


def tail_centre(p: int) -> np.ndarray:
    """A point, as log u, at which `weakest_axes` needs a Hessian."""
    return -_DEPTHS[-1] * (np.arange(p) < p - 1)


def weakest_axes(hessian: np.ndarray) -> np.ndarray:
    """(2, p): the directions of the log-ratios in which it falls least, and most for a scale."""
    vectors = np.linalg.eigh(np.nan_to_num(hessian[:-1, :-1], posinf=0, neginf=0))[1].T[[-1, 0]]
    return np.pad(_AXIS * vectors / np.abs(vectors).max(axis=1, keepdims=True), [(0, 0), (0, 1)])


def tail_precision(values: np.ndarray, p: int) -> np.ndarray:
    """(..., p - 1, p - 1): minus the Hessian in log-ratios, from (..., points) values.

    It is 0 for a function that is not quadratic there.
    """
    row, column = np.triu_indices(p - 1)
    by_depth = values.reshape(*values.shape[:-1], len(_DEPTHS), -1)
    base, single, double = np.split(by_depth, [1, p], axis=-1)
    with np.errstate(invalid="ignore"):
        differences = single[..., row] + single[..., column] - double - base
        shallow, deep = np.moveaxis(differences / _STEPS[:, None] ** 2, -2, 0)
        size = np.abs(deep).max(axis=-1)
        is_quadratic = np.abs(deep - shallow).max(axis=-1) < _AGREEMENT * size
        is_quadratic &= size * _STEPS[-1] ** 2 > _ROUNDING * np.abs(values).max(axis=-1)
    precision = np.zeros((*values.shape[:-1], p - 1, p - 1))
    entries = np.where(is_quadratic[..., None], deep, 0)
    precision[..., row, column] = precision[..., column, row] = entries
    return precision


def is_indefinite(precision: np.ndarray) -> np.ndarray:
    values = np.linalg.eigvalsh(precision)
    return values[..., 0] < -1e-9 * np.abs(values).max(axis=-1)
