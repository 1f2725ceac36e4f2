"""A few ways to divide rows into k clusters, from which the components of a mixture start."""

from collections.abc import Iterator

import numpy as np

from jaxscore._core.declare.specification import Domain

_SEEDINGS = 4  # of k-means, on each scale
_SWEEPS = 20
_ALIKE = 0.95  # two divisions that agree on this share of the rows lead to one maximum


def partitions(points: np.ndarray, on: Domain, k: int) -> list[np.ndarray]:
    """Each labels the rows, the largest cluster 0. `points` are as a log-density sees them."""
    kept: list[np.ndarray] = []
    for labels in _candidates(points, on, k):
        sizes = np.bincount(labels, minlength=k)
        labels = np.argsort(np.argsort(-sizes, kind="stable"))[labels]
        if sizes.min() > 1 and all(_agreement(labels, other, k) < _ALIKE for other in kept):
            kept.append(labels)
    return kept


def _candidates(points: np.ndarray, on: Domain, k: int) -> Iterator[np.ndarray]:
    """Directions are clustered as they are and as axes, and compositions by roots and by logs."""
    random, x = np.random.default_rng(0), np.sqrt(points) if on == "simplex" else points
    scales = [(x, False), (x, True)]
    if on != "sphere":
        logs = np.log(np.maximum(x, x[x > 0].min() / 2))
        scales[1] = logs - logs.mean(axis=1, keepdims=True), False
    for _ in range(_SEEDINGS):
        for rows, is_axial in scales:
            yield _k_means(rows, k, is_axial, random)
    # Components may share a centre, and differ in how far they spread.
    ranks = np.linalg.norm(x - np.median(x, axis=0), axis=1).argsort().argsort()
    yield ranks * k // len(x)


def _k_means(x: np.ndarray, k: int, is_axial: bool, random: np.random.Generator) -> np.ndarray:
    """Lloyd's sweeps, from seeds drawn as by Arthur and Vassilvitskii (2007)."""

    def distances(centres: np.ndarray) -> np.ndarray:
        products = np.abs(x @ centres.T) if is_axial else x @ centres.T
        return (x**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * products

    centres = x[random.integers(len(x), size=1)]
    for _ in range(k - 1):
        chances = distances(centres).min(axis=1).clip(np.finfo(float).eps)
        centres = np.vstack([centres, x[random.choice(len(x), p=chances / chances.sum())]])
    for _ in range(_SWEEPS):
        members = distances(centres).argmin(axis=1) == np.arange(k)[:, None]
        signs = np.sign(centres @ x.T) if is_axial else 1
        centres = members * signs @ x / members.sum(axis=1, keepdims=True).clip(1)
    return distances(centres).argmin(axis=1)


def _agreement(labels: np.ndarray, other: np.ndarray, k: int) -> float:
    table = np.bincount(k * labels + other, minlength=k * k).reshape(k, k)
    return min(table.max(axis=0).sum(), table.max(axis=1).sum()) / len(labels)
