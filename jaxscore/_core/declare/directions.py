"""Starting values for the built-in models of directions, from the moments of unit vectors z."""

from typing import Any

import numpy as np

_LEAST_VARIANCE = 1e-14  # rows may coincide, and a start must be finite
_LEAST_OVALNESS = 0.01  # beta over kappa; at 0 the axes would have no slope to follow


def kent_start(z: np.ndarray) -> dict[str, Any]:
    """A tight cluster is normal about its mean, with the precisions kappa ∓ 2 beta on its axes."""
    axes = np.linalg.qr(z.mean(axis=0)[:, None], mode="complete").Q
    mean, across = axes[:, 0] * np.copysign(1, z.mean(axis=0) @ axes[:, 0]), z @ axes[:, 1:]
    variances, turn = np.linalg.eigh(across.T @ across / len(z))
    major = _signed(axes[:, 1:] @ turn[:, 1])
    on_minor, on_major = 1 / variances.clip(_LEAST_VARIANCE)
    kappa = (on_minor + on_major) / 2
    return {
        "kappa": kappa,
        "beta": max((on_minor - on_major) / 4, _LEAST_OVALNESS * kappa),
        "frame": np.column_stack([mean, major, np.cross(mean, major)]),
    }


def watson_start(z: np.ndarray) -> list[dict[str, Any]]:
    """The axes of most and of least scatter, for two poles and for a girdle, the better first.

    With t = (axis'z)², the objective is 2 kappa² E[t (1 - t)] - 2 kappa (p E[t] - 1).
    """
    p, axes, found = z.shape[1], np.linalg.eigh(z.T @ z).eigenvectors, []
    for axis in [axes[:, -1], axes[:, 0]][: p - 1]:  # on a circle, a girdle is two poles
        t = (z @ axis) ** 2
        excess = p * t.mean() - 1
        kappa = excess / (2 * max(np.mean(t * (1 - t)), _LEAST_VARIANCE))
        found.append((-kappa * excess, {"kappa": kappa, "axis": _signed(axis)}))
    return [start for _, start in sorted(found, key=lambda pair: pair[0])]


def _signed(axis: np.ndarray) -> np.ndarray:
    """With its largest entry positive, whichever sign LAPACK gave it."""
    return axis * np.sign(axis[np.abs(axis).argmax()])
